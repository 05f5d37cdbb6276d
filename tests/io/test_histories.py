"""Reading encounter histories, and refusing those that cannot be right."""

import random

import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from tests.support import quietly

INP = """/* Two groups and a mass */
101000 3 0 20.5;
1.1001 0 2 18;
001100 1 1 19.25;
100010 -1 0 22;
100000 12 9 21;
"""
CSV = "ch,freq,sex,mass\n101000,3,m,20.5\n1.1001,2,f,18\n001100,1,m,NA\n100010,-1,f,22\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="birds.inp"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return save


def bound(model, data):
    return bind_whole(model, behind(data))


def of(*histories, **options):
    freq = options.pop("freq", 1)
    return jr.read_histories(pd.DataFrame({"ch": histories, "freq": freq}), **options)


def test_a_mark_file_and_its_export(saved, tmp_path):
    options = {"groups": ["m", "f"], "individual": ["mass"], "ring_ages": ["young", "adult"]}
    data = jr.read_histories(saved(INP), **options)
    assert data.table.to_numpy().tolist() == [
        ["m", "young", 20.5, "101000", 3],
        ["f", "adult", 18, "1.1001", 2],
        ["m", "young", 19.25, "001100", 1],
        ["f", "adult", 19.25, "001100", 1],
        ["m", "young", 22, "100010", -1],
        ["m", "young", 21, "100000", 12],
        ["f", "adult", 21, "100000", 9],
    ]
    jr.write_mark(data, tmp_path / "out.inp")
    assert "--ring-ages adult,young --individual mass" in (tmp_path / "out.inp").read_text()
    options |= {"groups": ["f", "m"], "ring_ages": "adult,young"}
    assert jr.read_histories(tmp_path / "out.inp", **options).table.equals(data.table)
    with pytest.raises(jr.InputError, match="could be groups or covariates"):
        jr.read_histories(saved(INP))


def test_marks_commands_give_the_groups_covariates_and_durations(saved):
    text = (
        "proc title;\nproc chmatrix occasions= 3 groups= 2 etype= Live icovar = 1;\n"
        "time interval 1 2;\nicovariates mass;\nglabel(1)=m;\nglabel(2)=f;\n"
        "101 1 0 3.5;\n110 0 1 4;\nproc estimate link=Logit;\n"
    )
    data = quietly(jr.read_histories, saved(text))
    assert list(data.table["group"]) + list(data.table["mass"]) == ["m", "f", 3.5, 4]
    assert list(behind(data).durations) == [1, 2]


def test_text_is_a_group_and_numbers_are_covariates(saved):
    data = jr.read_histories(saved(CSV, "birds.csv"), first_year=2001)
    assert (behind(data).groups, behind(data).individual) == (["sex"], ["mass"])
    design = bound(jr.Burnham("~ year", "~ year"), data).design
    years = pd.Series(design.label("year")).groupby(design.label("parameter")).agg(list)
    assert (years["S"], years["p"]) == ([2001, 2002, 2003], [2002, 2003])
    with pytest.raises(jr.InputError, match=r"is an individual covariate.*--groups"):
        jr.fit_many(jr.Burnham(), data, "mass")
    assert behind(jr.read_histories(data.table.dropna(), groups=["mass"])).groups == ["sex", "mass"]


@pytest.mark.parametrize("slip", ["about 20.5", "inf", "20.5g"])
def test_a_slip_does_not_turn_a_measurement_into_a_group(saved, slip):
    path = saved(CSV.replace("20.5", slip), "birds.csv")
    with pytest.raises(jr.InputError, match=r"line 2: mass is .* not a number"):
        bound(jr.Burnham("~ mass"), jr.read_histories(path))
    with pytest.raises(jr.InputError, match=r"line 2: mass is .* not a number"):
        jr.read_histories(path, individual=["mass"])


