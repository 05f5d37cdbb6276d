"""`where` gives what editing the file would have given."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxring as jr
from tests.support import quietly


def tables():
    found, ringed = jr.datasets.tables("mallards").values()
    found = pd.concat([found.assign(sex="F", cause="shot"), found.assign(sex="M", cause="shot")])
    found = pd.concat([found, found.assign(cause="hit wire", count=1)], ignore_index=True)
    return found, pd.concat([ringed.assign(sex=sex) for sex in "FM"], ignore_index=True)


@pytest.mark.parametrize(
    ("condition", "birds", "recoveries", "last_year"),
    [
        ("sex == 'F'", "sex == 'F'", "count > 0", 1971),
        ("Sex = F and ring_age = adult", "sex == 'F' & ring_age == 'adult'", "count > 0", 1971),
        ("sex %in% c(M) | ring_year == 1965", "sex == 'M' | ring_year == 1965", "count > 0", 1971),
        ("year >= 1965 & year <= 1969", "1965 <= ring_year <= 1969", "recovery_year < 1970", 1969),
        ("year %in% 1965:1969", "1965 <= ring_year <= 1969", "recovery_year < 1970", 1969),
        ("recovery_year < 1970", "ring_year < 1970", "recovery_year < 1970", 1969),
        ("ring_year != 1966", "ring_year != 1966", "count > 0", 1971),
        ("cause != 'hit wire'", "ring_year > 0", "cause == 'shot'", 1971),
    ],
)
def test_recoveries(condition, birds, recoveries, last_year):
    found, ringed = tables()
    selected = jr.where(jr.read(found, ringed), condition)
    edited = quietly(
        jr.read, found.query(birds).query(recoveries), ringed.query(birds), last_year=last_year
    )
    assert_frame_equal(selected.recoveries, edited.recoveries)
    assert_frame_equal(selected.ringed, edited.ringed)
    assert selected.last_year == last_year


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("sex == 'f'", "matches nothing. It has 'F' and 'M'"),
        ("cause != shoot", "matches nothing"),
        ("sexx == 'F'", "Did you mean 'sex'"),
        ("recovery_year > 1965", "would bias survival"),
        ("year != 1966", "unbroken run"),
        ("year > 1990", "unbroken run"),
        ("sex == 'F' | cause == 'shot'", "Join such tests with &"),
        ("sex == 'F' & sex == 'M'", "leaves no recoveries"),
        ("ring_year", "no test"),
        ("system('ls')", "cannot use"),
        ("year >=", "cannot be read"),
    ],
)
def test_conditions_that_are_refused(condition, words):
    with pytest.raises(jr.InputError, match=words):
        jr.where(jr.read(*tables()), condition)


def test_a_code_keeps_its_zeros():
    data = jr.read(*(table.replace({"sex": {"F": "01860"}}) for table in tables()))
    assert set(jr.where(data, "sex == 01860").ringed["sex"]) == {"01860"}


def test_histories_are_cut_at_the_last_year():
    table = pd.DataFrame(
        {
            "ch": ["11011", "10001", "01100", "01010", "00011", "01101"],
            "freq": [5, -2, -3, 4, 6, 1],
            "mass": [10.5, 11.5, 12.5, 13.5, 14.5, 25.5],
        }
    )
    data = quietly(jr.read_histories, table, first_year=2001, durations=[1, 1, 1, 1])
    selected = jr.where(data, "year <= 2003 & mass < 20").table
    assert dict(zip(selected["ch"], selected["freq"], strict=True)) == {
        "110": 5,
        "100": 2,
        "011": -3,
        "010": 4,
    }
    later = jr.where(data, "year >= 2002").table
    assert np.abs(later["freq"]).sum() == 14
