"""Turns a loaded table of records into events. Each distinct cell is interpreted once."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

import duckdb
import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.errors import InputError, listed
from jaxring.records import dates, rings
from jaxring.records.codes import Codes
from jaxring.records.events import ALIVE, DEAD, UNKNOWN, YOUNG, Claim, Events, Finding, Vocabulary
from jaxring.records.layouts import Layout
from jaxring.records.reasons import Reason

_VECTORS = 256
_MOST_DISTINCT = 1_000_000
_RING_FIELDS = ("ring", "original_ring")
_DATE_FIELDS = ("date", "year", "month", "day", "day_code", "ring_year", "ring_month", "ring_day")


class Interpreter:
    """Reads a table that `Cells` loaded, with these `fields`."""

    def __init__(
        self,
        database: duckdb.DuckDBPyConnection,
        table: str,
        layout: Layout,
        fields: Collection[str],
        source: str,
        unit: str,
    ) -> None:
        self._database, self._table, self._layout, self._fields = database, table, layout, fields
        self._source, self._unit = source, unit
        rings.note_replacements(database, table, fields)
        self._texts = {
            field: f"coalesce(\"{field}\", '')"
            for field in fields
            if field not in (*_RING_FIELDS, *_DATE_FIELDS)
        } | self._date_texts()

    def events(
        self,
        codes: Codes,
        vocabulary: Vocabulary,
        date_order: str | None,
        any_ages: bool,
        notes: list[str],
    ) -> Iterator[Events]:
        """Batches of events, whose places are still only lines. Some file may have `any_ages`."""
        if not self._database.table(self._table).shape[0]:
            return
        distinct = {field: self._distinct(field) for field in self._texts}
        self._check(distinct, codes, notes)
        tables = self._meanings(distinct, codes, vocabulary)
        for field in {"date", "ring_date"} & set(distinct):
            spans = self._spans(distinct[field], date_order, notes)
            tables[field] = (field, np.array(spans, dtype=np.int32))
        if "age" not in distinct:
            age = np.full(len(distinct["date"]), UNKNOWN if any_ages else YOUNG, dtype=np.int8)
            tables["age"] = ("date", age)
        numbers = "".join(
            f', enum_code(({text})::"{field} values") as "{field}"'
            for field, text in self._texts.items()
        )
        rows = self._database.cursor().execute(
            f"select line, damaged, ring_head, ring_tail, ring_fault, is_first {numbers} "
            f"from ({rings.with_rings(self._table, self._fields)}) order by line"
        )
        while len(chunk := rows.fetch_df_chunk(_VECTORS)):
            looked_up = {
                name: table[chunk[field].to_numpy()] for name, (field, table) in tables.items()
            }
            yield from self._batches(chunk, looked_up, vocabulary)
        self._database.execute(f"drop table {self._table}")

    def _date_texts(self) -> dict[str, str]:
        def joined(*names: str) -> str:
            parts = [
                f"coalesce(\"{name}\", '')" if name in self._fields else "''" for name in names
            ]
            return " || '|' || ".join(parts)

        if "date" in self._fields:
            return {"date": r"regexp_replace(coalesce(date, ''), '[ T]+\d\d?:\d\d.*', '')"}
        texts = {"date": joined("year", "month", "day" if "day" in self._fields else "day_code")}
        if "ring_year" in self._fields:
            texts["ring_date"] = joined("ring_year", "ring_month", "ring_day")
        return texts

    def _distinct(self, field: str) -> list[str]:
        found = self._database.execute(
            f"select distinct {self._texts[field]} from {self._table} order by 1 limit "
            f"{_MOST_DISTINCT + 1}"
        ).fetchall()
        if len(found) > _MOST_DISTINCT:
            raise InputError(
                f"{self._source} has over {_MOST_DISTINCT:,} different values of {field}, which is "
                "the limit. Check that the right column was named."
            )
        self._database.execute(
            f'create or replace type "{field} values" as enum '
            f"(select distinct {self._texts[field]} from {self._table} order by 1)"
        )
        return [text for (text,) in found]

    def _place(self, field: str, text: str) -> str:
        (line,) = self._database.execute(
            f"select min(line) from {self._table} where {self._texts[field]} = ?", [text]
        ).fetchall()[0]
        return f"{self._source}, {self._unit} {line}"

    def _check(self, distinct: Mapping[str, Sequence[str]], codes: Codes, notes: list[str]) -> None:
        """A column of codes that are not understood needs the user's word, not exclusions."""
        if self._layout.family != "plain":
            return
        for field, meaningless, example in (
            ("condition", "unknown", "alive=N,S"),
            ("age", "unknown", "young=1,3"),
            ("event", "encounter", "ringing=N"),
            ("cause", "other", "shot=10-16"),
            ("release", "normal", "unusual=H,T"),
            ("mark", "ring", "collar=C"),
        ):
            texts = [text for text in distinct.get(field, []) if text]
            strange = [
                text
                for text, label in zip(texts, codes.labels(field, texts), strict=True)
                if label == meaningless != text.casefold() and not codes.is_own(field, text)
            ]
            if not strange or (len(strange) < len(texts) and field in ("event", "cause")):
                continue
            found = (
                f"{self._place(field, strange[0])}: the {field} "
                f"{listed((repr(own[:40]) for own in strange), 8)}"
            )
            remedy = f"Say what each means, as in --code '{field}:{example}'."
            if len(strange) == len(texts) and field in ("condition", "age", "event"):
                raise InputError(f"{found} cannot be understood. {remedy}")
            notes.append(f"{found} was read as {meaningless}. {remedy}")

    def _meanings(
        self, distinct: Mapping[str, Sequence[str]], codes: Codes, vocabulary: Vocabulary
    ) -> dict[str, tuple[str, Column]]:
        """For each thing that a field tells: the field, and its value for each distinct cell."""
        tables: dict[str, tuple[str, Column]] = {}
        for field, texts in distinct.items():
            if field in ("condition", "age", "event", "release"):
                tables[field] = (field, codes.choices(field, texts))
            elif field in ("birds", "replaced"):
                tables[field] = (field, np.array([*map(_whole_number, texts)], dtype=np.int32))
            elif field in ("species", "sex", "cause", "mark"):
                tables[field] = (field, vocabulary[field].numbers(codes.labels(field, texts)))
            elif field in vocabulary:
                tables[field] = (field, vocabulary[field].numbers(texts))
        for field in {"cause", "condition"} & set(distinct):
            if field == "cause" or self._layout.family == "plain":
                tables[f"{field} finding"] = (field, codes.findings(distinct[field]))
        return tables

    def _spans(self, texts: Sequence[str], order: str | None, notes: list[str]) -> list[dates.Span]:
        if "date" in self._fields:
            return dates.from_texts(texts, order, partial(self._place, "date"), notes)
        by_code = "day_code" in self._fields and "day" not in self._fields
        parse: Callable[[str], dates.Span] = (
            dates.from_day_code if by_code else self._layout.parse_date
        )
        return [parse(text) for text in texts]

    def _batches(
        self, chunk: pd.DataFrame, found: Mapping[str, Column], vocabulary: Vocabulary
    ) -> Iterator[Events]:
        zeros = np.zeros(len(chunk), dtype=np.int8)
        totals, quotes_ringing = "birds" in found, "ring_date" in found
        condition = found.get("condition", zeros + ALIVE)
        if "event" in found or totals or quotes_ringing:
            said = (found.get("event", zeros) == 0) & (condition != DEAD) & (not quotes_ringing)
            claim = np.where(said, Claim.YES, Claim.NO)
        else:
            claim = np.where(condition == ALIVE, Claim.IF_FIRST, Claim.NO)
        # The fitting of a new ring shows only that the bird was alive.
        refitted = ~chunk["is_first"].to_numpy(bool, na_value=True) & (claim != Claim.NO)
        birds = found.get("birds", zeros + 1)
        days = [found[name][:, 0] for name in ("date", "ring_date") if name in found]
        fault = np.select(
            [
                chunk["damaged"].to_numpy() | (birds == 0),
                np.min(days, axis=0) == 0,
                found.get("replaced", zeros) > 0,
            ],
            [Reason.DAMAGED_LINE, Reason.BAD_DATE, Reason.REPLACED_RING],
            chunk["ring_fault"].to_numpy(),
        )
        events = {
            **{name: found.get(name, zeros) for name in (*vocabulary, "age")},
            **dict(zip(("day", "before", "after"), found["date"].T, strict=True)),
            "place": chunk["line"].to_numpy(),
            "ring_head": chunk["ring_head"].to_numpy(),
            "ring_tail": chunk["ring_tail"].to_numpy(),
            "claim": np.where(refitted, Claim.NO, claim),
            "condition": np.where(refitted & (condition == UNKNOWN), ALIVE, condition),
            "finding": np.select(
                [
                    refitted & (claim == Claim.YES),
                    found.get("condition finding", zeros) == Finding.RING_ONLY,
                ],
                [Finding.NEW_RING, Finding.RING_ONLY],
                found.get("cause finding", zeros),
            ),
            "fault": fault,
            "unfit": found.get("release", zeros) * Reason.UNUSUAL_RELEASE,
            "birds": np.maximum(birds, 1),
        }
        if quotes_ringing:
            yield events | {
                **dict(zip(("day", "before", "after"), found["ring_date"].T, strict=True)),
                **{"claim": zeros + Claim.YES, "condition": zeros + ALIVE},
                **dict.fromkeys(("birds", "finding", "cause"), zeros),
            }
        yield events


def _whole_number(text: str) -> int:
    """0 if it is none."""
    digits = re.sub(r"(?<=\d)[,' ](?=\d{3}\b)", "", text)
    return int(digits) if re.fullmatch("[0-9]{1,9}", digits) else 0
