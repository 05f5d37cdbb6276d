"""From a scheme's records to encounter histories, and on to the true rates."""

import json
import re
from dataclasses import replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app
from jaxring.facade import behind
from tests import scheme
from tests.scheme import Record
from tests.support import fit, outside, quietly, row

WINDOW = ("05-15", "07-31")
TRUTH = {("S", 0): 0.4, ("S", 1): 0.7, ("p", None): 0.45, ("r", None): 0.2, ("F", None): 0.85}
END = date(2008, 12, 31)


@cache
def records():
    """Birds that die on any day, and are caught on any day of the season, some of them twice."""
    rng, found = np.random.default_rng(4), []
    for ring in range(100_000, 112_000):
        year, age = int(rng.integers(2001, 2009)), str(rng.choice(["young", "adult"]))
        ringed = date(year, 6, 1) + timedelta(int(rng.integers(45)))
        bird = Record(ring, ringed, "ringing", age=age)
        lived = rng.exponential(-1 / np.log(0.4 if age == "young" else 0.7))
        lived = lived if lived < 1 else 1 + rng.exponential(-1 / np.log(0.7))
        death, later = ringed + timedelta(int(365.25 * min(lived, 50))), []
        for season in range(year + 1, year + rng.geometric(0.15)):
            days = [date(season, 6, 1) + timedelta(int(day)) for day in rng.integers(0, 45, 2)]
            later += days[: rng.choice([0, 1, 2], p=[0.55, 0.35, 0.1])] if season <= 2008 else []
        if rng.random() < 0.05:
            later.append(date(year + 1, 1, 10))
        found += [
            bird,
            *(replace(bird, day=day, event="alive") for day in later if day < min(death, END)),
        ]
        if death < END and rng.random() < 0.2:
            found.append(replace(bird, day=death, event="dead", cause="other"))
    return found


def files_of(form, folder):
    if form.startswith("euring"):
        between = "|" if form == "euring 2000+" else ""
        text = "".join(between.join(scheme.euring(record)) + "\n" for record in records())
        (folder / "records.txt").write_text(text)
        return [folder / "records.txt"]
    if form == "gamebirds":
        tables = scheme.gamebirds(records())[::2]
    elif form == "bbl":
        tables = [pd.DataFrame(map(scheme.bbl, records()))]
    else:
        tables = [scheme.plain(records())]
    if form == "demon":
        plain = tables[0]
        columns = {
            "RING_NO": plain["ring"],
            "RECORD_TYPE": [
                {"ringing": "N", "alive": "S", "dead": "X"}[one.event] for one in records()
            ],
            "VISIT_DATE": [f"{record.day:%d/%m/%Y}" for record in records()],
            "FINDING_CONDITION": "",
            "AGE": plain["age"].map({"young": "1", "adult": "4"}),
        }
        tables = [pd.DataFrame(columns)]
    for number, table in enumerate(tables):
        table.to_csv(folder / f"{number}.csv", index=False)
    return sorted(folder.glob("*.csv"))


def command(*words):
    ran = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert ran.exit_code == 0, ran.stderr
    return ran


@pytest.mark.parametrize(
    "form", ["euring 2000", "euring 2000+", "bbl", "gamebirds", "demon", "plain"]
)
def test_two_commands_give_the_true_rates(form, tmp_path):
    out = tmp_path / "counts"
    command(
        "tabulate",
        *files_of(form, tmp_path),
        "--histories",
        "--window",
        ":".join(WINDOW),
        "--out",
        out,
    )
    formulas = [f"--formula={text}" for text in ("S ~ age", "p ~ 1", "r ~ 1", "F ~ 1")]
    ran = command("fit", out, "--model", "burnham", *formulas, "--json")
    printed = json.loads(ran.stdout)
    estimates = {(line["parameter"], line["age"]): line for line in printed["estimates"]}
    for key, truth in TRUTH.items():
        assert abs(estimates[key]["estimate"] - truth) < 3 * estimates[key]["se"] < 0.05, key
    assert "failed" not in {check["result"] for check in printed["checks"]}
    histories = pd.read_csv(out / "histories.csv", dtype={"ch": str})
    assert histories["freq"].sum() == pd.read_csv(out / "ringed.csv")["ringed"].sum()


def line(ring, day, metal="4", condition="8", how="20", mass=""):
    fields = scheme.euring(
        Record(ring, date.fromisoformat(day), "ringing" if metal == "1" else "alive")
    )
    fields[4], fields[26], fields[27] = metal, condition, how
    return "|".join([*fields, "", "", "", mass]) + "\n"


def test_each_live_record_has_its_rule(tmp_path):
    lines = {
        line(1, "2002-06-10"): "recapture",
        line(1, "2002-07-10"): "same_season",
        line(1, "2002-12-10"): "out_of_season",
        line(1, "2003-06-10", how="81"): "field_reading",
        line(2, "2001-07-20"): "same_season",
        line(2, "2003-06-10", condition="6"): "recapture",
        line(2, "2004-06-10"): "after_removal",
        line(3, "2002-06-10", metal="6"): "recapture",
        line(4, "2003-06-01"): "recapture",
        line(4, "2003-06-05", condition="2", how="40"): "",
        line(5, "2002-11-01", condition="5"): "out_of_season",
        line(6, "2004-07-01"): "recapture",
        line(7, "2002-06-10"): "outside_window",
    }
    ringings = [line(ring, "2001-06-15", "1", mass=f"1{ring}.5") for ring in range(1, 7)]
    ringings.append(line(7, "2001-10-15", "1"))
    (tmp_path / "records.txt").write_text("".join([*lines, *ringings]))
    options = {"histories": True, "window": WINDOW, "last_year": 2004, "extract": False}
    result = quietly(jr.tabulate, tmp_path / "records.txt", measures=["mass"], **options)
    left_out = dict(zip(result.excluded["line"], result.excluded["reason"], strict=True))
    reasons = enumerate(lines.values(), 1)
    assert left_out == {n: why for n, why in reasons if why not in ("", "recapture")} | {
        20: "outside_window"
    }
    assert result.summary.set_index("outcome")["records"]["recapture"] == 5
    assert result.histories.table[["mass", "ch", "freq"]].to_numpy().tolist() == [
        [11.5, "10100000", 1],
        [12.5, "10001000", -1],
        [13.5, "10100000", -1],
        [14.5, "10001100", 1],
        [15.5, "10000000", 1],
        [16.5, "10000010", 1],
    ]
    read = quietly(jr.tabulate, tmp_path / "records.txt", readings=True, **options)
    assert "10101000" in list(read.histories.table["ch"])
    plain = quietly(jr.tabulate, tmp_path / "records.txt", **options | {"histories": False})
    assert plain.recoveries.equals(result.recoveries)
    assert plain.ringed.equals(result.ringed)


