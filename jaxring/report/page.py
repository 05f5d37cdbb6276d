"""`write_report`."""

import base64
import gzip
import json
import os
from collections.abc import Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from jaxring import Run
from jaxring.data.table import canonical
from jaxring.display import is_slope
from jaxring.errors import InputError, listed
from jaxring.facade import behind
from jaxring.families.description import Description
from jaxring.families.registry import FAMILIES, MEANINGS
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.results import Result
from jaxring.inference.selection.goodness import C_HATS
from jaxring.io import files
from jaxring.io.tables import as_path, load_table
from jaxring.plot.words import classes_in
from jaxring.records import reasons as all_reasons
from jaxring.report import figures
from jaxring.report.grids import Grid, grid_of
from jaxring.report.overview import leading_estimates
from jaxring.report.privacy import file_name
from jaxring.report.sketch import sketch
from jaxring.report.templates import digest_of, environment_for
from jaxring.runs.analysis import MOST_IN_DETAIL
from jaxring.runs.folder import how_to_finish
from jaxring.runs.manifest import intervals_in_words, name_of_stratum
from jaxring.runs.saving import Savable, as_run
from jaxring.runs.settings import Settings

_HERE = Path(__file__).parent
_MARK = b'<meta name="generator" content="jaxring'
_FIGURES = {
    "loglik": "Log-likelihood {:.3f}",
    "rank": "{} parameters",
    "deviance": "deviance {:.2f}",
    "aicc": "AICc {:.2f}",
    "n_failed": "{:,} replicates failed",
    "seed": "seed {}",
    **{f"c_hat_{name}": f"{name} c-hat {{:.2f}}" for name in C_HATS},
}
_INFLATED = {"c_hat": "errors allow for a c-hat of {:.3f}", "qaicc": "QAICc {:.2f}"}


def write_report(
    result: Savable,
    path: str | os.PathLike[str],
    *,
    excluded: str | os.PathLike[str] | pd.DataFrame | None = None,
    progress: Progress | None = None,
) -> None:
    """Write one HTML page that needs no other file: data, model, estimates, plots and warnings.

    Args:
        result: That of `fit`, `fit_many`, `bootstrap`, `profile`, `sensitivity`, `run` or `load`.
        path: The file. An earlier report is replaced, and any other file is left alone.
        excluded: The records that `tabulate` left out: its table, or its excluded.csv.
        progress: Called now and then with the number of strata done and their total.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> jr.write_report(fit, "mallards.html")
    """
    run, file = as_run(result), as_path(path, "path")
    prepare(file)
    write_page(run, file, excluded, None, progress)


def prepare(path: Path) -> None:
    """Make sure, before any work is done, that the report can be written."""
    replaceable = False
    if path.is_file():
        with files.writing(path), path.open("rb") as file:
            replaceable = _MARK in file.read(500)
    files.prepare_folder(path.parent, [] if replaceable else [path.name])


def write_page(
    run: Run, path: Path, excluded: Any, command: str | None, progress: Progress | None
) -> None:
    """The same with the command that made the run, if one did."""
    manifest, results = run.manifest, behind(run).strata
    left_out = None if excluded is None else _excluded(excluded)
    environment = environment_for(manifest["input"])
    parts: Any = environment.get_template("parts.html").module
    strata, detail = [], len(results) <= MOST_IN_DETAIL
    for result in results:
        strata.append(_stratum(result, run, detail))
        if progress:
            progress(len(strata), len(results))
    # Many strata would make a page that is slow to open, so each is unpacked when it is wanted.
    sections = [] if detail else [str(parts.section(stratum)) for stratum in strata]
    packed = gzip.compress(json.dumps(sections).encode(), compresslevel=6, mtime=0)
    script = (_HERE / "page.js").read_text(encoding="utf-8")
    page = environment.get_template("page.html").render(
        manifest=manifest,
        title=_title(run),
        intervals=intervals_in_words(manifest),
        command=command or _call(manifest),
        excluded=None if left_out is None else grid_of(left_out),
        left_out=None if left_out is None else left_out["records"].sum(),
        leading=leading_estimates(results, classes_in(manifest["model"])),
        summary=grid_of(run.summary, *manifest["by"], "message", "note", "model", "seed"),
        statuses=run.summary["status"].value_counts().to_dict(),
        overview=figures.of_overview(run),
        strata=strata,
        packed="" if detail else base64.b64encode(packed).decode(),
        script=script,
        script_digest=digest_of(script),
    )
    with files.writing(path):
        files.write_whole(path, page.encode(errors="backslashreplace"))


def _title(run: Run) -> str:
    """Such as "Annual survival and reporting rate by species, from recoveries.csv"."""
    family, by = _built_in(run.manifest), run.manifest["by"]
    estimated = run.estimates.query("flag != 'fixed'")["parameter"].unique()
    known = {name: each.meaning for name, each in family.by_name.items()} if family else MEANINGS
    what = listed([known[name] for name in estimated if known.get(name)], 7) or "estimates"
    strata = f" by {listed(by)}" if by and by != ["fixed_at"] else ""
    return f"{what[0].upper()}{what[1:]}{strata}, from {file_name(run.manifest['input'])}"


