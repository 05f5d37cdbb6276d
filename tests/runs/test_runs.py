"""Runs that keep their results, with real processes and a real cluster on loopback."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import jaxring as jr
from jaxring.runs import parts
from tests import birds
from tests.support import quietly

MODEL, REPLICATES, SPECIES = jr.Seber("~ age"), 2000, 14
STORED = Path(__file__).parents[1] / "stored"


@cache
def database():
    tables = [
        birds.deaths(
            [2000] * (4 + n % 2),
            6,
            lambda age, _: 0.4 + 0.3 * (age > 0),
            lambda *_: {"any": (1, 0.1)},
            n,
        )
        for n in range(SPECIES)
    ]
    found, ringed = (
        pd.concat(
            both[table].assign(species=f"s{n:02}", sex="FM"[n % 2]) for n, both in enumerate(tables)
        )
        for table in (0, 1)
    )
    return jr.read(found.query("species != 's03'").drop(columns="cause"), ringed)


def run(out=None, data=None, model=MODEL, **options):
    options = {"bootstrap": REPLICATES, "seed": 1} | options
    return quietly(jr.run, model, data or database(), ["species", "sex"], out=out, **options)


@cache
def local():
    return run()


def assert_same(result):
    for name in ("summary", "estimates", "coefficients"):
        pd.testing.assert_frame_equal(
            getattr(result, name), getattr(local(), name), check_exact=True
        )


@pytest.fixture
def start(tmp_path):
    """Starts Python processes, and leaves none behind."""
    started = []

    def python(*arguments):
        with (tmp_path / f"log{len(started)}").open("w") as log:
            started.append(
                subprocess.Popen(
                    [sys.executable, "-m", *map(str, arguments)],
                    stdout=log,
                    stderr=log,
                )
            )
        return started[-1]

    yield python
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def command(tmp_path):
    database().recoveries.to_csv(tmp_path / "recoveries.csv", index=False)
    database().ringed.to_csv(tmp_path / "ringed.csv", index=False)
    options = ["--S", "~ age", *f"--by species,sex --bootstrap {REPLICATES} --seed 1 --out".split()]
    return ["jaxring", "fit", tmp_path, *options, tmp_path / "run"]


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finished(folder):
    return sorted((folder / "parts").glob("*.json"))


def test_a_run_is_each_stratums_fit_and_bootstrap():
    fits = quietly(jr.fit_many, MODEL, database(), ["species", "sex"])
    pd.testing.assert_frame_equal(local().summary.drop(columns=["n_failed", "seed"]), fits.summary)
    pd.testing.assert_frame_equal(run(bootstrap=None).estimates, fits.estimates)
    assert local().summary["status"][3] == "no_recoveries"
    of_species = local().estimates.query("species == 's05'")
    boot = jr.bootstrap(fits["s05", "M"], REPLICATES, seed=local().summary["seed"][5])
    assert list(of_species["upper"]) == pytest.approx(list(boot.estimates["upper"]))


def test_a_stratum_that_the_model_does_not_suit_is_listed():
    found = database().recoveries.query("species == 's00' or recovery_year < 5")
    model = jr.Seber("~ age", fixed={"S[year=5]": 1})
    summary = run(
        None, jr.read(found, database().ringed, last_year=5), model, bootstrap=None
    ).summary
    assert list(summary["status"][:2]) == ["unsuitable_model", "converged"]
    assert "contradict the data" in summary["message"][0]


def test_strata_with_few_recoveries_can_be_skipped():
    found = database().recoveries.groupby("species")["count"].sum()
    summary = run(bootstrap=None, min_recoveries=700).summary
    skipped = summary.query("status == 'too_few_recoveries'")["species"]
    assert 0 < len(skipped) < len(found)
    assert list(skipped) == list(found.index[found < 700])


def test_a_killed_run_resumes_to_the_same_result(tmp_path, start, command):
    folder, process = tmp_path / "run", start(*command)
    wait_for(lambda: len(finished(folder)) >= 3, process)
    process.send_signal(signal.SIGSTOP)  # Stopped, so that it holds its lock and does not finish.
    with pytest.raises(jr.InputError, match="in use by another run"):
        run(folder)
    process.kill()
    process.wait()
    with pytest.warns(jr.JaxringWarning, match=f"holds only .* of {SPECIES} strata"):
        assert "pending" in set(jr.load(folder).summary["status"])
    kept = {path: path.stat().st_mtime_ns for path in finished(folder)}

    assert start(*command).wait() == 0
    assert_same(jr.load(folder))
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert list(pd.read_csv(folder / "estimates.csv")["lower"]) == pytest.approx(
        list(local().estimates["lower"])
    )


@contextmanager
def full_disk(after):
    synced = iter(range(1000))

    def fsync(_):
        if next(synced) >= after:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        yield


def test_a_full_disk_and_a_damaged_part(tmp_path):
    with full_disk(after=5), pytest.raises(jr.InputError, match=r"No space left.*same command"):
        run(tmp_path)
    assert len(list((tmp_path / "parts").iterdir())) == 4
    finished(tmp_path)[0].write_text('[{"number": 0')
    with pytest.raises(jr.InputError, match="is damaged"):
        jr.load(tmp_path)
    assert_same(run(tmp_path, seed=None))
    assert_same(jr.load(tmp_path))


def test_a_finished_run_is_not_repeated_and_another_is_refused(tmp_path, monkeypatch):
    first = run(tmp_path, bootstrap=200, seed=None)
    monkeypatch.delattr(parts, "compute")
    assert run(tmp_path, bootstrap=200, seed=None).estimates.equals(first.estimates)
    later = jr.read(database().recoveries, database().ringed, last_year=6)
    for options, words in (
        ({"seed": first.manifest["seed"] + 1}, "the seed"),
        ({"bootstrap": 300}, "200 replicates"),
        ({"model": jr.Seber("~ 1")}, "the model Seber"),
        ({"data": later}, "other data"),
    ):
        with pytest.raises(jr.InputError, match=f"holds a different run, with {words}"):
            run(tmp_path, **{"bootstrap": 200, "seed": None} | options)
    (tmp_path / "manifest.json").write_text(json.dumps(first.manifest | {"format_version": 99}))
    with pytest.raises(jr.InputError, match="Upgrade jaxring"):
        jr.load(tmp_path)
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(jr.InputError, match="already exists"):
        run(tmp_path)


def test_a_cluster_gives_the_local_result_when_a_worker_is_killed(tmp_path, start, command):
    card, folder = tmp_path / "scheduler.json", tmp_path / "run"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = start("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", card)
    wait_for(lambda: card.exists() and card.read_text().strip().endswith("}"), scheduler)
    address = json.loads(card.read_text())["address"]
    worker = [
        "dask",
        "worker",
        address,
        *loopback,
        "--no-nanny",
        "--nthreads",
        1,
        "--local-directory",
        tmp_path,
    ]
    doomed, process = start(*worker), start(*command, "--scheduler", address)
    wait_for(lambda: len(finished(folder)) >= 3, process)
    doomed.kill()
    assert len(finished(folder)) < SPECIES
    start(*worker)
    assert process.wait(300) == 0
    assert_same(jr.load(folder))

    from distributed import Client

    informed = jr.Seber("~ age", fixed={"r": (0.1, 0.01)})
    with Client(address, set_as_default=False) as client:
        there = run(model=informed, bootstrap=None, client=client)
    assert there.estimates.equals(run(model=informed, bootstrap=None).estimates)


def test_what_is_no_scheduler():
    for client, words in (
        ("nonsense://x", "No Dask scheduler answers"),
        (8786, "Give a Dask Client"),
    ):
        with pytest.raises(jr.InputError, match=words):
            run(client=client)


@pytest.mark.parametrize("folder", sorted(STORED.glob("*run-*")), ids=lambda folder: folder.name)
def test_runs_stored_by_each_format_version_open_whole(folder, tmp_path):
    stored = jr.load(folder)
    for name in {path.stem for path in folder.glob("*.csv")} - {"recoveries", "ringed"}:
        assert getattr(stored, name).to_csv(index=False) == (folder / f"{name}.csv").read_text()
    jr.write_report(stored, tmp_path / "page.html")
    jr.save(stored, tmp_path / "copy")
    pd.testing.assert_frame_equal(jr.load(tmp_path / "copy").estimates, stored.estimates)


@pytest.mark.parametrize("name", ["run-1", "plain-run-2", "run-3"])
def test_a_run_of_an_earlier_format_is_left_as_it_is(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    finished(folder)[0].unlink()

    def content():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = content()
    data = jr.read(STORED / "run-3" / "recoveries.csv", STORED / "run-3" / "ringed.csv")
    with pytest.raises(jr.InputError, match=r"earlier release.*jaxring\.load.*another folder"):
        jr.run(MODEL, data, "species", out=folder)
    with pytest.warns(jr.JaxringWarning, match="An earlier release began it"):
        assert "pending" in set(jr.load(folder).summary["status"])
    assert content() == before


def test_a_run_of_this_format_is_resumed(tmp_path):
    stored, folder = jr.load(STORED / "run-4"), shutil.copytree(STORED / "run-4", tmp_path / "run")
    finished(folder)[0].unlink()
    asked = {name: stored.manifest[name] for name in ("c_hat", "goodness_of_fit", "derive")}
    data = jr.read(folder / "recoveries.csv", folder / "ringed.csv")
    again = quietly(jr.run, MODEL, data, "species", bootstrap=200, out=folder, **asked)
    pd.testing.assert_frame_equal(again.estimates, stored.estimates, atol=1e-5)
    assert again.manifest["supplied"] == ["r"]


def test_each_stratum_has_a_stream_of_its_own():
    tables = [pd.read_csv(STORED / "run-2" / name) for name in ("recoveries.csv", "ringed.csv")]
    single = [table[table["species"] == tables[0]["species"][0]] for table in tables]

    def limits(*names):
        data = jr.read(
            *(pd.concat(table.assign(species=name) for name in names) for table in single)
        )
        result = quietly(jr.run, MODEL, data, "species", bootstrap=200, seed=1)
        return result.estimates.groupby("species")["lower"].first()

    first, second = limits("a", "b"), limits("b", "c")
    assert first["a"] != first["b"] == pytest.approx(second["b"])
