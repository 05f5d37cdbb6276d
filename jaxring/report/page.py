"""`write_report`."""

import base64
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from jaxring.data.table import canonical
from jaxring.display import shown
from jaxring.errors import InputError, listed, printable
from jaxring.inference.fitting.optimum import Progress
from jaxring.inference.selection.goodness import C_HATS
from jaxring.io import files
from jaxring.io.tables import as_path, load_table
from jaxring.records.reasons import MEANINGS
from jaxring.report import figures
from jaxring.runs import analysis as records
from jaxring.runs.results import Run, table_in
from jaxring.runs.saving import Result, as_run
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
    result: Result,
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
    detail = len(run._records) <= records.MOST_IN_DETAIL
    for record in run._records:
        strata.append(_stratum(record, detail, manifest["input_in_words"]))
        if progress:
            progress(len(strata), len(run._records))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda own: printable(own) if type(own) is str else own,
    )
    environment.filters["shown"] = _cells
    script = (_HERE / "page.js").read_text(encoding="utf-8")
    page = environment.get_template("page.html").render(
        manifest=manifest,
        intervals=run._intervals(),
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


def _stratum(record: records.Record, detail: bool, said: list[str]) -> dict[str, Any]:
    """`said` is what the page says of the data, which a single fit's messages may repeat."""
    messages = [message for message in record["messages"] if message not in said]
    names = ["estimates", "derived", "tests", *["coefficients"] * detail]
    tables = {name: table_in([record], name) for name in names if name in record}
    if record.get("checks", {}).get("check"):
        # The messages stand among the warnings.
        tables["checks"] = table_in([record], "checks").drop(columns="message")
    if detail and "residuals" in record:
        tables["counts"] = _counts(table_in([record], "residuals"))
    wording = _FIGURES | (_INFLATED if record.get("c_hat", 1) != 1 else {})
    return {
        "name": " / ".join(map(str, record["labels"])),
        "record": record,
        "messages": messages + [_UNFINISHED] * (record["status"] == "pending"),
        "figures": "; ".join(
            words.format(record[name])
            for name, words in wording.items()
            if record.get(name) is not None
        ),
        "verdict": _verdict(record),
        "tables": tables,
        "images": figures.of_estimates(record, detail),
        "residuals": figures.of_residuals(record) if detail else [],
    }


def _verdict(record: records.Record) -> str:
    """From the checks and any test by simulation; the pooled chi-square rejects too often."""
    sentences, checks = [], record.get("checks", {"check": [], "result": []})
    results = list(zip(checks["check"], checks["result"], strict=True))
    failed = [check for check, result in results if result == "failed"]
    if failed:
        sentences.append(f"The model fails the check of {listed(failed)}: see the warnings.")
    elif "passed" in checks["result"]:
        sentences.append("The model passes every check that these data allow.")
    chance = record.get("p_value")
    if chance is None or "bootstrap" not in record["tests"]["method"]:
        sentences.append(
            "The pooled chi-square rejects too often on sparse data, and is no verdict. For a test "
            "by simulation, give --goodness-of-fit 1000."
        )
    elif chance >= 0.05:
        sentences.append(f"The test by simulation finds no lack of fit (p = {chance:.3g}).")
    else:
        remedy = " If there is none, widen the errors with --c-hat median."
        sentences.append(
            f"By simulation, the model does not fit (p = {chance:.3g}). Look in the residuals for "
            f"a pattern by age or year.{remedy * (record['c_hat'] == 1)}"
        )
    return " ".join(sentences)


def _counts(cells: pd.DataFrame) -> pd.DataFrame:
    """What the fit used: a row for each cohort, or for each cell of a sample."""
    labels = list(cells.columns[:-4])
    if "ring_year" not in cells:
        return cells[[*labels, "observed"]]
    cohort = labels[: labels.index("ring_year") + 1]
    seen = cells[labels[len(cohort)]].notna()
    totals = cells.assign(ringed=cells["observed"], found=cells["observed"] * seen)
    columns = ["found"] if seen.all() else ["ringed", "found"]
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
    return pd.DataFrame(
        {
            "reason": counts.index,
            "records": counts.to_numpy(),
            "meaning": counts.index.map(meanings),
        }
    )


def _call(manifest: Mapping[str, Any]) -> str | None:
    """The Python that repeats a run."""
    if manifest["by"] == ["fixed_at"]:
        return None
    usual = Settings(derive=[], predict=[])._asdict() | {"by": [], "min_recoveries": 0}
    options = [
        f", {name}={manifest[name]!r}" for name, own in usual.items() if manifest[name] != own
    ]
    return f"jr.run(jr.{manifest['model']}, data{''.join(options)})"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows: list[list[str]] = shown(table).to_numpy().tolist()
    return rows
