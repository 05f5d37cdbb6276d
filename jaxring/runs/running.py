"""`run`: fit and bootstrap every stratum, keeping the results as they finish."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from jaxring.data.dataset import Dataset, PublicData
from jaxring.engine.threads import in_parallel
from jaxring.errors import InputError, StrataWarning, listed, warn
from jaxring.facade import behind
from jaxring.families.base import Family
from jaxring.families.bound import BoundModel, Unfit
from jaxring.inference.arguments import check_arguments, check_replicates, seed_or_new
from jaxring.inference.fitting.fit import (
    Stratum,
    assumptions,
    bound_models,
    require_some,
    strata_by,
    whole_stratum,
)
from jaxring.inference.fitting.optimum import Information
from jaxring.inference.fitting.progress import Progress, log_strata_left
from jaxring.inference.intervals.bootstrap import require_suitable
from jaxring.inference.intervals.replicates import Method
from jaxring.inference.results import Result
from jaxring.io.files import writing
from jaxring.io.tables import as_path
from jaxring.runs import cluster, parts, requests
from jaxring.runs import folder as folders
from jaxring.runs.manifest import manifest_of
from jaxring.runs.parts import Part
from jaxring.runs.results import Run, tables_of
from jaxring.runs.settings import Settings


def run(
    model: Family,
    data: PublicData,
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

    Examples:
        >>> tables = jr.datasets.tables("mallards").values()
        >>> data = jr.read(*(pd.concat([t.assign(site=s) for s in "AB"]) for t in tables))
        >>> result = jr.run(jr.Seber(S="~ age", r="~ age"), data, by="site", out="results")
        >>> result.summary["status"].tolist()
        ['converged', 'converged']
    """
    dataset = check_arguments(model, data, information, method)
    settings = Settings(
        information=information,
        method=method,
        bootstrap=bootstrap,
        bootstrap_method=bootstrap_method,
        seed=seed,
        intervals=intervals,
        c_hat=c_hat,
        goodness_of_fit=goodness_of_fit,
        derive=derive,
        predict=predict,
    ).checked(model)
    warn(dataset.record_warnings)
    model, columns, strata = _strata(model, dataset, by, method, min_recoveries)
    _check_against(settings, bound_models(strata))
    folder = None if out is None else as_path(out, "out")
    if folder is not None:
        folders.refuse_earlier_format(folder)

    with nullcontext() if folder is None else folders.locked(folder):
        resumed = folder is not None and os.path.lexists(folder / folders.MANIFEST)
        stored = folders.read_manifest(folder) if folder is not None and resumed else {}
        seed = seed_or_new(stored.get("seed") if seed is None else seed)
        settings = settings._replace(seed=seed if settings.is_random else None)
        labels, fewest = [stratum.labels for stratum in strata], int(min_recoveries)
        manifest = manifest_of(
            model, dataset, columns, labels, settings, fewest, assumptions(strata)
        )
        results = {} if folder is None else _begin(folder, stored, manifest)
        planned = parts.plan(strata, settings)
        due = [part for part in planned if part.strata.keys() - results.keys()]
        _work(due, results, len(strata), folder, client, progress)
        finished = Run(stored or manifest, results)
        if folder is not None:
            folders.write_tables(folder, tables_of(finished))

    if columns:
        warn(behind(finished).about_messages(), StrataWarning)
    else:
        warn(results[0].messages)
    warn(assumptions(strata))
    return finished


def _strata(
    model: Family, data: Dataset, by: str | Sequence[str], method: str, fewest: int
) -> tuple[Family, list[str], list[Stratum]]:
    whole = isinstance(by, Sequence) and not len(by)
    if not isinstance(fewest, Integral) or int(fewest) < 0 or (whole and fewest):
        raise InputError(
            f"The least number of recoveries is given as {fewest!r}. Give a whole number from 0 "
            "up, and only with strata (--by)."
        )
    if whole:
        stratum = whole_stratum(model, data)
        return stratum.model, [], [stratum]
    if method != "direct":
        raise InputError(
            f"The method {method} cannot be used with strata. Leave it out: the direct method "
            "reaches the same optimum."
        )
    model, columns, strata = strata_by(model, data, by)
    for number, stratum in enumerate(strata):
        if 0 < stratum.data.found < fewest:
            message = f"There are fewer than {fewest:,} recoveries: {stratum.data.found:,.10g}."
            strata[number] = stratum._replace(bound=Unfit("too_few_recoveries", message))
    require_some(strata)
    return model, columns, strata


def _check_against(settings: Settings, models: Sequence[BoundModel]) -> None:
    """Refuse, before any work is done, what cannot be read and what no stratum can give."""
    checks: list[Callable[[BoundModel], object]] = [
        partial(requests.check, text, kind)
        for kind in ("derive", "predict")
        for text in getattr(settings, kind)
    ]
    if settings.bootstrap:
        rows = max(len(bound.design.bounded) for bound in models)
        check_replicates(settings.bootstrap, settings.seed, settings.bootstrap_method, rows)
        method, intervals = settings.bootstrap_method, settings.intervals
        checks.append(partial(require_suitable, method=method, intervals=intervals))
    for check in checks:
        faults = []
        for bound in models:
            try:
                check(bound)
                break
            except InputError as fault:
                faults.append(fault)
        else:
            raise faults[0]


def _begin(folder: Path, stored: dict[str, Any], manifest: dict[str, Any]) -> dict[int, Result]:
    """Start a folder or take it up again. Gives the strata that it has already."""
    if not stored:
        folders.write_manifest(folder, manifest)
        return {}
    folders.refuse_other_run(folder, stored, manifest)
    results, damaged = folders.read_results(folder, stored)
    total = len(stored["strata"])
    notes = [f"{folder} holds {len(results):,} of {total:,} strata of this run, which are kept."]
    for path in damaged:
        notes.append(f"{path} is damaged, and is computed again.")
        with writing(path):
            path.unlink()
    then, now = stored["versions"], manifest["versions"]
    changed = [f"{name} {then.get(name)}" for name in now if then.get(name) != now[name]]
    if changed and len(results) < total:
        notes.append(
            f"It was begun with {listed(changed)}. Other versions may draw other replicates, so "
            "the intervals may differ a little from those of an unbroken run."
        )
    warn([" ".join(notes)], depth=2)
    return results


def _work(
    due: Sequence[Part],
    results: dict[int, Result],
    total: int,
    folder: Path | None,
    client: Any,
    progress: Progress | None,
) -> None:
    """Add each part to the results, and to the folder, as it finishes."""
    by_replicate = total == 1 and client is None
    if by_replicate or not due:
        finished = (parts.compute(part, progress) for part in due)
    elif client is None:
        finished = in_parallel(parts.compute, due)
    else:
        finished = cluster.compute_on(client, due)
    strata = {number: stratum for part in due for number, stratum in part.strata.items()}
    labels = {n: each.labels for n, each in strata.items() if isinstance(each.bound, BoundModel)}

    def report() -> None:
        log_strata_left([labels[number] for number in labels if number not in results])
        if progress and not by_replicate:
            progress(len(results), total)

    report()
    with closing(finished):
        for done in finished:
            if folder is not None:
                folders.write_part(folder, done)
            results |= done
            report()
