"""The code in the manual runs, its links lead somewhere, and it names the whole interface."""

import re
import shlex
import shutil
from pathlib import Path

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


def test_every_public_name_is_documented():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [
        name for name in jr.__all__ if f"`{name}" not in text or not getattr(jr, name).__doc__
    ] == []
    plots = (ROOT / "docs/plots.md").read_text(encoding="utf-8")
    assert [name for name in jr.plot.__all__ if f"`{name}(" not in plots] == []
