"""From birds in continuous time to survival, with the options that users leave alone."""

import re

import numpy as np
import pytest

import jaxring as jr
from tests import world
from tests.support import fit, quietly, rows, triangle
from tests.world import FIRST, SURVIVAL


def tabulate(records, **options):
    return quietly(jr.tabulate, records, **options)


def survival(counts):
    return list(rows(fit(jr.Seber("~ age", "~ age"), counts.data), "S")["estimate"])


def simulate(a_year=300, seasons=(166, 166), end="2010-06-30", years=10, seed=1, **options):
    rng = np.random.default_rng(seed)
    return world.simulate(rng, a_year, years, seasons, np.datetime64(end), **options)


def plain(**options):
    return world.plain(simulate(**options))[0].drop(columns=["release", "cause"])


def said(counts, words):
    return [message for message in counts.messages if re.search(words, message)]


@pytest.mark.parametrize("form", world.FORMATS, ids=lambda form: form.__name__)
def test_any_season_export_date_and_dirt_in_every_format(form, tmp_path):
    rng = np.random.default_rng(world.FORMATS.index(form))
    seasons = rng.integers(130, 410), rng.integers(365)
    end = np.datetime64(f"{FIRST + 11}-01-01") + rng.integers(365)
    birds = world.with_dirt(world.simulate(rng, 9000, 12, seasons, end, 0.4), rng, end)
    counts = tabulate(world.write(form(birds), tmp_path))
    assert survival(counts) == pytest.approx(SURVIVAL, abs=0.015)
    assert set(counts.ringed.get("sex", ["unknown"])) == {"unknown"}
    assert said(counts, "left out as stray")


@pytest.mark.parametrize("form", world.FORMATS, ids=lambda form: form.__name__)
@pytest.mark.parametrize("seasons", [(190, 105), (365, 20)], ids=["summer", "winter"])
def test_each_bird_counts_the_years_from_its_own_ringing(form, seasons, tmp_path):
    end = np.datetime64("2012-06-30")
    birds, found = world.with_dirt(simulate(100, seasons, end, 8), np.random.default_rng(1), end)
    # The years that a bird lived, by its anniversaries.
    dead = found[found["dead"] & ~found["vague"] & ~found["unusual"] & ~found["ring_only"]]
    dead = dead.drop_duplicates("ring").query("date.dt.year < 2010")
    birds = birds[~birds["ringed"].dt.strftime("%m%d").isin(["0228", "0229"])]
    dead = dead[dead["ring"].isin(birds["ring"])]
    found = found[found["ring"].isin(dead["ring"]) | ~found["dead"] | found["unusual"]]
    before = dead["date"].dt.strftime("%m%d") < dead["ringed"].dt.strftime("%m%d")
    lived = dead["date"].dt.year - dead["ringed"].dt.year - before

    counts = tabulate(world.write(form(world.World(birds, found)), tmp_path), last_year=2011)
    cells = counts.recoveries.query("count > 0")
    by_age = [cells["ring_age"] == "adult", cells["recovery_year"] - cells["ring_year"]]
    assert cells.groupby(by_age)["count"].sum().to_dict() == (
        dead.groupby([dead["adult"], lived]).size().to_dict()
    )
    assert list(counts.ringed.groupby("ring_age")["ringed"].sum()) == [
        np.sum((birds["adult"] == adult) & ~birds["unusual"]) for adult in (True, False)
    ]


@pytest.mark.parametrize(
    ("seasons", "year_start"), [((190, 105), "mean"), ((260, 130), "mean"), ((166, 166), "04-01")]
)
def test_a_shared_start_warns_with_the_size_of_its_bias(seasons, year_start):
    records = plain(a_year=6000, seasons=seasons, end="2011-12-31")
    shared, separate = tabulate(records, year_start=year_start, last_year=2009), tabulate(records)
    (note,) = said(shared, "young birds were ringed on average")
    measured = survival(shared)[0] - survival(separate)[0]
    assert measured > 0.04
    assert float(re.search(r"by about (\S+):", note)[1]) == pytest.approx(measured, rel=1 / 3)
    assert "Leave out --year-start" in note
    assert not said(separate, "year-start")


def test_a_shared_start_in_the_ringing_season_is_sound():
    assert not said(tabulate(plain(), year_start="mean"), "bias[ .]|biases their")


@pytest.mark.parametrize(
    ("end", "last_year"), [("2009-08-31", 2008), ("2010-03-31", 2008), ("2010-07-15", 2009)]
)
def test_the_last_year_is_the_last_complete_one(end, last_year):
    counts = tabulate(plain(a_year=2000, end=end))
    assert counts.data.last_year == counts.ringed["ring_year"].max() == last_year
    assert said(counts, f"the counts end with the year {last_year}")


