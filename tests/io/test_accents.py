"""An accent may be stored with its letter or apart from it. Both look alike, so both are one."""

import pandas as pd
import pytest

import jaxring as jr
from tests.support import quietly

JOINED, APART = "\u00d6land", "O\u0308land"


def tables():
    recoveries = {"ring_year": 2001, "recovery_year": [2001, 2002], "count": [7, 3]}
    return (
        pd.DataFrame(recoveries | {"site": [JOINED, APART]}),
        pd.DataFrame({"ring_year": [2001], "ringed": 100, "site": APART.upper()}),
    )


def test_counts_are_one_group_and_the_user_is_told():
    with pytest.warns(jr.JaxringWarning, match="how accents are stored"):
        data = jr.read(*tables())
    assert data.recoveries.groupby("site")["count"].sum().to_dict() == {JOINED: 10}
    assert data.ringed.groupby("site")["ringed"].sum().to_dict() == {JOINED: 100}


def test_headings_match_across_tables():
    recoveries, ringed = tables()
    data = quietly(
        jr.read,
        recoveries.rename(columns={"site": "r\u00e9gion"}),
        ringed.rename(columns={"site": "re\u0301gion"}),
    )
    assert set(data.ringed["r\u00e9gion"]) == {JOINED}


def test_a_subtotal_covers_both_spellings():
    rows = [(2001, 2001, 7, JOINED), (2001, 2001, 5, "Gotland"), (2001, 2002, 3, APART)]
    total = ("", "", 10, f"{JOINED} Total")
    table = pd.DataFrame([*rows, total], columns=["ring_year", "recovery_year", "count", "site"])
    assert quietly(jr.read, table).recoveries["count"].sum() == 15


def test_covariates_and_fixed_values_find_their_group():
    covariates = pd.DataFrame({"year": [2001, 2002], "site": APART, "frost": [0, 1]})
    data = quietly(jr.read, *tables(), covariates)
    model = jr.Seber(S="~ 0 + site", r="~ frost", fixed={f"S[site={APART}]": 0.5})
    estimates = quietly(jr.fit, model, data).estimates
    # 7 of 100 birds are found of the half that die at once, and 3 of the quarter a year later.
    assert estimates["estimate"].tolist() == pytest.approx([0.5, 0.14, 0.12], abs=1e-6)


def test_a_stratum_is_chosen_for_mark(tmp_path):
    data = quietly(jr.read, *tables())
    jr.write_mark(data, tmp_path / "one.inp", only={"site": APART})
    assert quietly(jr.read, tmp_path / "one.inp").recoveries["count"].sum() == 10


def test_a_collared_bird_is_one_bird():
    rows = {"ring": [JOINED, APART], "year": [2001, 2002], "event": ["ringed", "sighted"]}
    data = jr.read(pd.DataFrame(rows))
    assert data.ringed["ringed"].sum() == data.recoveries["count"].sum() == 1


def test_records_are_one_bird_and_one_species(tmp_path):
    (tmp_path / "birds.csv").write_text(
        "ring,date,condition,age,species\n"
        f"{JOINED}1,2001-06-15,alive,young,{JOINED}\n"
        f"B2,2001-06-15,alive,young,{APART}\n"
        f"{APART}1,2002-08-15,dead,,{APART}\n",
        encoding="utf-8",
    )
    result = quietly(jr.tabulate, tmp_path / "birds.csv")
    assert result.ringed.groupby("species")["ringed"].sum().tolist() == [2]
    assert result.recoveries["count"].sum() == 1


@pytest.mark.parametrize("formula", ["~ 0 + re\u0301gion", "~ I(re\u0301gion == 'O\u0308land')"])
def test_a_formula_finds_its_column_and_keeps_its_quoted_label(formula):
    years = {"ring_year": 2001, "r\u00e9gion": [APART, "Gotland"]}
    recoveries = pd.DataFrame(years | {"recovery_year": 2001, "count": [7, 3]})
    data = quietly(jr.read, recoveries, pd.DataFrame(years | {"ringed": 100}))
    estimates = quietly(jr.fit, jr.Seber(S="~ 1", r=formula, fixed={"S": 0.5}), data).estimates
    # Half of the 100 birds die in the one year.
    assert sorted(estimates["estimate"]) == pytest.approx([3 / 50, 7 / 50, 0.5], abs=1e-6)