def messages_without(unreported):
    kept = [one for one in records() if one.event != "alive" or not unreported(one)]
    table = scheme.plain(kept).assign(site=[f"site {one.ring % 5}" for one in kept])
    return " ".join(quietly(jr.tabulate, table, histories=True, window=WINDOW).messages)


def test_recaptures_that_only_some_report_are_noted():
    assert "seem to be reported" not in messages_without(lambda _: False)
    assert "In 2002 and 2003, 0 birds" in messages_without(lambda one: one.day.year < 2004)
    assert "site 0 and site 3, 0 were" in messages_without(lambda one: one.ring % 5 in (0, 3))


def test_an_extract_is_followed_from_the_first_recapture():
    table = scheme.plain(records())
    result = quietly(
        jr.tabulate, table[table.duplicated("ring", keep=False)], histories=True, window=WINDOW
    )
    assert "starts at the bird's first recapture" in " ".join(result.messages)
    phi = row(fit(jr.CJS(), result.histories), "phi")
    assert abs(phi["estimate"] - 0.7 * 0.85) < 3 * phi["se"] < 0.06


def test_a_measurement_reaches_the_command(tmp_path):
    table = scheme.plain(records())
    table["mass"] = [f"{one.ring % 7 + 15}" if one.event == "ringing" else "" for one in records()]
    table.loc[0, "mass"] = "0"
    result = quietly(
        jr.tabulate, table, histories=True, window=WINDOW, measures="mass", out=tmp_path
    )
    assert "The mass '0' is no measurement" in " ".join(result.messages)
    words = ["fit", str(tmp_path), "--S", "~ age + mass", "--json"]
    assert "has no mass" in CliRunner().invoke(app, words).stderr
    printed = json.loads(command(*words, "--missing", "drop").stdout)
    slope = next(line for line in printed["coefficients"] if line["term"] == "mass")
    assert printed["model"].startswith("Seber")
    assert slope["lower"] < 0 < slope["upper"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"histories": True}, "need a season"),
        ({"histories": True, "window": ("01-01", "12-31")}, "six months at most"),
        ({"histories": True, "window": WINDOW, "year_start": "mean"}, "Leave out --year-start"),
        ({"measures": ["mass"]}, "Add --histories"),
        ({"histories": True, "window": WINDOW, "measures": ["wing"]}, "no column 'wing'"),
    ],
)
def test_options_that_cannot_be_used(options, words):
    with pytest.raises(jr.InputError, match=words):
        jr.tabulate(scheme.plain(records()[:50]), **options)


def real(names, window):
    return quietly(jr.tabulate, [outside(name) for name in names], histories=True, window=window)


@pytest.mark.parametrize(
    ("name", "window", "birds"),
    [
        ("euring/RBShrike2000.TXT", ("05-01", "08-31"), 154),
        ("bbl/hummingbirds_BBL2023.csv", ("05-01", "09-15"), 358),
    ],
    ids=["shrikes", "hummingbirds"],
)
def test_real_extracts_are_known_to_lack_the_birds_never_met_again(name, window, birds):
    result = real([name], window)
    assert "lack the birds that were never met again" in " ".join(result.messages)
    assert result.histories.table["freq"].abs().sum() == birds


def test_the_brant():
    result = real(["bbl/brant_bandings.csv", "bbl/brant_recoveries.csv"], ("07-01", "08-31"))
    assert "reported in only some years" in " ".join(result.messages)
    assert result.histories.table["freq"].abs().sum() == result.ringed["ringed"].sum()


def test_a_fit_of_live_birds_says_nothing_of_the_dead(tmp_path):
    out, window = tmp_path / "counts", ":".join(WINDOW)
    files = files_of("plain", tmp_path)
    command(
        "tabulate", *files, "--histories", "--window", window, "--last-year", 2026, "--out", out
    )
    said = {}
    for family in ("cjs", "burnham"):
        ran = command("fit", out, "--model", family, "--intervals", "delta")
        said[family] = re.findall(r"[Dd]eaths|recover", ran.stdout + ran.stderr)
    assert said["burnham"]
    assert not said["cjs"]


def test_records_without_ages_do_not_say_that_birds_were_young():
    rows = [
        ("A1", "2001-06-10", "alive"),
        ("A2", "2001-06-12", "alive"),
        ("A1", "2002-07-01", "dead"),
    ]
    records = pd.DataFrame(rows, columns=["ring", "date", "condition"])
    assert not behind(quietly(jr.tabulate, records, last_year=2002).data).has_young
    assert behind(quietly(jr.tabulate, records.assign(age="young"), last_year=2002).data).has_young