def test_a_year_is_complete_for_the_birds_that_are_ringed_latest():
    records = plain(a_year=1000, seasons=(300, 100), end="2010-06-30")
    assert tabulate(records).data.last_year == 2008
    assert tabulate(records, window=("02-01", "06-30")).data.last_year == 2009
    assert said(tabulate(records, last_year=2009), "give --last-year 2008")


@pytest.mark.parametrize("seasons", [(350, 350), (375, 375), (300, 330), (200, 130)])
def test_a_season_is_named_after_the_year_in_which_it_begins(seasons):
    ringed = tabulate(plain(seasons=seasons, years=3), last_year=2005).ringed.query("ringed > 30")
    assert list(ringed["ring_year"]) == [2000, 2001, 2002] * 2


def test_adults_that_are_ringed_half_a_year_after_the_young_live_half_of_that_year():
    counts = tabulate(plain(seasons=(190, 372), years=3), last_year=2005)
    ringed = counts.ringed.set_index(["ring_age", "ring_year"])
    assert counts.years.iloc[0].tolist()[-2:] == ["07-01", "shared"]
    assert list(ringed["ringed"]) == [300] * 6
    assert list(ringed.loc["adult"].index) == [2000, 2001, 2002]
    assert list(ringed["first_exposure"]) == pytest.approx([0.48] * 3 + [0.98] * 3, abs=0.02)


def test_a_year_is_complete_once_its_hunting_season_is():
    records = plain(a_year=1000, end="2010-02-15")
    month = records["date"].str[5:7]
    counts = tabulate(records[(records["condition"] == "alive") | month.isin(["10", "11", "12"])])
    assert (counts.data.last_year, counts.messages) == (2009, ())


def test_ringings_that_go_on_after_the_deaths_do_not_set_the_end():
    records = plain()
    counts = tabulate(records[(records["condition"] == "alive") | (records["date"] < "2006-08")])
    assert counts.data.last_year == 2005
    assert "stray_date" not in set(counts.excluded["reason"])


@pytest.mark.parametrize("typos", [["2019-06-05"], ["2011-02-20"], ["2012-05-25", "2024-01-01"]])
@pytest.mark.parametrize("condition", ["dead", "alive"])
def test_mistyped_years_are_named_and_change_nothing_else(typos, condition):
    records = plain(end="2010-07-15")
    single = ~records["ring"].duplicated(keep=False) | (records["condition"] == "dead")
    wrong = records.index[single & (records["condition"] == condition)][: len(typos)]
    clean = tabulate(records.drop(index=wrong))
    records.loc[wrong, "date"] = typos
    counts = tabulate(records)
    assert counts.recoveries.equals(clean.recoveries)
    assert counts.ringed.equals(clean.ringed)
    assert list(counts.excluded.query("reason == 'stray_date'")["line"]) == list(wrong + 1)
    assert said(counts, f"line {wrong[0] + 1}.* stray")


@pytest.mark.parametrize("slips", [4, 20])
def test_many_mistyped_years(slips):
    records = plain(end="2010-07-15")
    wrong = records.query("condition == 'dead'").index[:slips]
    years = np.random.default_rng(1).integers(2012, 2025, slips).astype(str)
    records.loc[wrong, "date"] = years + records.loc[wrong, "date"].str[4:].replace(
        "-02-29", "-02-28"
    )
    counts = tabulate(records)
    assert (counts.data.last_year, (counts.excluded["reason"] == "stray_date").sum()) == (
        2009,
        slips,
    )


def test_species_that_end_early_or_begin_late():
    whole = plain(end="2010-07-15").assign(species="a")
    early = plain(end="2006-07-15").assign(species="b", ring=lambda table: table["ring"] + 50_000)
    assert said(tabulate([whole, early]), "species b in 2006 stop dead")
    late = plain(seasons=(300, 300), end="2010-07-15")
    late = late[late["ring"].isin(late.query("condition == 'alive' and date > '2009'")["ring"])]
    late = late.assign(species="c", ring=late["ring"] + 50_000)
    assert tabulate([whole, late]).data.last_year == 2008


def test_months_are_no_seasons():
    records = plain()
    counts = tabulate(records.assign(date=records["date"].str[:7]))
    assert "vague_date" not in set(counts.excluded["reason"])


def test_years_in_which_few_but_the_recovered_birds_were_keyed():
    records = plain(a_year=1000, reporting=0.1)
    kept = records["ring"].duplicated(keep=False) | (records.index % 20 == 0)
    assert tabulate(records[kept | (records["date"] > "2004")]).ringed["ring_year"].min() == 2004


