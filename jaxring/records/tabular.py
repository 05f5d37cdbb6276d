"""Turns a table of records into events. Each distinct cell is interpreted once."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from jaxring.arrays import Column
from jaxring.errors import InputError, listed
from jaxring.records import dates, rings
from jaxring.records.cells import Cells
from jaxring.records.codes import Codes
from jaxring.records.events import (
    ALIVE,
    DEAD,
    SPECIES_NAME,
    UNKNOWN,
    Age,
    Claim,
    Events,
    Finding,
    select,
)
from jaxring.records.headers import DATE_PARTS
from jaxring.records.meanings import Meanings, Role
from jaxring.records.options import Options
from jaxring.records.reasons import Reason

# In a row that has both a ringing and an encounter, these belong to the encounter.
_OF_ENCOUNTER = (
    *("condition", "unwell", "ring_only", "cause", "finding", "found", "undated", "event"),
    *("inaccurate", "days_before", "days_after", "ringed_before", "new_ring"),
    *("reading", "reading_event", "removed", "ring_removed"),
)
# For each field of codes: the label of a code that is not known, and an example of --code.
_CHECKED = {
    "condition": ("unknown", "alive=N,S"),
    "age": ("unknown", "young=1,3"),
    "event": ("encounter", "ringing=N"),
    "cause": ("other", "shot=10-16"),
    "release": ("normal", "unusual=H,T"),
    "mark": ("ring", "collar=C"),
    "accuracy": ("sharp", "vague=6-9"),
}


class Interpreter:
    """Reads one table.

    Args:
        role: What its rows hold, if they have only a `date`.
        all_young: Whether no file gives ages.
        by_scheme: Whether every file gives schemes, so that a bird is its scheme and its ring.
    """

    def __init__(
        self,
        cells: Cells,
        meanings: Meanings,
        aliases: rings.Aliases,
        options: Options,
        *,
        role: Role,
        all_young: bool,
        by_scheme: bool,
    ) -> None:
        self._cells, self._meanings, self._aliases = cells, meanings, aliases
        self._header, self._texts, self._options = cells.header, cells.texts, options
        self._role, self._all_young, self._by_scheme = role, all_young, by_scheme
        self._has_years_alone = False

    def events(self, notes: list[str]) -> Iterator[Events]:
        """Batches of events, whose places are still only lines."""
        for field in _CHECKED:
            if field in self._texts and self._header.coding(field) == "plain":
                self._check(field, Codes("plain", self._options.codes), notes)
        fields = [field for field in self._texts if field not in (*DATE_PARTS, SPECIES_NAME)]
        tables = {field: self._interpret(field) for field in fields}
        spans = self._spans(notes)
        schemes = np.array([*map(rings.prefix, self._texts.get("scheme", []))], dtype=bytes)
        for rows, numbers in self._cells.rows():
            told = {
                name: table.take(numbers[field])
                for field, by_name in tables.items()
                for name, table in by_name.items()
            }
            if {"species", SPECIES_NAME} <= numbers.keys():
                codes, names = (self._texts[field] for field in ("species", SPECIES_NAME))
                pairs = numbers["species"].astype(np.int64) * len(names) + numbers[SPECIES_NAME]
                for pair, count in zip(*np.unique(pairs, return_counts=True), strict=True):
                    code, name = divmod(int(pair), len(names))
                    label = int(tables["species"]["species"][code])
                    self._meanings.name_species(label, codes[code], names[name], int(count))
            told |= self._birds(rows, told, schemes[numbers["scheme"]] if self._by_scheme else None)
            dated = {
                field: {name: table.take(numbers[field]) for name, table in by_name.items()}
                for field, by_name in spans.items()
            }
            yield from self._batches(told, dated)

    def _interpret(self, field: str) -> dict[str, Column]:
        texts, codes = self._texts[field], Codes(self._header.coding(field), self._options.codes)
        # A label keeps its first spelling, which must not depend on the order of the rows.
        order = np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=np.intp)
        tables = self._meanings.of(field, [texts[number] for number in order], codes)
        return {name: table[np.argsort(order)] for name, table in tables.items()}

    def _check(self, field: str, codes: Codes, notes: list[str]) -> None:
        """A column of codes that are not understood needs the user's word, not exclusions."""
        meaningless, example = _CHECKED[field]
        texts = sorted(text for text in self._texts[field] if text)
        if field == "event" and self._header.has_date("recovery_date"):
            return
        strange = [
            text
            for text, label in zip(texts, codes.labels(field, texts), strict=True)
            if label == meaningless != text.casefold() and not codes.is_given(field, text)
        ]
        if not strange or (len(strange) < len(texts) and field in ("event", "cause")):
            return
        found = (
            f"{self._cells.place(field, strange[0])}: the {field} "
            f"{listed((repr(text[:40]) for text in strange), 8)}"
        )
        remedy = f"Say what each means, as in --code '{field}:{example}'."
        if field in ("condition", "age", "cause", "accuracy") and strange[0].isdigit():
            heading = "circumstances" if field == "cause" else field.replace("acc", "date_acc")
            remedy += f" If they are EURING's codes, head the column {heading}_euring instead."
        if len(strange) == len(texts) and field in ("condition", "age", "event"):
            raise InputError(f"{found} cannot be understood. {remedy}")
        notes.append(f"{found} was read as {meaningless}. {remedy}")

    def _spans(self, notes: list[str]) -> dict[str, dict[str, Column]]:
        """For each field of dates, the span of each distinct cell, and whether it is blank."""
        fields = [field for field in DATE_PARTS if field in self._texts]
        whole = [field for field in fields if field in self._header.positions]
        spans = self._whole_dates(whole, notes)
        for field in set(fields) - set(whole):
            parse: Callable[[str], dates.Span] = self._header.layout.parse_date
            if {"day_code", "ring_day"} & set(self._header.positions) == {"day_code"}:
                parse = dates.from_day_code
            spans[field] = [
                parse(text + "|" * (2 - text.count("|"))) for text in self._texts[field]
            ]
        if self._options.histories and dates.are_years(spans.get("date", [])):
            # In a study of live birds, a year alone names a season.
            opens, closes = self._options.window or (dates.YEAR // 2,) * 2
            middle = min(opens + (closes - opens) % dates.YEAR // 2, dates.YEAR - 1)
            spans["date"] = [
                dates.Span(span.day - span.before + middle) if span.day else span
                for span in spans["date"]
            ]
            self._has_years_alone = True
        tables: dict[str, dict[str, Column]] = {}
        for field in fields:
            day, before, after, vague = np.array(spans[field], dtype=np.int32).reshape(-1, 4).T
            tables[field] = {
                "day": day,
                "before": before.astype(np.int16),
                "after": after.astype(np.int16),
                "vague": vague > 0,
                "blank": np.array(
                    [dates.is_blank(text) for text in self._texts[field]], dtype=bool
                ),
            }
        return tables

    def _whole_dates(self, fields: Sequence[str], notes: list[str]) -> dict[str, list[dates.Span]]:
        """A table's dates share one order of day and month, whichever column shows it."""
        field_of = {text: field for field in fields for text in self._texts[field]}
        texts = sorted(text for text in field_of if not dates.is_blank(text))

        def place(text: str) -> str:
            return self._cells.place(field_of[text], text)

        order, usual = self._options.date_order, self._header.layout.usual_order
        spans = dict(zip(texts, dates.from_texts(texts, order, place, notes, usual), strict=True))
        return {
            field: [spans.get(text, dates.Span()) for text in self._texts[field]]
            for field in fields
        }

    def _birds(
        self, rows: Mapping[str, Column], told: Mapping[str, Column], schemes: Column | None
    ) -> dict[str, Column]:
        """Each row's place and bird, its faults, and what is known of the bird's other rings."""
        count = len(rows["line"])
        found = {"place": rows["line"], "replaces": np.zeros(count, dtype=bool)}
        if "ring" in rows:
            birds, found["replaces"] = self._aliases.resolve(rows["ring"])
            found |= rings.identity(birds, schemes)
        else:
            found |= dict.fromkeys(("ring_head", "ring_tail"), np.zeros(count, dtype=np.uint64))
            found["fault"] = np.zeros(count, dtype=np.int8)
        if "replaced" in told:
            found["replaces"] |= told["replaced"] > 0
        found["has_other_rings"] = rows.get("has_other_rings", np.zeros(count, dtype=bool))
        found["fault"][rows["damaged"]] = Reason.DAMAGED_LINE
        if "birds" in told:
            found["fault"][told["birds"] == 0] = Reason.DAMAGED_LINE
            found["birds"] = np.maximum(told["birds"], 1)
        if self._all_young:
            found["age"] = np.full(count, Age.YOUNG, dtype=np.int8)
        return found

    def _batches(self, told: Events, dated: Mapping[str, Events]) -> Iterator[Events]:
        if "date" in dated:
            events = self._meanings.events(told | dated["date"], self._role)
            if self._has_years_alone:
                events["vague"] = events["vague"] | (events["condition"] == DEAD)
            if "ring_date" in dated and "event" not in told:
                ringed = dated["ring_date"]["day"]
                events["claim"][(ringed > 0) & (ringed != events["day"])] = Claim.NO
            yield _with_other_rings(events, told)
        elif "recovery_date" not in dated:
            events = self._meanings.events(told | dated["ring_date"], Role.RINGINGS)
            yield _with_other_rings(events, told)
        elif "ring_date" not in dated or self._role == Role.ENCOUNTERS:
            yield self._meanings.events(told | dated["recovery_date"], Role.ENCOUNTERS)
        else:
            yield from self._ringings_and_encounters(told, dated)

    def _ringings_and_encounters(
        self, told: Events, dated: Mapping[str, Events]
    ) -> Iterator[Events]:
        of_ringing = {name: column for name, column in told.items() if name not in _OF_ENCOUNTER}
        ringings = self._meanings.events(of_ringing | dated["ring_date"], Role.RINGINGS)
        encounters = self._meanings.events(told | dated["recovery_date"], Role.ENCOUNTERS)
        # A later ring's row may give the date on which that ring was fitted.
        ringings["claim"][told["replaces"]] = Claim.IF_FIRST
        if self._header.layout.family == "gamebirds":
            # The row only quotes the ringing. The bandings count the bird.
            ringings["birds"] = np.zeros(len(told["place"]), dtype=np.int8)
            encounters["fault"] = np.where(
                ringings["fault"], ringings["fault"], encounters["fault"]
            )
            yield ringings
            yield encounters
            return
        was_seen = ~dated["recovery_date"]["blank"]
        if "condition" in told:
            was_seen |= told["condition"] == DEAD
        yield ringings
        yield select(encounters, was_seen & (told["fault"] != Reason.DAMAGED_LINE))


def _with_other_rings(events: Events, told: Events) -> Events:
    """The fitting of a new ring shows only that the bird was alive."""
    claim, condition = events["claim"], events["condition"]
    refitted = told["replaces"] & (claim != Claim.NO)
    said_so = claim == Claim.YES
    # Of a bird's several rings, only the earliest record is its ringing.
    claim = np.where(told["has_other_rings"] & said_so, np.int8(Claim.IF_FIRST), claim)
    return events | {
        "claim": np.where(refitted, np.int8(Claim.NO), claim),
        "condition": np.where(refitted & (condition == UNKNOWN), np.int8(ALIVE), condition),
        "finding": np.where(refitted & said_so, np.int8(Finding.NEW_RING), events["finding"]),
    }
