"""`save`: any result in the format of a run."""

import os
from typing import Any

from jaxring.errors import InputError
from jaxring.inference.fitting.fitted import Fit, Fits
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.profile import Profile
from jaxring.io import files
from jaxring.io.tables import as_path
from jaxring.runs import analysis as records
from jaxring.runs import folder as folders
from jaxring.runs.manifest import manifest_of
from jaxring.runs.results import Run
from jaxring.runs.settings import Settings

Result = Fit | Bootstrap | Profile | Fits | Run


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    """Keep a result in a new folder, in the format of a run. `load` reads it back as a `Run`.

    The folder holds tables and messages, and neither data nor anything that could be run.
    """
    run, path = as_run(result), as_path(folder, "folder")
    with folders.locked(path):
        files.prepare_folder(path, [folders.MANIFEST])
        folders.write_manifest(path, run.manifest)
        finished = [own for own in run._records if own["status"] != "pending"]
        if finished:
            folders.write_part(path, finished)
        folders.write_tables(path, run._tables())


def as_run(result: Result) -> Run:
    """A result as the tables and plain values of a run."""
    if isinstance(result, Run):
        return result
    if not isinstance(result, Fit | Bootstrap | Profile | Fits):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of fit, fit_many, bootstrap, "
            "profile, sensitivity or run."
        )
    strata: dict[tuple[Any, ...], Any] = (
        result._strata if isinstance(result, Fits) else {(): result}
    )
    first = next(iter(result.values())) if isinstance(result, Fits) else result
    fit = first if isinstance(first, Fit) else first._fit
    settings = Settings(
        fit._optimum.errors_from,
        "direct" if fit.trace is None else "em",
        c_hat=fit.c_hat,
        intervals=fit._intervals,
    )
    if isinstance(result, Bootstrap):
        settings = settings._replace(
            bootstrap=len(result._status),
            bootstrap_method=result._method,
            seed=result.seed,
            intervals=result._kind,
        )
    elif isinstance(result, Profile):
        settings = settings._replace(intervals="profile")
    model, data, by = (
        (result._model, result._data, result._by)
        if isinstance(result, Fits)
        else (fit.model, fit._data, [])
    )
    detail = len(strata) <= records.MOST_IN_DETAIL
    found = {
        number: {"number": number, "labels": records.plain(labels)}
        | (
            records.of_result(own, None, detail, detail)
            if isinstance(own, Fit | Bootstrap | Profile)
            else records.of_unfit(own)
        )
        for number, (labels, own) in enumerate(strata.items())
    }
    return Run(manifest_of(model, data, by, strata, settings, 0, [fit._optimum.study]), found)
