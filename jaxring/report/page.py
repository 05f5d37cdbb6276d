"""`write_report`."""

import base64
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from jaxring import Run
from jaxring.data.table import canonical
from jaxring.display import shown
from jaxring.errors import InputError, listed, printable
from jaxring.facade import behind
from jaxring.families.description import Description
from jaxring.families.registry import FAMILIES
from jaxring.inference.fitting.optimum import Progress
from jaxring.inference.results import Result
from jaxring.inference.selection.goodness import C_HATS
from jaxring.io import files
from jaxring.io.tables import as_path, load_table
from jaxring.records.reasons import MEANINGS
from jaxring.report import figures
from jaxring.runs.analysis import MOST_IN_DETAIL
from jaxring.runs.manifest import intervals_in_words
from jaxring.runs.saving import Savable, as_run
from jaxring.runs.settings import Settings

_HERE = Path(__file__).parent
_MARK = b'<meta name="generator" content="jaxring'
_UNFINISHED = "The run is not finished. Repeat its command."
_FIGURES = {
    "loglik": "Log-likelihood {:.3f}",
    "rank": "{} parameters",
    "deviance": "deviance {:.2f}",
    "aicc": "AICc {:.2f}",
    "n_failed": "{:,} replicates failed",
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
    manifest, strata = run.manifest, []
    left_out = None if excluded is None else _excluded(excluded)
    results = behind(run).strata
    for result in results:
        strata.append(_stratum(result, manifest, detail=len(results) <= MOST_IN_DETAIL))
        if progress:
            progress(len(strata), len(results))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["shown"] = _cells
    script = (_HERE / "page.js").read_text(encoding="utf-8")
    page = environment.get_template("page.html").render(
        manifest=manifest,
        intervals=intervals_in_words(manifest),
        command=command or _call(manifest),
        excluded=left_out,
        summary=run.summary.drop(columns=[*manifest["by"], "message"]),
        statuses=run.summary["status"].value_counts().to_dict(),
        overview=figures.of_overview(run),
        strata=strata,
        script=script,
        # The page allows this one script, and fetches nothing.
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with files.writing(path):
        files.write_whole(path, page.encode(errors="backslashreplace"))


def _stratum(result: Result, manifest: Mapping[str, Any], detail: bool) -> dict[str, Any]:
    # What the page says of the data, a single fit's messages may repeat.
    messages = [text for text in result.messages if text not in manifest["input_in_words"]]
    if result.status == "pending":
        messages.append(_UNFINISHED)
    names = {"estimates", "derived", "tests"} | ({"coefficients"} if detail else set())
    tables = {name: result.tables[name].frame() for name in names & result.tables.keys()}
    if result.checks is not None and len(result.checks.labels["check"]):
        # The messages stand among the warnings.
        tables["checks"] = result.checks.frame().drop(columns="message")
    if detail and result.residuals is not None:
        tables["counts"] = _counts(result.residuals.frame())
    wording, numbers = _FIGURES | (_INFLATED if result.c_hat > 1 else {}), result._asdict()
    known = [wording[name].format(numbers[name]) for name in wording if pd.notna(numbers[name])]
    return {
        "name": " / ".join(map(str, result.labels)),
        "result": result,
        "messages": messages,
        "figures": "; ".join(known),
        "verdict": _verdict(result),
        "tables": tables,
        "images": figures.of_estimates(result, _built_in(manifest), detail),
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
    meanings = {reason.name.lower(): words for reason, words in MEANINGS.items()}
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


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows: list[list[str]] = shown(table).to_numpy().tolist()
    return rows