def test_a_mistyped_year_of_ringing_makes_no_ancient_bird():
    records = plain()
    ring = records.query("condition == 'dead'")["ring"].iloc[0]
    records.loc[records["ring"].eq(ring).idxmax(), "date"] = "1950-06-15"
    counts = tabulate(records)
    assert counts.recoveries["ring_year"].min() == FIRST
    assert said(counts, "outlived all others")


def test_the_last_deaths_of_an_old_study_are_no_strays():
    for seed in range(12):
        counts = tabulate(plain(a_year=10 * (seed + 1), years=3, end="2025-06-30", seed=seed))
        assert not {"stray_date", "implausible_age"} & set(counts.excluded["reason"])


def test_a_vague_date_is_dropped_in_every_year_alike():
    records = plain()
    vague = (records["condition"] == "dead") & (records.index % 5 == 0)
    by_year = records.assign(date=records["date"].where(~vague, records["date"].str[:4]))
    for options in ({}, {"year_start": "mean"}, {"year_start": "06-01"}):
        counts = tabulate(by_year, last_year=2009, **options)
        assert counts.recoveries.equals(
            tabulate(records[~vague], last_year=2009, **options).recoveries
        )
        assert said(counts, r"too vague.* (19|20|21)% of the deaths")
        assert not said(counts, "01-01")
    calendar = {"year_start": "01-01", "last_year": 2009}
    assert tabulate(by_year, **calendar).recoveries.equals(tabulate(records, **calendar).recoveries)


def test_records_that_have_only_years():
    records = plain().assign(date=lambda table: table["date"].str[:4])
    with pytest.raises(jr.InputError, match="Survival needs the month"):
        tabulate(records)
    assert said(tabulate(records, year_start="01-01"), "dated by their year alone.* too high")


@pytest.mark.parametrize("ages", [["young", "adult"], ["young"]])
def test_years_in_which_only_recovered_birds_were_keyed(ages):
    records = plain(a_year=1000, reporting=0.03)
    ringing = (records["condition"] == "alive") & records["age"].isin(ages)
    recovered = records["ring"].duplicated(keep=False)
    # Keying began in the middle of a season.
    counts = tabulate(records[recovered | ~ringing | (records["date"] >= "2004-06-25")])
    whole = tabulate(records).ringed
    early = (whole["ring_year"] <= 2004) & whole["ring_age"].isin(ages)
    assert counts.ringed.equals(whole[~early].reset_index(drop=True))
    assert said(counts, "ringed in 2000-2004 were seen again")


def test_small_cohorts_that_are_all_recovered_by_chance_are_no_extract():
    counts = tabulate(plain(a_year=2, years=20, end="2022-06-30"))
    assert counts.ringed["ringed"].sum() == 80


COUNTS = [[90, 50, 20, 10], [80, 40, 30], [85, 45], [95]]


@pytest.mark.parametrize("stray", [2005, 2007, 2019])
def test_a_stray_year_in_a_table_of_counts(stray):
    recoveries, ringed = triangle(COUNTS, [1000] * 4)
    recoveries.loc[len(recoveries)] = [2002, stray, 1]
    with pytest.warns(jr.JaxringWarning, match="row 10: .* left out, and the last year is 2004"):
        data = jr.read(recoveries, ringed)
    assert (data.last_year, data.recoveries["count"].sum()) == (2004, 545)
    assert jr.read(recoveries, ringed, last_year=stray).recoveries["count"].sum() == 546


def test_a_mistyped_year_moves_a_whole_row_of_counts():
    recoveries, ringed = triangle(COUNTS, [1000] * 4)
    recoveries.loc[5, "recovery_year"] += 10
    with pytest.warns(jr.JaxringWarning, match="row 5: .* only 40 more follow"):
        assert jr.read(recoveries, ringed).last_year == 2004


def test_years_that_a_table_lists_as_observed_stay():
    counts = [[*cohort, 0, 0, int(number == 0)] for number, cohort in enumerate(COUNTS)]
    with pytest.warns(jr.JaxringWarning, match="lists those years as observed"):
        assert jr.read(*triangle(counts, [1000] * 4)).last_year == 2007


def test_totals_that_go_on_after_the_recoveries():
    with pytest.warns(jr.JaxringWarning, match="2,000 birds were ringed after 2004"):
        data = jr.read(*triangle(COUNTS, [1000] * 6))
    assert (data.last_year, data.ringed["ringed"].sum()) == (2004, 4000)


def test_a_last_year_of_counts_that_falls_short():
    short = [[*cohort[:-1], cohort[-1] // 4] for cohort in COUNTS]
    with pytest.warns(jr.JaxringWarning, match="If that year is incomplete"):
        jr.read(*triangle(short, [1000] * 4))
