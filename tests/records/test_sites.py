"""The birds of a site that is not worked have dots, and do not count as dead."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.support import advised, failed, fit, outside, quietly, row, rows

CAPTURES = Path(__file__).parents[1] / "cases/sites-that-close/captures.csv"
CONSTANT = jr.CJS("~ 1", "~ 1")
# By a likelihood in which p is 0 in the years in which a site caught nothing.
WITH_DOTS = 0.540


def tabulate(records, **options):
    return quietly(jr.tabulate, records, histories=True, **options)


def survival(histories):
    return fit(CONSTANT, histories).estimates["estimate"][0]


def effort_of(records):
    worked = records.assign(year=records["date"].str[:4].astype(int))[["site", "year"]]
    return worked.drop_duplicates()


@pytest.mark.parametrize("groups", [[], ["site"]])
def test_the_records_show_the_years_that_were_worked(groups):
    counts = tabulate(CAPTURES, groups=groups)
    assert survival(counts.histories) == approx(WITH_DOTS, abs=5e-4)
    trend = fit(jr.CJS("~ trend", "~ 1"), counts.histories)
    assert trend.coefficients["estimate"][1] == approx(-0.010, abs=5e-4)
    assert "come from the records of all species" in " ".join(trend.notes)
    assert "recapture_by_site" in set(trend.checks["check"])


def test_any_species_shows_that_a_site_was_worked():
    records = pd.read_csv(CAPTURES).assign(species="robin")
    other = {"ring": "X1", "date": "2017-06-01", "condition": "alive", "age": "unknown"}
    wren = pd.DataFrame([other | {"site": "S12", "species": "wren"}])
    table = tabulate(pd.concat([records, wren])).histories.table
    assert set(table.query("site == 'S12'")["ch"].str[8::2]) == {"..0."}


def test_a_table_of_effort_gives_the_years_and_covariates(tmp_path):
    records = pd.read_csv(CAPTURES)
    effort = effort_of(records)
    effort["visits"] = 8 + np.arange(len(effort)) % 5
    idle = pd.DataFrame({"site": ["S12"], "year": [2016], "visits": [None]})
    counts = tabulate(records, effort=pd.concat([effort, idle]), out=tmp_path)
    assert survival(counts.histories) == approx(WITH_DOTS, abs=5e-4)
    winters = pd.DataFrame({"year": range(2011, 2019), "frost": [0, 2, 1, 0, 3, 1, 0, 2]})
    result = fit(jr.CJS("~ frost", "~ visits"), jr.read_histories(tmp_path, covariates=winters))
    found = rows(result, "p").dropna(subset=["site", "year"]).merge(effort, on=["site", "year"])
    assert result.rank == 4
    assert len(rows(result, "p")) >= 5
    assert found.groupby("visits")["estimate"].nunique().eq(1).all()

    # A site that was worked and caught nothing shows that its birds were not there.
    all_years = pd.MultiIndex.from_product([set(records["site"]), range(2011, 2019)])
    always = all_years.to_frame(index=False, name=["site", "year"])
    assert survival(tabulate(records, effort=always).histories) == approx(0.477, abs=5e-4)
    with pytest.raises(jr.InputError, match="caught at S00 in 2011, which"):
        tabulate(records, effort=effort[1:])


def test_a_territory_that_falls_empty_is_no_site_that_closes():
    rng, captures = np.random.default_rng(1), []
    for box in range(1500):
        year = rng.integers(2001, 2009)
        captures.append((box + 1, f"{year}-06-01", box))
        while (year := year + 1) < 2011 and rng.random() < 0.6:
            captures += [(box + 1, f"{year}-06-01", box)] * (rng.random() < 0.7)
    records = pd.DataFrame(captures, columns=["ring", "date", "location"]).assign(age="adult")
    counts = tabulate(records)
    assert survival(counts.histories) == approx(0.6, abs=0.03)
    assert any("to show when they were worked" in note for note in counts.messages)


def test_zeros_where_a_site_was_closed_are_named_with_the_remedy():
    table = tabulate(CAPTURES).histories.table
    data = jr.read_histories(table.assign(ch=table["ch"].str[::2].str.replace(".", "0")))
    message = failed(fit(CONSTANT, data))["idle_years"]
    assert "site S12 in 5-8" in message
    mended = fit(advised(CONSTANT, message), data)
    assert row(mended, "phi")["estimate"] == approx(WITH_DOTS, abs=0.02)


def two_sites():
    """Birds move both ways, and the work at B ends after six of twelve years."""
    rng, captures, bird = np.random.default_rng(1), [], 0
    for first, site in [(year, site) for year in range(12) for site in "AB"] * 200:
        if site == "B" and first >= 6:
            continue
        bird += 1
        captures.append((bird, 2001 + first, site))
        for year in range(first + 1, 12):
            if rng.random() > 0.8:
                break
            site = site if rng.random() > 0.2 else "AB".replace(site, "")
            captures += [(bird, 2001 + year, site)] * (
                rng.random() < 0.5 and (site == "A" or year < 6)
            )
    return pd.DataFrame(captures, columns=["ring", "year", "site"])


def test_a_state_in_which_nobody_searches():
    tabulated = tabulate(two_sites(), state="site").histories
    table = tabulated.table
    bare = jr.read_histories(table.assign(ch=table["ch"].str[::2]).drop(columns="ring_age"))
    stated = jr.Multistate("~ state", "~ state", "~ state:to")
    message = failed(fit(stated, bare))["idle_years"]
    assert "state B in 7-12" in message
    for model, data in (
        (stated, tabulated),
        (jr.Multistate(), bare),
        (advised(stated, message), bare),
    ):
        result = fit(model, data)
        assert list(rows(result, "S")["estimate"]) == approx([0.8, 0.8], abs=0.03)
        assert row(result, "psi", state="A", to="B")["estimate"] == approx(0.2, abs=0.03)


def test_birds_that_move_between_sites_get_no_dots_by_site():
    counts = tabulate(two_sites())
    assert not counts.histories.table["ch"].str[::2].str.contains(".", regex=False).any()
    assert any("give --state site" in note for note in counts.messages)


def test_the_british_constant_effort_sites():
    codes = {"age": {"young": 3, "adult": 4}}
    counts = tabulate(outside("studies/constant_effort.csv"), codes=codes)
    fits = quietly(jr.fit_many, jr.CJS("~ age + adult:new", "~ 1"), counts.histories, by="species")
    assert row(fits[10990], "phi", age=1, new=0)["estimate"] == approx(0.512, abs=0.003)


def test_a_group_that_dies_out_is_no_site_that_closes():
    rng, captures = np.random.default_rng(1), []
    for bird in range(4000):
        group = bird // 8
        year = 2001 + group % 6
        captures.append((bird + 1, year, group + 1))
        while (year := year + 1) < 2012 and rng.random() < 0.6:
            captures += [(bird + 1, year, group + 1)] * (rng.random() < 0.6)
    records = pd.DataFrame(captures, columns=["ring", "year", "site"]).assign(age="adult")
    assert survival(tabulate(records).histories) == approx(0.6, abs=0.015)


def test_a_site_that_is_given_only_with_each_ringing():
    records = pd.read_csv(CAPTURES).sort_values("date").rename(columns={"site": "plot"})
    ringed_last = records.drop_duplicates("ring").query("date > '2018'")["ring"]
    records = records[~records["ring"].isin(ringed_last)]
    sparing = records.assign(plot=records["plot"].mask(records["ring"].duplicated()))
    assert survival(tabulate(sparing).histories) == approx(survival(tabulate(records).histories))
