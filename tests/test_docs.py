"""The code in the manual runs, its links lead somewhere, and it names the whole interface."""

import doctest
import re
import runpy
import shlex
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app
from tests.support import TABLES, quietly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for link, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        target = page.parent / link if link else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    monkeypatch.chdir(shutil.copytree(TABLES / "mallards", tmp_path / "work"))
    blocks = re.findall(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    for language, code, shown in blocks:
        if language == "sh":
            for script in re.findall(r"^python (examples/.*)", code, re.MULTILINE):
                runpy.run_path(str(ROOT / script))
            for line in re.findall(r"^jaxring (.*)", code.replace("\\\n", ""), re.MULTILINE):
                command(*shlex.split(line, comments=True))
            continue
        quietly(exec, code, names)
        printed = capsys.readouterr().out
        # NumPy may change its random streams, so only the leading digits must agree.
        assert not shown or numbers(printed) == pytest.approx(numbers(shown), abs=0.005)


def command(name, *words):
    """Run a command that the mallards can serve. Of any other, check the options."""
    group = typer.main.get_command(app)
    group.commands[name].make_context(name, list(words))
    known = name == "datasets" or words[0] in jr.datasets.names() or Path(words[0]).exists()
    if known and not {"causes", "--P"} & set(words):
        result = CliRunner().invoke(app, [name, *words], catch_exceptions=False)
        assert result.exit_code == 0, result.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


MODULES = {"plot": jr.plot.__all__, "datasets": jr.datasets.__all__}
PUBLIC = [name for name in jr.__all__ if name not in MODULES]
PUBLIC += [f"{module}.{name}" for module, names in MODULES.items() for name in names]


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.md"))
    assert sorted(re.findall(r"^::: jaxring\.(.*)", pages, re.MULTILINE)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_a_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = attrgetter(name)(jr).__doc__, {"jr": jr, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert example.examples
    assert quietly(doctest.DocTestRunner(verbose=False).run, example).failed == 0


def test_the_citation_is_of_this_version():
    assert f"version: {jr.__version__}\n" in (ROOT / "CITATION.cff").read_text()
