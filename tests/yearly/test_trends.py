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
    assert stored.species["estimate"].round(2).tolist() == [0.48, 0.5]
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


def steady_scheme(young, adults, seed=1):
    """First-year survival is 0.5 and adults' 0.73, with so many birds a year in each species."""
    rng, shape = np.random.default_rng(seed), (len(young), 2, YEARS)
    survival = np.zeros(shape) + [[0.0], [1.0]] + np.linspace(-0.1, 0.1, shape[0])[:, None, None]
    ringed = np.column_stack([young, adults])[..., None] + np.zeros(shape, int)
    none = np.zeros(len(young))
    scheme = schemes.Scheme(survival, survival, np.full(shape, -2.8), ringed, none > 0, none)
    return schemes.as_recoveries(scheme, schemes.recoveries_of(scheme, rng))


@pytest.mark.parametrize("adults", [0, 20])
def test_reporting_by_age_needs_both_ages_in_one_species(adults):
    data = steady_scheme([1000] * 4 + [0] * 3, [adults, 0, 0, 0] + [1000] * 3)
    with pytest.warns(jr.JaxringWarning, match="the same at all ages"):
        report = jr.trends(data)
    means = report.yearly.groupby("age")["smooth"].mean()
    assert list(means) == approx([0.49, 0.73], abs=0.04)


def test_immature_birds_do_not_pass_for_adults():
    survival, rng = np.array([0.6, 0.72, 0.78, 0.85, *[0.92] * 30]), np.random.default_rng(1)
    deaths = np.cumprod(np.r_[1, survival[:-1]]) * (1 - survival)
    cells = [
        (name, 1990 + ringed, 1990 + year, rng.poisson(8000 * 0.05 * deaths[year - ringed]))
        for name in "abc"
        for ringed in range(30)
        for year in range(ringed, 30)
    ]
    found = pd.DataFrame(cells, columns=["species", "ring_year", "recovery_year", "count"])
    found["ring_age"] = "young"
    ringed = found[["species", "ring_year", "ring_age"]].drop_duplicates().assign(ringed=8000)
    adults = quietly(jr.trends, jr.read(found, ringed)).yearly.query("age == 1")
    assert adults["year"].min() == 1994
    assert adults["smooth"].mean() == approx(0.92, abs=0.02)


def test_the_command_reads_a_table_of_pairs_as_burnhams(tmp_path):
    pairs = ["10" + "00" * 2, "101000", "110000", "001010", "000011", "100010"]
    pd.DataFrame({"ch": pairs, "freq": 9}).to_csv(tmp_path / "birds.csv", index=False)
    done = command("trends", tmp_path / "birds.csv", "--out", tmp_path / "report")
    assert done.exit_code == 2
    assert "at least 5 years" in done.stderr
    assert "has 3." in done.stderr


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
