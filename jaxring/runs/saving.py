"""`save`: any result in the format of a run."""

import os

from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.inference.fitting.fit import Stratum, assumptions
from jaxring.inference.fitting.fitted import Fit, Fits, Fitted
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.profile import Profile
from jaxring.io import files
from jaxring.io.tables import as_path
from jaxring.runs import folder as folders
from jaxring.runs.analysis import MOST_IN_DETAIL, fit_and_numbers, in_full
from jaxring.runs.manifest import manifest_of
from jaxring.runs.results import Run, tables_of
from jaxring.runs.settings import Settings

Savable = Fit | Bootstrap | Profile | Fits | Run


def save(result: Savable, folder: str | os.PathLike[str]) -> None:
    """Keep a result in a new folder, in the format of a run. `load` reads it back as a `Run`.

    The folder holds tables and messages, and neither data nor anything that could be run.

    Args:
        result: That of `fit`, `fit_many`, `bootstrap`, `profile`, `sensitivity` or `run`.
        folder: A new or empty one.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.save(fit, "mallards-fit")
    """
    run, path = as_run(result), as_path(folder, "folder")
    with folders.locked(path):
        files.prepare_folder(path, [folders.MANIFEST])
        folders.write_manifest(path, run.manifest)
        finished = {
            n: each for n, each in enumerate(behind(run).strata) if each.status != "pending"
        }
        if finished:
            folders.write_part(path, finished)
        folders.write_tables(path, tables_of(run))


def as_run(result: Savable) -> Run:
    """Any result as a run."""
    if isinstance(result, Run):
        return result
    if not isinstance(result, Fit | Bootstrap | Profile | Fits):
        raise InputError(
            f"A {type(result).__name__} was given. Give the result of fit, fit_many, bootstrap, "
            "profile, sensitivity or run."
        )
    if isinstance(result, Fits):
        whole, detail = behind(result), len(behind(result).strata) <= MOST_IN_DETAIL
        model, data, by, fitted = whole.model, whole.data, whole.by, whole.fits[0]
        strata = [
            in_full(Fit(each), None, detail) if isinstance(each, Fitted) else each
            for each in whole.strata
        ]
    else:
        fitted = fit_and_numbers(result)[0]
        model, data, by = fitted.model, fitted.data, []
        strata = [in_full(result, None, detail=True)._replace(labels=())]
    settings = Settings(
        information=fitted.optimum.errors_from,
        method="direct" if fitted.trace is None else "em",
        intervals="profile" if isinstance(result, Profile) else fitted.intervals,
        c_hat=fitted.optimum.c_hat,
    )
    if isinstance(result, Bootstrap):
        settings = settings._replace(
            bootstrap=len(result.summary),
            bootstrap_method=behind(result).method,
            seed=result.seed,
            intervals="bca" if behind(result).jackknife else "percentile",
        )
    fits = whole.fits if isinstance(result, Fits) else [fitted]
    assumed = assumptions([Stratum(f.labels, f.model, f.data, f.optimum.bound) for f in fits])
    manifest = manifest_of(model, data, by, [each.labels for each in strata], settings, 0, assumed)
    return Run(manifest, dict(enumerate(strata)))