def test_a_missing_covariate_is_filled_in_only_when_asked(saved):
    path = saved(CSV, "birds.csv")
    with pytest.raises(jr.InputError, match=r"line 4: .* has no mass; 1 of 7 birds"):
        bound(jr.Burnham("~ mass"), jr.read_histories(path))
    with pytest.warns(jr.JaxringWarning, match="are left out"):
        assert len(jr.read_histories(path, missing="drop").table) == 3
    with pytest.warns(jr.JaxringWarning, match="gives each the mean"):
        mass = behind(jr.read_histories(path, missing="mean")).covariate("mass", groups=())
    assert mass[2] == pytest.approx((3 * 20.5 + 2 * 18 + 22) / 6)


@pytest.mark.parametrize(
    ("model", "histories", "options", "words"),
    [
        (jr.Burnham(), ["1010", "1110"], {}, "row 1: the history '1110' has an encounter after a"),
        (jr.Burnham(), ["1010", "1101"], {}, "row 1: .* has an encounter after a death"),
        (jr.Seber(), ["1100", "0110"], {}, "row 1: .* no release before it"),
        (jr.Burnham(), ["101", "110"], {}, "odd number of characters"),
        (jr.Burnham(), ["1010", "1100"], {"freq": [1, -1]}, "row 1: .* never released"),
        (jr.CJS(), ["101", "120"], {}, "row 1: .* has a '2'"),
        (jr.CJS(), ["101", "000"], {}, "row 1: this history has no encounter"),
        (jr.CJS(), ["101", "110", "11"], {}, "row 2: .* leading zeros"),
        (jr.CJS(), ["101", "110"], {"durations": [1, 2, 3]}, "3 durations .* 2 intervals"),
        (jr.CJS(), ["101", "110"], {"durations": [1, -1]}, "durations"),
        (jr.CJS(), ["101000", "001100", "000010"], {}, "looks like pairs"),
        (jr.CJS(fixed={"p[year=2]": 0}), ["101", "110"], {}, "row 1: .* next caught in 2"),
        (jr.CJS(fixed={"p": 1}), ["110", "101"], {}, "row 1: .* impossible"),
        (jr.CJS(fixed={"p": 1, "phi": 1}), ["111", "110"], {}, "row 1: .* never met again"),
        (jr.Burnham(fixed={"r": 0}), ["1010", "1001"], {}, "row 1: .* found dead in 2"),
        (jr.Seber(), ["1001", "1100"], {"durations": [1, 2]}, "intervals of one year"),
        (jr.Conditional(), ["1001", "1100"], {}, "Use Seber, Brownie, Multistate, Barker, CJS"),
    ],
)
def test_refusals(model, histories, options, words):
    with pytest.raises(jr.InputError, match=words):
        bound(model, of(*histories, **options))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ I(mass * trend)", "mixes an individual covariate"),
        ("~ I(mass - min(mass))", "calls min"),
        ("~ mass + C(mass)", "also used as a label"),
        ("~ log(mass - 12)", "not a finite number"),
    ],
)
def test_terms_that_birds_cannot_have(formula, words):
    table = pd.DataFrame({"ch": ["110", "101", "100", "011"] * 5, "mass": np.arange(20.0) + 10})
    with pytest.raises(jr.InputError, match=words):
        bound(jr.CJS(formula), jr.read_histories(table))


@pytest.mark.timeout(120)
@pytest.mark.parametrize(
    ("text", "name"), [(INP, "birds.inp"), (CSV, "birds.csv")], ids=["inp", "csv"]
)
def test_damaged_files_are_read_or_refused_clearly(saved, text, name):
    rng, outcomes = random.Random(0), set()
    models = [jr.Burnham(), jr.CJS("~ age"), jr.Seber(), jr.Burnham("~ mass")]
    for number in range(300):
        damaged = bytearray(text.encode())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(damaged))
            new = rng.choice(
                [b"", b"1", b"0", b".", b"-", b" ", b";", b",", b"\n", b"\xff", b"e999"]
            )
            damaged[start : start + rng.choice([0, 1, 1, 8])] = new
        try:
            data = quietly(jr.read_histories, saved(bytes(damaged), name), individual=["mass"])
            assert np.isfinite(bound(models[number % 4], data).start).all()
            outcomes.add("read")
        except jr.InputError as error:
            outcomes.add("refused" if str(error).endswith(".") else str(error))
    assert outcomes == {"read", "refused"}
