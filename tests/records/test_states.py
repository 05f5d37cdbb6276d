"""From a scheme's records to histories with states, or with resightings."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from tests import scheme
from tests.records.test_recaptures import WINDOW, command
from tests.support import quietly

OPTIONS = {"histories": True, "window": WINDOW, "last_year": 2003}


def table(*records):
    """A filler is ringed in every year, so that each season had a search."""
    fillers = [(f"Z{year}", f"{year}-06-01", "alive", "", "north") for year in (2001, 2002, 2003)]
    columns = ["ring", "date", "condition", "cause", "site"]
    return pd.DataFrame([*records, *fillers], columns=columns).assign(age="adult")


def histories(result):
    found = result.histories.table
    return dict(zip(found["ch"], found["freq"], strict=True))


def test_each_capture_has_its_state():
    records = table(
        ("A1", "2001-06-01", "alive", "", "South"),
        ("A1", "2002-07-01", "alive", "", "south"),
        ("A1", "2002-06-01", "alive", "", "north"),
        ("A1", "2003-06-01", "alive", "", ""),
        ("A1", "2003-11-01", "dead", "", "Spain"),
        ("A2", "2001-06-01", "alive", "", ""),
        ("A2", "2002-06-01", "alive", "", "north"),
    )
    result = quietly(jr.tabulate, records, state="site", **OPTIONS)
    assert histories(result) == {"B0A001": 1, "A00000": 1, "00A000": 1, "0000A0": 1}
    assert result.rules["histories"]["states"] == {"A": "north", "B": "South"}
    assert sorted(result.excluded["reason"]) == ["same_season", "unknown_state", "unknown_state"]
    assert "1 birds that have no site at ringing" in " ".join(result.messages)
    pooled = quietly(jr.tabulate, records, state="site", codes={"state": {"x": "*"}}, **OPTIONS)
    assert "x0x001" in histories(pooled)
    assert "No bird ever changes its site" in " ".join(pooled.messages)


def test_readings_between_seasons_are_resightings():
    records = table(
        ("A1", "2001-06-01", "alive", "", ""),
        ("A1", "2002-01-10", "alive", "sighted", ""),
        ("A1", "2002-03-10", "alive", "sighted", ""),
        ("A1", "2002-06-10", "alive", "sighted", ""),
        ("A1", "2003-06-10", "alive", "", ""),
        ("A1", "2003-09-10", "alive", "sighted", ""),
        ("A1", "2004-02-10", "dead", "", ""),
        ("A2", "2001-06-01", "alive", "", ""),
        ("A2", "2002-12-01", "alive", "", ""),
    )
    result = quietly(jr.tabulate, records, resightings=True, **OPTIONS)
    assert histories(result) == {"120011": 1, "100000": 2, "001000": 1, "000010": 1}
    assert sorted(result.excluded["reason"]) == ["field_reading", "out_of_season", "same_season"]


def test_the_place_of_euring_records_is_a_state(tmp_path):
    def line(day, event, place):
        fields = scheme.euring(scheme.Record(1, date.fromisoformat(day), event))
        return "|".join([*fields[:23], place, *fields[24:]]) + "\n"

    text = line("2001-06-01", "ringing", "NL01") + line("2002-06-01", "alive", "NL05")
    (tmp_path / "records.txt").write_text(text)
    options = OPTIONS | {"last_year": 2002, "extract": False}
    result = quietly(jr.tabulate, tmp_path / "records.txt", state="place", **options)
    assert histories(result) == {"A0B0": 1}
    assert result.rules["histories"]["states"] == {"A": "NL01", "B": "NL05"}
    with pytest.raises(jr.InputError, match="only the place"):
        jr.tabulate(tmp_path / "records.txt", state="site", **options)


def colony():
    """Birds that die on any day, change their site in winter, and are read in any month."""
    rng, records, end = np.random.default_rng(2), [], date(2006, 12, 31)
    for ring in range(9000):
        year, site = int(rng.integers(2001, 2007)), int(rng.integers(2))
        ringed = date(year, 6, 1) + timedelta(int(rng.integers(15)))
        death = ringed + timedelta(int(365.25 * min(rng.exponential(-1 / np.log(0.7)), 30)))
        events = [(ringed, "alive", "", site)]
        for season in range(year, min(death.year, 2006) + 1):
            if rng.random() < 0.3:
                day = date(season, 8, 15) + timedelta(int(rng.integers(250)))
                events.append((day, "alive", "sighted", 2))
            site ^= rng.random() < (0.2, 0.4)[site]
            if rng.random() < 0.5:
                events.append((date(season + 1, 6, 1 + int(rng.integers(15))), "alive", "", site))
        events = [event for event in events if event[0] <= min(death, end)]
        if death < end and rng.random() < 0.2:
            events.append((death, "dead", "", 2))
        sites = ("east", "west", "abroad")
        records += [(f"F{ring}", *event[:3], sites[event[3]]) for event in events]
    return pd.DataFrame(records, columns=["ring", "date", "condition", "cause", "site"])


@pytest.mark.parametrize(
    ("tabulating", "fitting", "truth"),
    [
        (
            ["--state", "site"],
            ["--model", "multistate", "--formula", "S ~ 1", "--formula", "r ~ 1"],
            {("S", None, None): 0.7, ("psi", "east", "west"): 0.2, ("psi", "west", "east"): 0.4},
        ),
        (
            ["--resightings"],
            ["--model", "barker", "--fix", "F=1", "--fix", "F_prime=0"],
            {("S", None, None): 0.7, ("R", None, None): 0.3, ("r", None, None): 0.2},
        ),
    ],
)
def test_two_commands_give_the_true_rates(tabulating, fitting, truth, tmp_path):
    colony().assign(age="adult").to_csv(tmp_path / "records.csv", index=False)
    window = ["--histories", "--window", ":".join(WINDOW)]
    command("tabulate", tmp_path / "records.csv", *window, *tabulating, "--out", tmp_path / "live")
    printed = json.loads(command("fit", tmp_path / "live", *fitting, "--json").stdout)
    found = {(e["parameter"], e.get("state"), e.get("to")): e for e in printed["estimates"]}
    for key, value in truth.items():
        assert abs(found[key]["estimate"] - value) < 3 * found[key]["se"] < 0.06, key
    assert "failed" not in {check["result"] for check in printed["checks"]}
