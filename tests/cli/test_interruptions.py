"""A command that is stopped or hindered says so once, and leaves nothing behind."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import pytest

import jaxring as jr
from jaxring.io import counts_folder, files, sql
from jaxring.records import excluded
from tests.support import quietly

RECORDS = pd.DataFrame({"ring": ["A1", "A2", "A1"], "age": "adult"})
RECORDS["date"] = ["2001-06-01", "2001-06-02", "2002-11-30"]
RECORDS["condition"] = ["alive", "alive", "dead"]
WHOLE = {"excluded.csv", "years.csv", "counts.json", "ringed.csv", "recoveries.csv"}


def tabulate(out, **options):
    return quietly(jr.tabulate, RECORDS, out=out, last_year=2002, **options)


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def command(*words, **options):
    words = [sys.executable, "-m", "jaxring", *words]
    return subprocess.run(words, stderr=subprocess.PIPE, text=True, check=False, **options)


def test_a_second_command_on_one_folder_is_refused(tmp_path):
    with counts_folder.claimed(tmp_path), pytest.raises(jr.InputError, match="in use by another"):
        tabulate(tmp_path)
    tabulate(tmp_path)
    assert names_in(tmp_path) == WHOLE


def test_an_interrupt_within_the_database(tmp_path, monkeypatch):
    def interrupted(*_):
        raise RuntimeError("Query interrupted")

    monkeypatch.setattr(excluded, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tabulate(tmp_path / "counts")
    assert not names_in(tmp_path)


def test_a_rerun_clears_what_a_killed_command_left(tmp_path, monkeypatch):
    out, scratch = tmp_path / "counts", tmp_path / "scratch"
    (out / ".partial1").mkdir(parents=True)
    for name in (".partial1/recoveries.csv", "excluded.csv", "years.csv"):
        (out / name).write_text("left over")
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with sql.connect() as (_, in_use):
        abandoned = in_use.with_name(f"{in_use.name}x")
        abandoned.mkdir()
        for folder in (abandoned, in_use):
            (folder / files.LOCK).touch()
            os.utime(folder / files.LOCK, (time.time() - 60,) * 2)
        tabulate(out)
        assert names_in(scratch) == {in_use.name}
    assert names_in(out) == WHOLE


def test_earlier_counts_are_never_cleared(tmp_path):
    tabulate(tmp_path)
    with pytest.raises(jr.InputError, match="already exists"):
        tabulate(tmp_path)
    assert names_in(tmp_path) == WHOLE


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="There is no device that is full")
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        ran = command("datasets", stdout=full)
    assert ran.returncode == 2
    assert ran.stderr.startswith("Error: The output cannot be written: No space left")
    assert ran.stderr.count("\n") == 1


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has no cache")
def test_a_damaged_entry_of_the_cache_is_replaced():
    def notes():
        words = ["fit", "herons", "--S", "~ 1", "--intervals", "delta"]
        ran = command(*words, stdout=subprocess.DEVNULL, env=environment)
        assert ran.returncode == 0
        return [line for line in ran.stderr.splitlines() if "cache" in line]

    with tempfile.TemporaryDirectory() as home:
        environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
        environment["XDG_CACHE_HOME"] = home
        assert not notes()
        entries = list(Path(home).glob("jaxring/*/*-cache"))
        assert entries
        for entry in entries:
            entry.write_bytes(entry.read_bytes()[:100])
        assert len(notes()) == 1
        assert not notes()
