"""The code in the manual runs, its links lead somewhere, and it names the whole interface."""

import re
from pathlib import Path

import pytest

import jaxring as jr
from tests.support import quietly

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text):
        assert (page.parent / link).exists()
    for code, shown in re.findall(
        r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL
    ):
        quietly(exec, code, names)
        printed = capsys.readouterr().out
        # NumPy may change its random streams, so only the leading digits must agree.
        assert not shown or numbers(printed) == pytest.approx(numbers(shown), abs=0.005)


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text)]


def test_every_public_name_is_documented():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [
        name for name in jr.__all__ if f"`{name}" not in text or not getattr(jr, name).__doc__
    ] == []
