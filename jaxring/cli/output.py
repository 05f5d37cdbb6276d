"""Results as tables and as JSON."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import typer

from jaxring.cli import terminal
from jaxring.data.dataset import Dataset
from jaxring.display import as_text, cut_short, slopes_first
from jaxring.engine.loop import Status
from jaxring.errors import listed
from jaxring.facade import behind
from jaxring.families.registry import footnotes_of, on_supplied
from jaxring.inference.covariances import matrix_of
from jaxring.runs.manifest import intervals_in_words, name_of_stratum, with_names
from jaxring.runs.results import Run, tables_of
from jaxring.runs.stored import plain

if TYPE_CHECKING:
    from jaxring import Trends

_FAILURES = [status.name.lower() for status in Status if status != Status.CONVERGED]
# Results of more strata are not printed if they are in a folder.
_MOST_SHOWN = 50
_MOST_COVARIANCES = 1_000_000


def converged(run: Run) -> bool:
    """Whether every fit that was tried converged."""
    return not run.summary["status"].isin(_FAILURES).any()


def show(run: Run, data: Dataset, as_json: bool, out: Path | None) -> None:
    """Print the result, and each stratum's warnings and notes."""
    brief = out is not None and len(run.summary) > _MOST_SHOWN
    messages, notes = _messages(run), _notes(run)
    if brief and messages:
        terminal.warning(
            f"{len(messages):,} strata have a message in {Path(out or '', 'summary.csv')}."
        )
    elif run.manifest["by"]:
        for message in messages:
            terminal.warning(message)
    for note in [*data.record_bookkeeping, *([] if brief else notes)]:
        terminal.note(note)
    if as_json:
        on_years = [data.years_in_words] if data.years_in_words else []
        footnotes = footnotes_of(run.manifest["model"])
        messages = [*data.record_warnings, *messages, *_assumed(run), *footnotes]
        typer.echo(_as_json(run, messages, [*on_years, *data.record_bookkeeping, *notes]))
        return
    if brief:
        statuses = run.summary["status"].value_counts().rename("strata").reset_index()
        tables = [as_text(statuses), f"The estimates are in {Path(out or '', 'estimates.csv')}."]
    else:
        tables = _in_full(run, out)
    typer.echo(terminal.printable("\n\n".join([_heading(run, data), *tables])))


def _in_full(run: Run, out: Path | None) -> list[str]:
    by, names = run.manifest["by"], run.manifest.get("species_names", {})
    rest = (
        f"All are in {out}." if out else "For all of them, give --out DIR, --report FILE or --json."
    )
    asked = {name: with_names(table, names) for name, table in tables_of(run).items()}
    parts = [asked["summary"].drop(columns=["message", "note"], errors="ignore")]
    parts += slopes_first(asked["coefficients"], asked["estimates"], rest, by)
    parts += footnotes_of(run.manifest["model"])
    for name in ("derived", "tests"):
        if name in asked and len(asked[name]):
            parts += cut_short(asked[name], rest, by) if by else [asked[name]]
    texts = "\n\n".join(part if isinstance(part, str) else as_text(part, None) for part in parts)
    # A heading stands right above its table.
    return [texts.replace(":\n\n", ":\n")]


def _messages(run: Run) -> list[str]:
    by, strata = behind(run)
    if not by:
        return list(strata[0].messages)
    return [
        f"{name_of_stratum(run.manifest, result.labels, '/')}: {' '.join(result.messages)}"
        for result in strata
        if result.messages
    ]


def _notes(run: Run) -> list[str]:
    """Each note once, after the strata that have it unless all do."""
    fitted = [result for result in behind(run).strata if result.estimates is not None]
    warned_of = " ".join(run.manifest["model_in_words"])
    concerned: dict[str, list[str]] = {}
    for result in fitted:
        for note in [*(text for text in result.assumed if text not in warned_of), *result.notes]:
            concerned.setdefault(note, []).append(name_of_stratum(run.manifest, result.labels, "/"))
    return [
        note if len(names) == len(fitted) else f"{listed(names)}: {note}"
        for note, names in concerned.items()
    ]


def _assumed(run: Run) -> list[str]:
    return list(run.checks.query("result == 'assumed'")["message"].unique())


