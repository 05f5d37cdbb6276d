"""A scheme's yearly report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx
from scipy.special import expit

import jaxring as jr
from benchmarks import schemes
from benchmarks.trends import beside_truth, simulated
from tests.support import command, quietly

SPECIES, YEARS = 10, 14
NAMES = pd.DataFrame(
    {
        "Species": [f"s{number:04}" for number in range(SPECIES)],
        "Name": ["<b>Wren</b>", "=Coot()", *(f"Bird {letter}" for letter in "ABCDEFGH")],
        "Group": ["Water", "water", "Water", "Water", *["Land"] * 6],
    }
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trends") / "report"
    scheme, data = simulated(1, SPECIES, YEARS)
    return scheme, data, folder, jr.trends(data, NAMES, out=folder)


def test_the_limits_hold_the_truth_while_reporting_falls(made):
    scheme, _, _, report = made
    whole = jr.load_trends(made[2])
    whole.indicator = report.indicator.query("group == 'all'")
    table = beside_truth(whole, scheme)
    held = table["truth"].between(table["lower"], table["upper"]).groupby(table["kind"]).mean()
    assert held.min() > 0.88
    rare = table.query("rare and kind == 'yearly'")
    assert np.sqrt(np.mean((rare["estimate"] - rare["truth"]) ** 2)) < 0.12


def test_the_tables_agree_with_each_other_and_with_the_data(made):
    _, data, _, report = made
    smooth = report.yearly.pivot(index="year", columns=["species", "age"], values="smooth")
    changes = report.changes.query("years == 10").set_index(["species", "age"])["estimate"]
    assert list(changes) == approx(list(100 * (smooth.iloc[-1] / smooth.iloc[-11] - 1)))
    assert set(report.changes.query("years == 25")["flag"]) == {"too_short"}
    water = np.log(smooth.xs(1, axis=1, level="age").iloc[:, :4]).mean(axis=1)
    index = report.indicator.query("group == 'Water' and age == 1")["estimate"]
    assert list(index) == approx(list(100 * np.exp(water - water.iloc[0])))
    assert report.yearly["released"].sum() == data.ringed["ringed"].sum()
    first_year = data.recoveries.query("ring_age == 'young' and ring_year == recovery_year")
    assert report.yearly.query("age == 0")["found"].sum() == first_year["count"].sum()
    adults = report.species.query("age == 1")
    assert adults["borrowed"].corr(adults["found"], method="spearman") < -0.7


def test_the_folder_opens_whole_and_its_text_stays_text(made):
    _, _, folder, report = made
    loaded = jr.load_trends(folder)
    for name in ("yearly", "changes", "indicator", "species", "terms"):
        kept, found = getattr(loaded, name), getattr(report, name)
        assert_frame_equal(kept, found, check_dtype=False)
        assert len(pd.read_csv(folder / f"{name}.csv")) == len(found)
    assert ",'=Coot()," in (folder / "species.csv").read_text()
    assert "<b>Wren" not in (folder / "report.html").read_text(encoding="utf-8")


def test_the_first_format_opens():
    stored = jr.load_trends(Path(__file__).parents[1] / "stored" / "trends-1")
    assert stored.species["estimate"].round(2).tolist() == [0.43, 0.49]
    assert (len(stored.yearly), len(stored.indicator), stored.revisions) == (18, 18, None)


def test_it_resumes_and_never_replaces_other_work(made, tmp_path):
    _, data, _, report = made
    steps = []

    def interrupt(done, total):
        steps.append(done)
        if len(steps) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jr.trends(data, NAMES, out=tmp_path, progress=interrupt)
    assert json.loads((tmp_path / "trends.json").read_text())["values"]
    with pytest.raises(jr.InputError, match="not finished"):
        jr.load_trends(tmp_path)
    resumed = jr.trends(data, NAMES, out=tmp_path)
    assert list(resumed.yearly["estimate"]) == approx(list(report.yearly["estimate"]), abs=2e-3)
    with pytest.raises(jr.InputError, match="--previous"):
        jr.trends(jr.where(data, "year < 1988"), NAMES, out=tmp_path)


def test_the_command_lists_what_has_changed_since_last_year(made, tmp_path):
    """A batch of recoveries of one species' oldest birds turns up late."""
    _, data, folder, report = made
    late = data.recoveries.query("species == 's0003' and recovery_year - ring_year > 2")
    late = late.assign(count=3 * late["count"])
    found = pd.concat([data.recoveries, late]).groupby([*late.columns[:-1]], as_index=False).sum()
    for name, table in {"found": found, "ringed": data.ringed, "names": NAMES}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = ["--ringed", tmp_path / "ringed.csv", "--species", tmp_path / "names.csv"]
    done = command(
        "trends", tmp_path / "found.csv", *files, "--previous", folder, "--out", tmp_path / "new"
    )
    assert done.exit_code == 0, done.stderr
    revisions = pd.read_csv(tmp_path / "new" / "revisions.csv")
    assert f"{len(revisions)} values have moved" in done.stdout
    assert revisions["species"].value_counts().index[0] == "s0003"
    moved = (revisions["estimate"] - revisions["previous"]).abs()
    assert (moved > revisions["previous_se"]).all()
    unmoved = jr.load_trends(tmp_path / "new").yearly["estimate"] - report.yearly["estimate"]
    assert (unmoved.abs() > report.yearly["se"]).sum() == (revisions["table"] == "yearly").sum()