def _stratum(result: Result, run: Run, detail: bool) -> dict[str, Any]:
    manifest = run.manifest
    # What the page says of the data, a single fit's messages may repeat.
    messages = [text for text in result.messages if text not in manifest["input_in_words"]]
    said_elsewhere = [*messages, *manifest["input_in_words"]]
    if result.status == "pending":
        messages.append(f"The run is not finished. {how_to_finish(manifest)}")
    names = {"estimates", "coefficients", "derived", "tests", "checks"} & result.tables.keys()
    # The checks' messages stand among the warnings.
    tables = {name: grid_of(result.tables[name].named(), "message") for name in names}
    if "coefficients" in tables:
        headings, rows, flagged = tables["coefficients"]
        chosen = [is_slope(term) for term in result.tables["coefficients"].labels.get("term", ())]
        tables["slopes"] = Grid(headings, [*compress(rows, chosen)], [*compress(flagged, chosen)])
    if detail and result.residuals is not None:
        tables["counts"] = grid_of(_counts(result.residuals.frame()))
    wording, numbers = _FIGURES | (_INFLATED if result.c_hat > 1 else {}), result._asdict()
    known = [wording[name].format(numbers[name]) for name in wording if pd.notna(numbers[name])]
    quick = None
    if not detail and result.status == "converged":
        quick = sketch(result.tables["estimates"], classes_in(manifest["model"]))
    return {
        "name": name_of_stratum(manifest, result.labels, " / "),
        "result": result,
        "messages": messages,
        "notes": [text for text in result.all_said() if text not in said_elsewhere],
        "own_model": result.model if result.model != manifest["model"] else None,
        "figures": "; ".join(known),
        "verdict": _verdict(result),
        "tables": {name: table for name, table in tables.items() if table.rows},
        "sketch": quick,
        "images": figures.of_estimates(result, _built_in(manifest), run) if detail else [],
        "residuals": figures.of_residuals(result) if detail else [],
    }


def _built_in(manifest: Mapping[str, Any]) -> Description | None:
    """A run's family, unless it is a user's own."""
    return FAMILIES.get(manifest["model"].partition("(")[0])


def _verdict(result: Result) -> str:
    """From the checks and any test by simulation; the pooled chi-square rejects too often."""
    sentences, chance = [], result.p_value
    if result.checks is not None:
        outcomes = result.checks.columns["result"]
        if "failed" in outcomes:
            failed = listed(result.checks.labels["check"][outcomes == "failed"])
            sentences.append(f"The model fails the check of {failed}: see the warnings.")
        elif "passed" in outcomes:
            sentences.append("The model passes every check that these data allow.")
    simulated = result.tests is not None and "bootstrap" in result.tests.columns["method"]
    if chance is None or pd.isna(chance) or not simulated:
        sentences.append(
            "The pooled chi-square rejects too often on sparse data, and is no verdict. For a test "
            "by simulation, give --goodness-of-fit 1000."
        )
    elif chance >= 0.05:
        sentences.append(f"The test by simulation finds no lack of fit (p = {chance:.3g}).")
    else:
        remedy = (
            " If there is none, widen the errors with --c-hat median." if result.c_hat == 1 else ""
        )
        sentences.append(
            f"By simulation, the model does not fit (p = {chance:.3g}). Look in the residuals for "
            f"a pattern by age or year.{remedy}"
        )
    return " ".join(sentences)


def _counts(cells: pd.DataFrame) -> pd.DataFrame:
    """What the fit used: a row for each cohort, or for each cell of a sample."""
    labels = list(cells.columns[:-4])
    year = next((name for name in ("ring_year", "release_year") if name in cells), None)
    if year is None:
        return cells[[*labels, "observed"]]
    cohort, marked = (
        labels[: labels.index(year) + 1],
        "ringed" if year == "ring_year" else "released",
    )
    seen = cells[labels[len(cohort)]].notna()
    # Individual covariates would give every bird a row.
    cohort = [name for name in cohort if pd.api.types.infer_dtype(cells[name]) != "floating"]
    totals = cells.assign(**{marked: cells["observed"]}, found=cells["observed"] * seen)
    columns = ["found"] if seen.all() else [marked, "found"]
    table = totals.groupby(cohort, dropna=False, sort=False)[columns].sum().reset_index()
    return table.assign(**{name: table[name].map("{:,.10g}".format) for name in columns})


def _excluded(source: Any) -> pd.DataFrame:
    """How many records each reason took."""
    table = load_table(source, "excluded", [])
    if "reason" not in table:
        raise InputError(
            f"{table.source} has no column reason. Give the table, or the excluded.csv, that "
            "`tabulate` made."
        )
    counts = table.column("reason").map(canonical).value_counts()
    meanings = {reason.name.lower(): words for reason, words in all_reasons.MEANINGS.items()}
    reasons = pd.DataFrame({"reason": counts.index, "records": counts.to_numpy()})
    return reasons.assign(meaning=counts.index.map(meanings))


def _call(manifest: Mapping[str, Any]) -> str | None:
    """The Python that repeats a run."""
    if manifest["by"] == ["fixed_at"]:
        return None
    usual = Settings(derive=[], predict=[])._asdict() | {"by": [], "min_recoveries": 0}
    options = [f", {name}={manifest[name]!r}" for name in usual if manifest[name] != usual[name]]
    model = f"jr.{manifest['model']}" if _built_in(manifest) else manifest["model"]
    return f"jr.run({model}, data{''.join(options)})"