def show_trends(trends: "Trends", data: object, out: Path) -> None:
    """Print the model, the indicator and, unless they are many, the species."""
    parts = [f"Data:       {data!r}"]
    sentences = (textwrap.fill(text, 100, subsequent_indent="  ") for text in trends.model_in_words)
    parts.append("\n".join(sentences))
    for title, table in trends.headlines().items():
        if len(table) <= _MOST_SHOWN:
            parts.append(f"{title}\n{as_text(table, None)}")
    if trends.revisions is not None:
        parts.append(
            f"{len(trends.revisions):,} values have moved by more than their error. They are in "
            f"{out / 'revisions.csv'}."
        )
    parts.append(f"The report is {out / 'report.html'}, and its tables are beside it.")
    typer.echo(terminal.printable("\n\n".join(parts)))


def show_tables(
    heading: str,
    figures: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    titles: Mapping[str, str],
    messages: Sequence[str],
    as_json: bool,
) -> None:
    """Print any other result."""
    if as_json:
        rows = {name: _rows(table) for name, table in tables.items()}
        typer.echo(json.dumps({**figures, **rows, "messages": messages}, allow_nan=False, indent=2))
        return
    known = [
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in figures.items()
        if value is not None
    ]
    parts = []
    for name, table in tables.items():
        pieces = (
            cut_short(table, "For all of them, give --json.") if "parameter" in table else [table]
        )
        texts = [piece if isinstance(piece, str) else as_text(piece, None) for piece in pieces]
        if len(table):
            parts.append("\n".join([titles[name], *texts] if name in titles else texts))
    typer.echo(terminal.printable("\n\n".join([f"{heading}\n{', '.join(known)}", *parts])))


def _heading(run: Run, data: Dataset) -> str:
    lines = [f"Data:       {data!r}"]
    lines += textwrap.wrap(
        f"{data.rules} {data.years_in_words}".strip(),
        100,
        initial_indent=" " * 12,
        subsequent_indent=" " * 12,
    )
    lines.append(f"Model:      {run.manifest['model']}")
    lines += [f"            {sentence}" for sentence in on_supplied(run.manifest["supplied"])]
    lines.append(f"Intervals:  {intervals_in_words(run.manifest)}")
    return "\n".join(lines)


def _as_json(run: Run, messages: list[str], notes: list[str]) -> str:
    """A number that the data cannot give is null."""
    manifest, summary = run.manifest, _rows(run.summary)
    figures = {name: value for name, value in summary[0].items() if name not in ("message", "note")}
    body = {
        "model": manifest["model"],
        "supplied": manifest["supplied"],
        **({"summary": summary} if manifest["by"] else figures),
        **{name: _rows(table) for name, table in tables_of(run).items() if name != "summary"},
    }
    body["covariance"] = _covariances(run, notes)
    if manifest.get("species_names"):
        body["species_names"] = manifest["species_names"]
    if manifest["bootstrap"]:
        body["bootstrap"] = {
            "replicates": manifest["bootstrap"],
            "seed": manifest["seed"],
            "method": manifest["bootstrap_method"],
        }
    body |= {"intervals": manifest["intervals"], "seed": manifest["seed"]}
    return json.dumps(body | {"messages": messages, "notes": notes}, allow_nan=False, indent=2)


def _covariances(run: Run, notes: list[str]) -> Any:
    """Each matrix has the rows of its table. With strata there is one entry for each."""
    by, strata = behind(run)
    entries: list[dict[str, Any]] = [
        dict(zip(by, plain(each.labels), strict=True)) for each in strata
    ]
    for name in ("coefficients", "estimates"):
        sizes = [len(each.covariances[name].block) for each in strata if each.covariances]
        has_room = sum(size**2 for size in sizes) <= _MOST_COVARIANCES
        if not has_room:
            notes.append(f"The covariance of the {name} is too large for --json. --out keeps it.")
        for entry, result in zip(entries, strata, strict=True):
            is_given = has_room and result.covariances
            entry[name] = [*map(plain, matrix_of(result, name).to_numpy())] if is_given else None
    return entries if by else entries[0]


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [dict(zip(row, plain(row.values()), strict=True)) for row in table.to_dict("records")]
