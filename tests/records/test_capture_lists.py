"""Plain lists of live captures, and occasions that are shorter than a year."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, outside, quietly, rows

CASES = Path(__file__).parents[1] / "cases"
SIGHTINGS, MONTHLY = (
    CASES / "captures-without-condition/sightings.csv",
    CASES / "monthly-sessions/captures.csv",
)


def tabulate(records, **options):
    return quietly(jr.tabulate, records, histories=True, **options)


def assert_the_240_animals(histories):
    """By an independent likelihood."""
    result = fit(jr.CJS(), histories)
    assert list(result.estimates["estimate"]) == approx([0.83815, 0.50893], abs=1e-5)
    assert -2 * result.loglik == approx(743.634, abs=1e-3)
    assert not result.messages


@pytest.mark.parametrize("window", [None, ("05-01", "08-31")])
def test_a_list_of_rings_with_dates_or_years(window):
    assert_the_240_animals(tabulate(SIGHTINGS, window=window).histories)
    table = pd.read_csv(SIGHTINGS, parse_dates=["date"])
    by_year = pd.DataFrame({"Ring no": table["id"], "year": table["date"].dt.year})
    assert_the_240_animals(tabulate(by_year, window=window).histories)


def test_years_of_two_digits_where_the_century_is_plain():
    table = pd.read_csv(SIGHTINGS, parse_dates=["date"])
    table["date"] = table["date"].dt.strftime("%d-%b-%y").str.lstrip("0")
    assert "2011-2016" in repr(tabulate(table).histories)
    table.loc[0, "date"] = "1-Jun-40"
    with pytest.raises(jr.InputError, match="no four-digit year"):
        tabulate(table)


def test_a_list_of_the_dead_is_not_taken_for_captures(tmp_path):
    (tmp_path / "recoveries.csv").write_text("id,date\nW1,2015-01-01\n")
    with pytest.raises(jr.InputError, match=r"recoveries\.csv has no column 'condition'"):
        tabulate([SIGHTINGS, tmp_path / "recoveries.csv"])


def test_visits_within_a_season_make_no_extract():
    counts = tabulate(CASES / "repeat-visits-taken-for-extract/visits.csv")
    assert counts.summary["records"][:3].tolist() == [320, 0, 209]


def test_the_sheets_of_a_workbook():
    book = CASES / "workbook-sheet/study.xlsx"
    for records in (book, [f"{book}#Marked", f"{book}#seen later"]):
        assert repr(tabulate(records).histories).startswith(
            "10 birds in histories of 2011-2012, 4 "
        )
    with pytest.raises(jr.InputError, match=r"no sheet 'Found' .* 'Marked' and 'Seen later'"):
        tabulate(f"{book}#Found")


def test_months_and_sessions(tmp_path):
    assert_the_240_animals(tabulate(MONTHLY, window=("03-01", "08-31")).histories)
    tabulate(MONTHLY, occasions="month", out=tmp_path)
    histories = jr.read_histories(tmp_path)
    assert_the_240_animals(histories)
    by_occasion = fit(jr.CJS("~ year", "~ 1"), histories)
    assert list(rows(by_occasion, "phi")["year"]) == approx(
        [2015 + m / 12 for m in range(2, 7)], abs=1e-3
    )
    assert by_occasion.notes[0].startswith("Survival is per month")
    quietly(jr.write_report, by_occasion, tmp_path / "report.html")
    assert "2015.167" in (tmp_path / "report.html").read_text(encoding="utf-8")

    sessions = pd.DataFrame({"date": [f"10/0{month}/2015" for month in range(3, 9)]})
    listed = fit(jr.CJS(), tabulate(MONTHLY, occasions=sessions, date_order="dmy").histories)
    assert listed.estimates["estimate"][0] == approx(0.83815, abs=0.003)
    overlapping = pd.DataFrame({"start": ["2015-03-01", "2015-04-01"], "end": ["2015-04-01"] * 2})
    with pytest.raises(jr.InputError, match=r"row 1: this session .* overlaps"):
        tabulate(MONTHLY, occasions=overlapping)


def test_young_birds_stay_young_for_twelve_monthly_occasions():
    records = pd.read_csv(MONTHLY).assign(age="young")
    result = fit(jr.CJS("~ age", "~ 1"), tabulate(records, occasions="month").histories)
    assert result.rank == 2


def test_the_humpbacks():
    sightings = tabulate(outside("studies/humpbacks.csv")).histories
    for data in (sightings, jr.read_histories(outside("studies/humpback_histories.csv"))):
        result = fit(jr.CJS(), data)
        assert (-2 * result.loglik, result.deviance) == approx((1995.9988, 431.853), abs=1e-3)
