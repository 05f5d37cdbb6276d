"""From a table's header to its layout, and to the column of each field."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxring.data.table import caseless
from jaxring.errors import InputError, listed, suggestion
from jaxring.records import layouts
from jaxring.records.layouts import EVENTS, LISTS, Layout

# By field, the headings that the user gave. Each file uses the first that it has.
Named = Mapping[str, Sequence[str]]

# Each date, and the fields that may hold its parts in its place.
DATE_PARTS = {
    "date": ("year", "month", "day"),
    "ring_date": ("ring_year", "ring_month", "ring_day"),
    "recovery_date": ("recovery_year", "recovery_month", "recovery_day"),
}
_KEYS = re.compile(
    "original_band|count_of_birds|identification_number|(b_)?(ring|band)(_?(no|nr|num|number|id))?|"
    + layouts.ANIMALS.replace(" ", "|")
)
_EURING_CODED = re.compile("euring|^eur_?(age|cond|circ|acc|date)|_eur(_?code)?$")


class Header(NamedTuple):
    """What a table's columns hold.

    Attributes:
        positions: By field, its column.
    """

    layout: Layout
    positions: Mapping[str, int]
    cells: Sequence[str]

    def has_date(self, name: str) -> bool:
        """Whether one of the three dates is there, whole or in parts."""
        return name in self.positions or DATE_PARTS[name][0] in self.positions

    def coding(self, field: str) -> str:
        """Whose codes a field holds."""
        name = heading(self.cells[self.positions[field]])
        if self.layout.coding == "plain" and _EURING_CODED.search(name):
            return "euring"
        return self.layout.coding


def heading(text: object) -> str:
    """A heading without regard to case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", caseless(text)).strip("_")


def is_header(cells: Sequence[str], named: Named) -> bool:
    """Whether a row could head a table of records."""
    given = {heading(name) for names in named.values() for name in names}
    return len(cells) > 1 and any(
        name in given or _KEYS.fullmatch(name) for name in map(heading, cells)
    )


def read_header(cells: Sequence[str], named: Named, source: str) -> Header:
    """Refuse a header that lacks a field which its layout needs."""
    names = [heading(cell) for cell in cells]
    given = {}
    for field, headings in named.items():
        if present := [heading(name) for name in headings if heading(name) in names]:
            given[field] = present[0]
    layout = _layout(names, given)
    found = _headings(layout, names, given)
    for name in found.values():
        if names.count(name) > 1:
            raise InputError(f"{source} has two columns named {name!r}. Rename or remove one.")
    header = Header(layout, {field: names.index(name) for field, name in found.items()}, cells)

    missing = [field for field in layout.needed if field not in found]
    is_dated = header.has_date("date") and "ring_year" not in names
    if layout is EVENTS and is_dated and "condition" in missing:
        # It may be a list of ringings or of live captures, which only the other files can show.
        missing.remove("condition")
    if not any(map(header.has_date, DATE_PARTS)):
        missing.append("date")
    if missing and layout is EVENTS and "ring_year" in names:
        raise InputError(f"{source} holds counts already, not records. Give it to `jaxring fit`.")
    if missing:
        raise lacking(header, missing[0], named, source)
    return header


def lacking(header: Header, field: str, named: Named, source: str) -> InputError:
    """The error for a field that a table does not have."""
    patterns = {**header.layout.needed, **header.layout.optional}.get(field, field)
    name = named[field][0] if field in named else re.sub(r"\(.*?\)\?|_\?", "", patterns.split()[0])
    near = suggestion(heading(name), map(heading, header.cells)).replace("Did you mean", "Is it")
    if field.startswith("group"):
        remedy = "Group by one of those."
    elif field.startswith("measure"):
        remedy = "Measure one of those."
    elif header.layout.family != "plain" and field not in named:
        remedy = f"Export the {header.layout.name} table with that column."
    else:
        remedy = f"Say which column holds it, as in --column {field}=NAME."
    if header.layout.family == "plain" and field in ("date", "condition"):
        remedy += (
            " In a list of ringings, a list of dead birds, or a table with a row for each bird, "
            "name the dates instead: --column ring_date=NAME, --column recovery_date=NAME. For "
            "a list of live captures, give --histories."
        )
    return InputError(
        f"{source} has no column {name!r}; it has "
        f"{listed((repr(cell[:40]) for cell in header.cells), 12)}.{near} {remedy}"
    )


def _layout(names: Sequence[str], given: Mapping[str, str]) -> Layout:
    for layout in layouts.SCHEMES:
        if all(_first_match(layout.needed[field], names) for field in layout.signs):
            return layout
    if "recovery_date" in given:
        return LISTS
    events, lists = _headings(EVENTS, names, given), _headings(LISTS, names, given)
    dated = events.get("date") or events.get("year")
    if "recovery_date" not in lists and "ring_date" not in lists:
        return LISTS if not dated and {"ring_month", "recovery_month"} & set(lists) else EVENTS
    if dated and dated not in (lists.get("ring_date"), lists.get("recovery_date")):
        # A column such as `year` may only repeat a part of the dates.
        return EVENTS if "condition" in events or "date" in events else LISTS
    if dated and "condition" in events and not ("ring_date" in lists and "recovery_date" in lists):
        return EVENTS
    return LISTS


def _headings(layout: Layout, names: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """By field, the heading of its column."""
    found = {}
    for field, patterns in {**layout.needed, **layout.optional}.items():
        if name := _first_match(patterns, names):
            found[field] = name
    if "other_condition" in found and given.get("condition") == found["other_condition"]:
        found["other_condition"] = found["condition"]
    for field in given:
        found.pop(f"{field}_mentioned", None)
    found |= given
    if "year" in given and "date" not in given:
        found.pop("date", None)
    if "date" in found:
        found = {field: name for field, name in found.items() if field not in DATE_PARTS["date"]}
    if layout is LISTS:
        # A year without its month may only repeat a part of a date, or be a survival year.
        for year, month, _ in DATE_PARTS.values():
            if month not in found:
                found.pop(year, None)
    if layout is LISTS or "ring_year" in found:
        # Here the heading says which of the two dates it is, even if the user calls it `date`.
        return {field: name for field, name in found.items() if field not in ("date", "year")}
    if found.get("ring_date") == found.get("date"):
        found.pop("ring_date", None)
    return found


def _first_match(patterns: str, names: Sequence[str]) -> str | None:
    for pattern in patterns.split():
        for name in names:
            if re.fullmatch(pattern, name):
                return name
    return None
