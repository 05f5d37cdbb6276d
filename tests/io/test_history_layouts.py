"""Histories as people hold them give the birds of a clean table, or a message that says why not."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from jaxring.facade import behind
from tests.support import fit, outside, quietly, rows

CASES = Path(__file__).parents[1] / "cases"
COUNTS = pd.read_csv(CASES / "frequency-heading/freq.csv", dtype={"ch": str})
BIRDS = COUNTS.loc[COUNTS.index.repeat(COUNTS["freq"]), ["ch"]].reset_index(drop=True)


def read(source, **options):
    return quietly(jr.read_histories, source, **options)


def saved(tmp_path, text, name="birds.txt"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def birds_in(data):
    return data.table.groupby("ch")["freq"].sum().to_dict()


CLEAN = dict(COUNTS.to_numpy())


@pytest.mark.parametrize("name", ["bare.txt", "headed.txt", "other-headings.csv", "wide.csv"])
def test_four_layouts_of_one_study(name):
    result = fit(jr.CJS(), read(CASES / "history-layouts" / name))
    assert (-2 * result.loglik, result.deviance) == approx((743.634, 58.262), abs=1e-3)


@pytest.mark.parametrize(
    "heading", ["Frequency", "Number", "birds", "Counts", "Total", "No. of birds", "freq.", "n"]
)
def test_any_usual_heading_for_the_count(heading):
    assert birds_in(read(COUNTS.set_axis(["Capture history", heading], axis="columns"))) == CLEAN


def test_recoveries_have_those_headings_too():
    table = pd.DataFrame({"history": ["1000", "1100", "1001", "0010"], "Frequency": [90, 6, 4, 50]})
    assert quietly(jr.read, table).ringed["ringed"].tolist() == [100, 50]


def test_a_count_for_each_group():
    by_sex = read(CASES / "frequency-heading/by-sex.csv")
    assert (birds_in(by_sex), set(by_sex.table["sex"])) == (CLEAN, {"male", "female"})
    by_place = pd.read_csv(CASES / "frequency-heading/by-sex.csv", dtype={"ch": str})
    by_place.columns = ["ch", "north", "south"]
    with pytest.raises(jr.InputError, match="--counts north,south"):
        read(by_place)
    assert birds_in(read(by_place, counts=["north", "south"])) == CLEAN
    assert sum(birds_in(read(by_place, individual=["north", "south"])).values()) == len(by_place)


@pytest.mark.parametrize(
    "text",
    [
        "Dippers\nch\n" + "\n".join(BIRDS["ch"]),
        "\n".join(f"{ch} {count}" for ch, count in CLEAN.items()),
        "\n".join(map(" ".join, BIRDS["ch"])),
        "/* Dippers */\nH: H: H: S:\n"
        + "\n".join(f"{' '.join(ch)} {n}" for ch, n in CLEAN.items()),
        "ch freq\n" + "\n".join(f"/* a b */ {ch} {count}" for ch, count in CLEAN.items()),
        "glabel(1)=Males;\nglabel(2)=Females;\n"
        + "\n".join(f"{ch} {n - 1} 1;" for ch, n in CLEAN.items()),
        "V1,V2,V3\n" + "\n".join(",".join(ch).replace("0", "") for ch in BIRDS["ch"]),
    ],
    ids=["title", "bare with counts", "spaced", "headed", "comments", "labels", "blank for 0"],
)
def test_text_without_a_plain_header(text, tmp_path):
    assert birds_in(read(saved(tmp_path, text))) == CLEAN


def test_the_headings_of_occasions_give_the_years():
    table = pd.DataFrame(list(map(list, BIRDS["ch"])), columns=["X2011", "X2012", "X2015"])
    data = behind(read(table.astype(int)))
    assert (data.first_year, list(data.durations)) == (2011, [1, 3])
    assert birds_in(read(table.iloc[:, ::-1] + ".0")) == CLEAN
    with pytest.raises(jr.InputError, match="not in the order"):
        read(table.set_axis(["y99", "y00", "y01"], axis="columns"))
    with pytest.raises(jr.InputError, match="row 349: this is a row of totals"):
        read(table.assign(band=[*range(349), "Total"]))


def test_marks_commands_for_states_and_resightings():
    states, barker = (
        read(CASES / f"rmark-commands-multistate/{name}.inp") for name in ("multistrata", "barker")
    )
    assert (behind(states).has_deaths, sum(birds_in(states).values())) == (False, 1515)
    assert (behind(barker).has_deaths, sum(birds_in(barker).values())) == (True, 700)
    for name in ("birds.txt", "trailing.txt"):
        assert set(read(CASES / "rmark-text-comments" / name).table["sex"]) == {"M", "F"}


def test_numbers_that_may_be_codes_are_never_a_slope_unasked():
    path = CASES / "rmark-numbered-factor/birds.txt"
    assert fit(jr.CJS("~ region", "~ 1"), read(path)).loglik == approx(-3831.61, abs=0.005)
    data = read(pd.read_csv(path, sep=" ", dtype={"ch": str}).rename(columns={"region": "x"}))
    with pytest.raises(
        jr.InputError, match=r"write factor\(x\). For a slope, write as.numeric\(x\)"
    ):
        fit(jr.CJS("~ x"), data)
    assert fit(jr.CJS("~ factor(x)", "~ 1"), data).loglik == approx(-3831.61, abs=0.005)
    assert fit(jr.CJS("~ as.numeric(x)", "~ 1"), data).loglik == approx(-3973.74, abs=0.005)


def test_a_column_that_no_formula_uses_changes_nothing():
    plain, number = fit(jr.CJS(), read(BIRDS)), BIRDS.index + 1
    extras = {"id": number, "Number": number, "band": [f"B{each}" for each in number]}
    extras |= {
        "remarks": ["", "lame"] * 175,
        "status": "ok",
        "year": 2011,
    }
    data = read(BIRDS.assign(**extras).astype(str).astype({"id": int, "Number": int}))
    result = fit(jr.CJS(), data)
    assert (result.loglik, result.deviance) == approx((plain.loglik, plain.deviance))
    for name, fault in (
        ("remarks", "row 0: remarks is empty"),
        ("year", "a name that jaxring uses"),
    ):
        with pytest.raises(jr.InputError, match=fault):
            fit(jr.CJS(f"~ {name}"), data)


@pytest.mark.parametrize("name", ["sci.csv", "long.xlsx", "pit.csv"])
def test_damage_by_a_spreadsheet_is_named(name):
    with pytest.raises(jr.InputError, match="a spreadsheet"):
        quietly(
            jr.tabulate if name == "pit.csv" else jr.read_histories, CASES / "excel-numbers" / name
        )


def test_other_peoples_headed_files_and_commands():
    dippers = fit(jr.CJS(), read(outside("studies/ed.txt")))
    assert (-2 * dippers.loglik, dippers.deviance) == approx((666.838, 84.361), abs=1e-3)
    geese = read(outside("studies/geese.txt")).table
    assert (set("".join(geese["ch"])), geese["freq"].sum()) == (set("0123"), 21_435)
    orchids = fit(jr.Multistate("~ 1", fixed={"p": 1}), read(outside("studies/orchids.inp")))
    # Every plant is seen at every visit, so the moves are plain shares.
    assert rows(orchids, "psi", state="1", to="1")["estimate"].item() == approx(182 / 292, abs=1e-4)
    assert not [note for note in orchids.notes if "searched" in note]


def test_counts_beside_groups_that_are_coded_as_numbers():
    both = pd.concat([COUNTS.assign(sex=1), COUNTS.assign(sex=2, freq=COUNTS["freq"] + 200)])
    assert sum(birds_in(read(both.rename(columns={"freq": "n"}))).values()) == 1900
    with pytest.raises(jr.InputError, match="--counts Anzahl"):
        read(both.rename(columns={"freq": "Anzahl"}))


def test_numbers_of_single_birds_are_not_taken_for_counts(tmp_path):
    caught = BIRDS.assign(ring=BIRDS.index + 1, count=BIRDS["ch"].str.count("1"))
    with pytest.raises(jr.InputError, match="--individual count"):
        read(caught)
    assert birds_in(read(caught, individual=["count"])) == CLEAN
    for line in ("{ch} {number}", "{number} {ch}"):
        text = "\n".join(line.format(ch=ch, number=200 + n) for n, ch in enumerate(BIRDS["ch"]))
        with pytest.raises(jr.InputError, match="Head the columns"):
            read(saved(tmp_path, text))


def test_a_slip_in_the_last_occasion_does_not_drop_it():
    table = pd.DataFrame(list(map(list, BIRDS["ch"])), columns=["y1", "y2", "y3"])
    table.loc[7, "y3"] = "0?"
    with pytest.raises(jr.InputError, match=r"row 7: y3 is '0\?'"):
        read(table)
