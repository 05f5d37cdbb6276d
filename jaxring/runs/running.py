"""`run`: fit and bootstrap every stratum, keeping the results as they finish."""

import os
import secrets
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from jaxring.data.dataset import Dataset
from jaxring.errors import InputError, JaxringWarning, listed, warn
from jaxring.families.base import Family
from jaxring.families.bound import Study, Unfit
from jaxring.families.recovery.checks import assumptions
from jaxring.inference.fitting import fit as fitting
from jaxring.inference.fitting.optimum import Information, Progress
from jaxring.inference.intervals.bootstrap import check_options, require_suitable
from jaxring.inference.intervals.replicates import Method
from jaxring.io.files import writing
from jaxring.io.tables import as_path
from jaxring.runs import cluster, parts, requests
from jaxring.runs import folder as folders
from jaxring.runs.analysis import Record
from jaxring.runs.manifest import manifest_of
from jaxring.runs.parts import Part, Stratum
from jaxring.runs.results import Run
from jaxring.runs.settings import Settings


def run(
    model: Family,
    data: Dataset,
    by: str | Sequence[str] = (),
    *,
    min_recoveries: int = 0,
    bootstrap: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    information: Information = "observed",
    method: Literal["direct", "em"] = "direct",
    bootstrap_method: Method = "parametric",
    intervals: Literal["auto", "delta", "profile", "percentile", "bca"] | None = None,
    c_hat: float | Literal["bootstrap", "median", "fletcher"] = 1.0,
    goodness_of_fit: int | None = None,
    derive: str | Sequence[str] = (),
    predict: str | Sequence[str] = (),
    progress: Progress | None = None,
) -> Run:
    """Fit a model to every stratum, and bootstrap each. This is `jaxring fit` as a function.

    Args:
        model: As for `fit`.
        data: As for `fit`.
        by: The grouping columns that define the strata. Without any, the data are fitted whole.
        min_recoveries: A stratum with fewer is listed, and not fitted.
        bootstrap: The number of replicates for each stratum.
        seed: Each stratum's own seed follows from this and its labels. By default it is the one in
            `out`, or else a new one.
        out: A folder that keeps results as they finish. The same call resumes it.
        client: A Dask client, or a scheduler's address. By default this machine does the work.
        information: As for `fit`.
        method: As for `fit`; ``"em"`` only without strata.
        bootstrap_method: The `method` of `bootstrap`.
        intervals: As for `fit` or, with a bootstrap, as for `bootstrap`.
        c_hat: As for `fit`, or the name of an estimate, to give each stratum its own.
        goodness_of_fit: The replicates for each stratum's `goodness_of_fit`; 0 for none.
        derive: Each is ``"life_expectancy"``, ``"survival_to(3)"``, ``"mean_survival"`` or text
            for `derive`.
        predict: Each is a covariate for `predict`, such as ``"frost"`` or ``"frost=0,5,10"``.
        progress: Called with the strata done and their total; for one fit, with the replicates.

    Warns:
        JaxringWarning: Once if any stratum has a message; for one fit, once for each message.
    """
    fitting.check_arguments(model, data, information, method)
    settings = Settings(
        *(information, method, bootstrap, bootstrap_method, seed, intervals),
        *(c_hat, goodness_of_fit, derive, predict),
    ).checked(model)
    warn(data._record_notes)
    columns, strata = _strata(model, data, by, method, min_recoveries)
    studies = [own.study for own in strata if isinstance(own.study, Study)]
    _check_against(settings, studies)
    folder = None if out is None else as_path(out, "out")

    with nullcontext() if folder is None else folders.locked(folder):
        resumed = folder is not None and os.path.lexists(folder / folders.MANIFEST)
        stored = folders.read_manifest(folder) if folder is not None and resumed else {}
        seeds = (seed, stored.get("seed"), secrets.randbits(32))
        seed = next(int(own) for own in seeds if own is not None) if settings.is_random else None
        settings, labels = settings._replace(seed=seed), [own.labels for own in strata]
        version = stored.get("format_version", folders.FORMAT_VERSION)
        if version < 3:
            settings = _as_begun(settings, intervals, model, folder)
        manifest = manifest_of(model, data, columns, labels, settings, int(min_recoveries), studies)
        records = {} if folder is None else _begin(folder, stored, manifest)
        planned = parts.plan(model, strata, settings, version)
        due = [part for part in planned if any(own.number not in records for own in part.strata)]
        _work(due, records, len(strata), folder, client, progress)
        result = Run(stored or manifest, records)
        if folder is not None:
            folders.write_tables(folder, result._tables())

    noted = ["/".join(map(str, own["labels"])) for own in result._records if own["messages"]]
    warn(fitting.about_strata(noted, len(strata)) if columns else records[0]["messages"])
    warn(assumptions(studies))
    return result


