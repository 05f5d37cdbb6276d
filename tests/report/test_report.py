"""The report in headless Chromium, and results that are saved."""

import json
import shlex
import shutil
from html import unescape

import pandas as pd
import pytest

import jaxring as jr
from jaxring import Run
from jaxring.facade import behind
from jaxring.report.privacy import without_folders
from jaxring.runs.saving import as_run
from tests.support import TABLES, command, mallards, quietly

HOSTILE = "<img src=x onerror=\"document.title='ran'\"></details>$x^{$"


def assert_sound(browser):
    """Every image decodes, nothing else was fetched, and nothing was blocked."""
    assert browser.execute_script(
        "return [...document.images].every(image => image.naturalWidth > 300)"
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    assert browser.title.startswith("Annual survival and reporting rate")


@pytest.fixture(scope="module")
def gulls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gulls")
    shutil.copytree(TABLES / "gulls", folder / "counts")
    (folder / "counts/excluded.csv").write_text(
        "file,line,ring,reason\n" + "a.txt,1,A1,ring_only\n" * 3
    )
    options = [
        "--S",
        "~ age",
        "--r",
        "~ age",
        "--bootstrap",
        200,
        "--derive",
        "life_expectancy(1)",
        "--json",
    ]
    result = command("fit", folder / "counts", *options, "--report", folder / "report.html")
    return folder / "report.html", json.loads(result.stdout)


def test_the_report_holds_the_command_that_repeats_it(gulls, monkeypatch):
    path, body = gulls
    monkeypatch.chdir(path.parent)
    page = path.read_text(encoding="utf-8")
    assert str(path.parent) not in page
    assert "<h1>Annual survival and reporting rate, from recoveries.csv</h1>" in page
    words = shlex.split(unescape(page.split('<pre id="command">')[1].split("</pre>")[0]))
    assert words[words.index("--seed") + 1] == str(body["seed"])
    assert json.loads(command(*words[1:]).stdout) == body
    assert path.read_text(encoding="utf-8") == page


def test_one_fit(browser, gulls):
    browser.get(gulls[0].as_uri())
    assert_sound(browser)
    text = browser.find_element("tag name", "body").text
    for words in (
        "the annual survival, depends on age class",
        "Add birds ringed as adults",
        "0.80931",
        "life_expectancy_at_1",
        "3 records were left out",
        "only a ring or bones were found",
        f"jaxring {jr.__version__}",
    ):
        assert words in text
    assert len(browser.find_elements("tag name", "img")) == 3


def test_500_strata_whose_names_stay_text(browser, tmp_path):
    fitted = mallards("~ age * year")
    single = as_run(fitted)
    names = [HOSTILE, *(f"{number:04}" for number in range(1, 500))]
    warning = f"Only a test. {HOSTILE} Beyond the first words"
    records = {
        number: behind(single).strata[0]._replace(messages=[] if number % 100 else [warning])
        for number in range(len(names))
    }
    manifest = single.manifest | {
        "by": ["species"],
        "strata": [[name] for name in names],
        "input": HOSTILE.replace("/", ""),
        "species_names": {"0300": "Teal"},
    }
    jr.write_report(Run(manifest, records), tmp_path / "all.html")
    assert (tmp_path / "all.html").stat().st_size < 5e6
    browser.get((tmp_path / "all.html").as_uri())
    browser.implicitly_wait(10)
    assert browser.find_element("tag name", "h2").text == "Overview"
    assert browser.find_element("link text", HOSTILE).is_displayed()
    browser.find_element("id", "warned").click()
    assert browser.find_element("id", "count").text == "5 of 500"
    browser.find_element("id", "find").send_keys("teal")
    browser.find_element("link text", "0300 Teal").click()
    section = browser.find_element("css selector", "#stratum-301[open]")
    assert HOSTILE in section.text
    assert "first year" in section.find_element("css selector", ".sketch").text
    assert f"{fitted.estimates['estimate'][0]:.5f}" in section.text
    browser.find_element("id", "warned").click()
    browser.find_element("id", "find").clear()
    browser.find_element("id", "find").send_keys("beyond the first")
    assert browser.find_element("id", "count").text == "5 of 500"
    assert_sound(browser)


@pytest.mark.parametrize(
    ("text", "due"),
    [
        ("/home/ann/my data/a.csv, line 3: see /srv/b.csv.", "a.csv, line 3: see b.csv."),
        (r"From C:\Users\Ann Smith\Ringing 2024\totals.xlsx.", "From totals.xlsx."),
        (r"\\server\ann\a.txt and ../../secret/b.txt", "a.txt and b.txt"),
        ("In private/2024/ringed.csv and the old/run/r.dat", "In ringed.csv and the r.dat"),
        (
            "my project/x.y has Common/Arctic Tern, and 3 / 4",
            "x.y has Common/Arctic Tern, and 3 / 4",
        ),
    ],
)
def test_folders_are_left_out(text, due):
    assert without_folders(text, source="my project/x.y") == due


def test_a_report_replaces_no_other_file(tmp_path):
    (tmp_path / "notes.html").write_text("mine")
    result = command("fit", "gulls", "--report", tmp_path / "notes.html")
    assert (result.exit_code, (tmp_path / "notes.html").read_text()) == (2, "mine")
    assert "already exists" in result.stderr


@pytest.mark.parametrize(
    "make", [lambda result: result, jr.profile, lambda result: jr.bootstrap(result, 200, seed=1)]
)
def test_a_saved_result_loads_whole(make, tmp_path):
    fitted = mallards("~ age + trend", c_hat=2.25)
    result = make(fitted)
    jr.save(result, tmp_path / "fit")
    loaded = jr.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.estimates, result.estimates)
    pd.testing.assert_frame_equal(loaded.coefficients, fitted.coefficients)
    assert list(loaded.summary.loc[0, ["loglik", "qaicc"]]) == [fitted.loglik, fitted.qaicc]
    with pytest.raises(jr.InputError, match="already exists"):
        jr.save(result, tmp_path / "fit")


def test_a_notebook_shows_text_as_text():
    shown = quietly(jr.compare, {HOSTILE: mallards()})._repr_html_()
    assert ("<img" in shown, "&lt;img" in shown, "<table" in shown) == (False, True, True)
