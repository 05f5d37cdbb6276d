"""The example for each paper runs, and shows what it says it shows."""

import runpy
from pathlib import Path

from pytest import approx

from tests.support import quietly, row, rows

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return quietly(runpy.run_path, str(EXAMPLES / name))


def test_cave():
    names = run("cave_1977.py")
    alone = names["each_alone"].table.query("age == 0").set_index("cause")["estimate"]
    assert alone["shot"] < 0.25 < 0.6 < alone["found dead"]
    assert list(rows(names["known"], "S")["estimate"]) == approx([0.45, 0.7], abs=0.015)


def test_manly():
    names = run("manly_1981.py")
    assert list(rows(names["gulls"], "S")["estimate"]) == approx([0.70308, 0.80931], abs=1e-5)
    assert names["sampled"].coefficients["se"][0] > names["known"].coefficients["se"][0]
    assert row(names["daphnia"], "mortality", length=0.5)["estimate"] == approx(1.769, abs=5e-4)


def test_kremers():
    names = run("kremers_1984.py")
    assert names["em"].trace[-1] == approx(-5374.5155, abs=1e-4)
    assert all(rows(names["naive"], "S")["estimate"] < [0.75, 0.75, 0.65])
    ratio = row(names["ratios"], "S_ratio", year=3)
    assert ratio["lower"] < 0.7 / 0.8 < ratio["upper"]