def _as_begun(
    settings: Settings, asked: str | None, model: Family, folder: Path | None
) -> Settings:
    """The settings that the same call meant in a run of format 1 or 2."""
    if any(formula.has_caret_as_power for formula in model._formulas.values()):
        raise InputError(
            f"{folder} was begun by a release that read ^ in a formula as an exclusive or, so it "
            "holds another model. Run again into another folder."
        )
    by_default = asked is None and settings.intervals == "auto"
    return settings._replace(intervals="delta") if by_default else settings


def _strata(
    model: Family, data: Dataset, by: str | Sequence[str], method: str, fewest: int
) -> tuple[list[str], list[Stratum]]:
    whole = isinstance(by, Sequence) and not len(by)
    if not isinstance(fewest, Integral) or int(fewest) < 0 or (whole and fewest):
        raise InputError(
            f"The least number of recoveries is given as {fewest!r}. Give a whole number from 0 "
            "up, and only with strata (--by)."
        )
    if whole:
        return [], [Stratum(0, (), data, fitting.study_of(model, data))]
    if method != "direct":
        raise InputError(
            f"The method {method} cannot be used with strata. Leave it out: the direct method "
            "reaches the same optimum."
        )
    columns, jobs = fitting.jobs_by(model, data, by)
    for key, (_, own, _) in list(jobs.items()):
        if 0 < own._found < fewest:
            message = f"There are fewer than {fewest:,} recoveries: {own._found:,.10g}."
            jobs[key] = (model, own, Unfit("too_few_recoveries", message))
    fitting.require_some(jobs)
    return columns, [
        Stratum(number, key, own, study)
        for number, (key, (_, own, study)) in enumerate(jobs.items())
    ]


def _check_against(settings: Settings, studies: Sequence[Study]) -> None:
    """Refuse, before any work is done, what cannot be read and what no stratum can give."""
    checks: list[Callable[[Study], object]] = [
        partial(requests.check, text, kind)
        for kind in ("derive", "predict")
        for text in getattr(settings, kind)
    ]
    if settings.bootstrap:
        rows = max(len(study.design.bounded) for study in studies)
        check_options(settings.bootstrap, settings.seed, settings.bootstrap_method, rows)
        checks.append(
            partial(
                require_suitable, method=settings.bootstrap_method, intervals=settings.intervals
            )
        )
    for check in checks:
        faults = []
        for study in studies:
            try:
                check(study)
                break
            except InputError as fault:
                faults.append(fault)
        else:
            raise faults[0]


def _begin(folder: Path, stored: dict[str, Any], manifest: dict[str, Any]) -> dict[int, Record]:
    """Start a folder or take it up again. Gives the strata that it has already."""
    if not stored:
        folders.write_manifest(folder, manifest)
        return {}
    folders.refuse_other_run(folder, stored, manifest)
    records, damaged = folders.read_records(folder, stored)
    total = len(stored["strata"])
    notes = [f"{folder} holds {len(records):,} of {total:,} strata of this run, which are kept."]
    for path in damaged:
        notes.append(f"{path} is damaged, and is computed again.")
        with writing(path):
            path.unlink()
    changed = [
        f"{name} {stored['versions'].get(name)}"
        for name, own in manifest["versions"].items()
        if stored["versions"].get(name) != own
    ]
    if changed and len(records) < total:
        notes.append(
            f"It was begun with {listed(changed)}. Other versions may draw other replicates, so "
            "the intervals may differ a little from those of an unbroken run."
        )
    warnings.warn(" ".join(notes), JaxringWarning, stacklevel=3)
    return records


def _work(
    due: Sequence[Part],
    records: dict[int, Record],
    total: int,
    folder: Path | None,
    client: Any,
    progress: Progress | None,
) -> None:
    """Add each part to the records, and to the folder, as it finishes."""
    by_replicate = total == 1 and client is None
    if client is None or not due:
        finished = (parts.compute(part, progress if by_replicate else None) for part in due)
    else:
        finished = cluster.compute_on(client, due)
    report = progress if progress and not by_replicate else lambda *_: None
    report(len(records), total)
    with closing(finished):
        for done in finished:
            if folder is not None:
                folders.write_part(folder, done)
            records |= {own["number"]: own for own in done}
            report(len(records), total)