def test_recaptures_with_transients_and_a_species_never_met_again():
    rng = np.random.default_rng(2)
    scheme = schemes.national_scheme(rng, 4, 8, live=True)
    scheme = scheme._replace(ringed=np.full(scheme.ringed.shape, 600))
    table = schemes.captures_of(scheme, rng, transients=0.4)
    table.loc[len(table)] = ["s9999", "adult", "001000000", 7]
    with pytest.warns(jr.JaxringWarning, match="No bird of s9999 was met again"):
        report = jr.trends(jr.read_histories(table, first_year=schemes.FIRST_YEAR))
    adults = report.yearly.query("age == 1").groupby("species")["estimate"].mean()
    assert list(adults) == approx(expit(scheme.survival[:, 1, 1:]).mean(axis=1), abs=0.04)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"code": ["s0000"], "name": ["Wren"]}, "no column 'species'"),
        ({"species": ["Wren"], "group": ["Land"]}, "none of the species"),
        ({"species": ["s0000", "S0000"], "group": ["Land", "Water"]}, "stands twice"),
        ({"species": ["s0000"], "group": ["All"]}, "stands for all species"),
    ],
)
def test_tables_of_species_that_are_refused(made, table, words):
    with pytest.raises(jr.InputError, match=words):
        jr.trends(made[1], pd.DataFrame(table))


def test_data_that_can_have_no_trend_are_refused(made, tmp_path):
    with pytest.raises(jr.InputError, match="at least 5 years"):
        jr.trends(jr.where(made[1], "year < 1979"))
    with pytest.raises(jr.InputError, match="recoveries or histories"):
        jr.trends(quietly(jr.datasets.load, "collars"))
    shutil.copy(made[2] / "yearly.csv", tmp_path)
    with pytest.raises(jr.InputError, match="already exists"):
        jr.trends(made[1], out=tmp_path)


def test_the_page_is_searched_and_sorted_in_a_browser(made, browser):
    _, _, folder, report = made
    browser.get((folder / "report.html").as_uri())
    headings = [each.text for each in browser.find_elements("tag name", "h2")]
    assert headings[:3] == ["The indicator", "Species", "Each species"]
    assert len(browser.find_elements("css selector", ".species svg polyline")) == 2 * SPECIES

    def column(number):
        cells = browser.find_elements("css selector", f"#species tbody td:nth-child({number})")
        return [cell.text for cell in cells if cell.is_displayed()]

    assert column(1)[0] == "<b>Wren</b>"
    for sign in (1, -1):
        browser.find_elements("css selector", "#species th button")[3].click()
        shown = [float(text.replace("\u2212", "-").partition("%")[0]) for text in column(4)]
        wanted = sorted(sign * report.changes.query("years == 10")["estimate"])
        assert shown == approx(sign * np.array(wanted), abs=0.05)
    browser.find_element("id", "find").send_keys("WATER")
    assert (len(column(1)), browser.find_element("id", "count").text) == (8, "4 of 10")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
