"""Slopes first, names for ages and species, and advice that suits Windows."""

import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli import main
from jaxring.display import cut_short, is_slope
from tests import scheme
from tests.support import mallards, quietly

ROOT = Path(__file__).parents[2]


def command(*words):
    return CliRunner().invoke(main.app, [*map(str, words)], catch_exceptions=False)


def test_slopes_come_first_and_long_tables_are_cut_short():
    formulas = ["--S", "~ age * year", "--r", "~ age * trend", "--intervals", "delta"]
    fitted = mallards("~ age * year", "~ age * trend")
    slope = fitted.coefficients.set_index("term").loc["trend", "estimate"]
    for text in (command("fit", "mallards", *formulas).stdout, repr(fitted)):
        assert text.index("Slopes") < text.index(f"{slope:.5f}") < text.index("Estimates:")
    long = pd.concat([fitted.estimates] * 2)
    kept, word = cut_short(long, "See there.")
    assert list(kept["parameter"].value_counts()) == [6, 6]
    assert word == "60 of 72 rows are not shown. See there."
    assert "Slopes" not in repr(mallards())


def test_which_terms_are_slopes():
    slopes = ["trend", "age[T.1]:frost", "young:scale(mass)", "poly(mass, 2)[1]", "I(frost ** 2)"]
    levels = ["Intercept", "age[T.1]:year[T.1964]", "young", "C(site)[T.2]", "site[T.a:b]:new"]
    assert [term for term in slopes + levels if is_slope(term)] == slopes


def test_figures_name_the_ages():
    legend = jr.plot.by_year(mallards("~ age * year")).legends[0]
    assert [text.get_text() for text in legend.get_texts()][:2] == ["first year", "adult"]
    axes = jr.plot.by_age(mallards()).axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["first year", "adult"]
    boot = quietly(jr.bootstrap, mallards(), 200, seed=1)
    assert jr.plot.bootstrap(boot).axes[1].get_title("left") == "S, adult"


def test_species_have_their_names(tmp_path):
    records = scheme.plain([record for record in scheme.scheme()[0] if not record.reason])
    records["Species name"] = records["species"].map({"1320": "Mallard", "4290": "Coot"})
    records.loc[0, "Species name"] = "Malard"
    quietly(jr.tabulate, records, out=tmp_path / "counts")
    options = ["--by", "species", "--S", "~ age", "--r", "~ age", "--out", tmp_path / "run"]
    assert "1320 Mallard" in command("fit", tmp_path / "counts", *options).stdout
    run = jr.load(tmp_path / "run")
    assert list(run.summary["species"].astype(str)) == ["1320", "4290"]
    ticks = jr.plot.strata(run).axes[0].get_yticklabels()
    assert {tick.get_text() for tick in ticks} == {"1320 Mallard", "4290 Coot"}


def test_a_table_that_is_open_elsewhere_is_named(tmp_path, monkeypatch):
    options = ["fit", "mallards", "--S", "~ age", "--r", "~ age", "--out", tmp_path]
    command(*options)
    replace = Path.replace

    def as_on_windows(partial, target):
        if target.name == "estimates.csv":
            raise PermissionError(13, "Access is denied", str(partial), None, str(target))
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    said = command(*options).stderr
    assert f"{tmp_path / 'estimates.csv'} cannot be written to" in said
    assert "open in Excel" in said
    assert "space" not in said


@pytest.mark.skipif(not shutil.which("make") or os.name == "nt", reason="needs make")
def test_the_makefile_knows_the_folders_of_windows():
    words = ["make", "--dry-run", "--always-make", "OS=Windows_NT", "example", "test"]
    commands = subprocess.check_output(words, cwd=ROOT, text=True)
    assert ".venv/Scripts/jaxring" in commands
    assert ".venv/bin" not in commands
