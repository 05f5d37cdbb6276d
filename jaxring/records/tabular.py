"""Turns a loaded table of records into events. Each distinct cell is interpreted once."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

import duckdb
import numpy as np
import pandas as pd

from jaxring.data.cohorts import Column
from jaxring.errors import InputError, listed
from jaxring.records import dates
from jaxring.records.codes import Codes
from jaxring.records.events import ALIVE, DEAD, UNKNOWN, Claim, Events, Finding, Vocabulary
from jaxring.records.layouts import Layout
from jaxring.records.reasons import Reason

_VECTORS = 256
_LONGEST_CHAIN = 10
_MOST_DISTINCT = 1_000_000
_RING_FIELDS = ("ring", "original_ring")
_DATE_FIELDS = ("date", "year", "month", "day", "day_code", "ring_year", "ring_month", "ring_day")


class Interpreter:
    """Reads the table ``cells``, which has these `fields`."""

    def __init__(
        self,
        database: duckdb.DuckDBPyConnection,
        layout: Layout,
        fields: Collection[str],
        source: str,
        unit: str,
    ) -> None:
        self._database, self._layout, self._fields = database, layout, fields
        self._source, self._unit = source, unit
        self._texts = {
            field: f"coalesce(\"{field}\", '')"
            for field in fields
            if field not in (*_RING_FIELDS, *_DATE_FIELDS)
        } | self._date_texts()

    def events(
        self, codes: Codes, vocabulary: Vocabulary, date_order: str | None, notes: list[str]
    ) -> Iterator[Events]:
        """Batches of events, whose places are still only lines."""
        if not self._database.table("cells").shape[0]:
            return
        distinct = {field: self._distinct(field) for field in self._texts}
        self._check(distinct, codes, notes)
        tables = self._meanings(distinct, codes, vocabulary, date_order)
        numbers = "".join(
            f', enum_code(({text})::"{field} values") as "{field}"'
            for field, text in self._texts.items()
        )
        rows = self._database.cursor().execute(
            f"select line, damaged, {self._ring_words()} {numbers} from ({self._with_rings()}) "
            "order by line"
        )
        while len(chunk := rows.fetch_df_chunk(_VECTORS)):
            looked_up = {
                name: table[chunk[field].to_numpy()] for name, (field, table) in tables.items()
            }
            yield from self._batches(chunk, looked_up, vocabulary)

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
            f"select distinct {self._texts[field]} from cells order by 1 limit {_MOST_DISTINCT + 1}"
        ).fetchall()
        if len(found) > _MOST_DISTINCT:
            raise InputError(
                f"{self._source} has over {_MOST_DISTINCT:,} different values of {field}, which is "
                "the limit. Check that the right column was named."
            )
        self._database.execute(
            f'create or replace type "{field} values" as enum '
            f"(select distinct {self._texts[field]} from cells order by 1)"
        )
        return [text for (text,) in found]

    def _place(self, field: str, text: str) -> str:
        (line,) = self._database.execute(
            f"select min(line) from cells where {self._texts[field]} = ?", [text]
        ).fetchall()[0]
        return f"{self._source}, {self._unit} {line}"

    def _check(self, distinct: Mapping[str, Sequence[str]], codes: Codes, notes: list[str]) -> None:
        """A column of codes that are not understood needs the user's word, not exclusions."""
        if self._layout.family != "plain":
            return
        if "age" not in distinct:
            notes.append(f"{self._source} has no column 'age', so all birds count as ringed young.")
        for field, meaningless, example in (
            ("condition", "unknown", "alive=N,S"),
            ("age", "unknown", "young=1,3"),
            ("event", "encounter", "ringing=N"),
            ("cause", "other", "shot=10-16"),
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
            if len(strange) == len(texts) and field != "cause":
                raise InputError(f"{found} cannot be understood. {remedy}")
            notes.append(f"{found} was read as {meaningless}. {remedy}")

    def _meanings(
        self,
        distinct: Mapping[str, Sequence[str]],
        codes: Codes,
        vocabulary: Vocabulary,
        date_order: str | None,
    ) -> dict[str, tuple[str, Column]]:
        """For each thing that a field tells: the field, and its value for each distinct cell."""
        tables: dict[str, tuple[str, Column]] = {}
        for field, texts in distinct.items():
            if field in ("date", "ring_date"):
                tables[field] = (field, np.array(self._spans(texts, date_order), dtype=np.int32))
            elif field in ("condition", "age", "event", "release"):
                tables[field] = (field, codes.choices(field, texts))
            elif field in ("birds", "replaced"):
                whole = [own.isascii() and own.isdigit() and len(own) < 10 for own in texts]
                values = [int(own) if sound else 0 for own, sound in zip(texts, whole, strict=True)]
                tables[field] = (field, np.array(values, dtype=np.int32))
            else:
                labels = texts
                if field == "species" and self._layout.family != "plain":
                    labels = [own.zfill(4) if own.isdigit() else own for own in texts]
                if field in ("species", "sex", "cause", "mark"):
                    labels = codes.labels(field, labels)
                tables[field] = (field, vocabulary[field].numbers(labels))
        for field in {"cause", "condition"} & set(distinct):
            if field == "cause" or self._layout.family == "plain":
                tables[f"{field} finding"] = (field, codes.findings(distinct[field]))
        return tables

    def _spans(self, texts: Sequence[str], order: str | None) -> list[dates.Span]:
        if "date" in self._fields:
            return dates.from_texts(texts, order, partial(self._place, "date"))
        by_code = "day_code" in self._fields and "day" not in self._fields
        parse: Callable[[str], dates.Span] = (
            dates.from_day_code if by_code else self._layout.parse_date
        )
        return [parse(text) for text in texts]

    def _with_rings(self) -> str:
        """The cells, with `worn` for the ring in the record and `first` for the bird's first."""

        def plain(field: str) -> str:
            cell = f'"{field}"' if field in self._fields else "null"
            text = rf"upper(regexp_replace({cell}, '[\s.-]', '', 'g'))"
            # A spreadsheet drops the leading zeros of a number.
            return rf"nullif(regexp_replace({text}, '^0+(\d+)$', '\1'), '')"

        rings = f"select *, {plain('ring')} as worn, {plain('original_ring')} as stated from cells"
        if "original_ring" not in self._fields:
            return f"select *, worn as first from ({rings})"
        self._database.execute(
            f"create or replace table renamed as select worn, min(stated) as first from ({rings}) "
            "where worn != stated group by worn"
        )
        for _ in range(_LONGEST_CHAIN.bit_length()):
            self._database.execute(
                "update renamed set first = earlier.first from renamed as earlier "
                "where renamed.first = earlier.worn"
            )
        return (
            f"select own.*, coalesce(renamed.first, own.worn, stated) as first from ({rings}) "
            "as own left join renamed on own.worn = renamed.worn"
        )

    def _ring_words(self) -> str:
        if "ring" not in self._fields:
            return "0::ubigint as ring_head, 0::ubigint as ring_tail, 0 as ring_fault, true as own"
        scheme = "coalesce(upper(scheme) || ' ', '') || " if "scheme" in self._fields else ""
        ring = f"({scheme}coalesce(first, ''))"

        def word(start: int) -> str:
            ascii = f"regexp_replace(substr({ring}, {start}, 8), '[^ -~]', '?', 'g')"
            return f"('0x' || hex(rpad({ascii}, 8, ' ')))::ubigint"

        return f"""{word(1)} as ring_head,
            if(regexp_full_match({ring}, '[ -~]{{0,16}}'), {word(9)},
                md5_number_lower({ring}) | 255) as ring_tail,
            case when first is null or first in ('NA', 'N/A', '?') then {Reason.NO_RING}
                when regexp_matches(first, 'TEST|DUMMY|^0$') then {Reason.TEST_RING}
                else 0 end as ring_fault,
            worn is null or worn = first as own"""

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
        refitted = ~chunk["own"].to_numpy(bool, na_value=True) & (claim != Claim.NO)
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
            "birds": birds,
        }
        if quotes_ringing:
            yield events | {
                **dict(zip(("day", "before", "after"), found["ring_date"].T, strict=True)),
                **{"claim": zeros + Claim.YES, "condition": zeros + ALIVE},
                **dict.fromkeys(("birds", "finding", "cause"), zeros),
            }
        yield events
