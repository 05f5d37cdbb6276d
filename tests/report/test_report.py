"""The report in headless Chromium, and results that are saved."""

import json
import os
import shlex
import shutil
from html import unescape

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxring as jr
from jaxring import Run
from jaxring.cli.main import app
from jaxring.facade import behind
from jaxring.runs.saving import as_run
from tests.support import TABLES, mallards, quietly

HOSTILE = "<img src=x onerror=\"document.title='ran'\"></details>$x^{$"


def command(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["--headless", "--disable-background-networking", "--disable-dev-shm-usage"]
    # Chromium's sandbox refuses to start as root.
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def assert_sound(browser):
    """Every image decodes, nothing else was fetched, and nothing was blocked."""
    assert browser.execute_script(
        "return [...document.images].every(image => image.naturalWidth > 300)"
    )
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert (browser.get_log("browser"), browser.title.startswith("jaxring")) == ([], True)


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


def test_the_report_holds_the_command_that_repeats_it(gulls):
    path, body = gulls
    page = path.read_text(encoding="utf-8")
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
    single = as_run(mallards())
    names = [HOSTILE, *(f"species {number}" for number in range(1, 500))]
    records = {
        number: behind(single).strata[0]._replace(messages=[] if number % 100 else [HOSTILE])
        for number in range(len(names))
    }
    manifest = single.manifest | {
        "by": ["species"],
        "strata": [[name] for name in names],
        "input": HOSTILE,
    }
    jr.write_report(Run(manifest, records), tmp_path / "all.html")
    browser.get((tmp_path / "all.html").as_uri())
    assert browser.find_element("tag name", "h2").text == "Overview"
    assert browser.find_element("link text", HOSTILE).is_displayed()
    browser.find_element("id", "warned").click()
    assert browser.find_element("id", "count").text == "5 of 500"
    browser.find_element("id", "find").send_keys("species 3")
    browser.find_element("link text", "species 300").click()
    section = browser.find_element("id", "stratum-301")
    assert HOSTILE in section.text
    assert f"{mallards().estimates['estimate'][0]:.5f}" in section.text
    assert_sound(browser)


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
