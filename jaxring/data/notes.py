"""The notes that `tabulate` makes on records, which every fit of its counts repeats."""

from collections.abc import Iterable

# A note is a warning to every fit, unless it is marked as one of these.
BOOKKEEPING, ON_DEATHS = "bookkeeping", "on_deaths"


class Note(str):
    """Text with marks: that it calls for no action, or that it matters only to models of deaths."""

    marks: tuple[str, ...] = ()


def marked(text: str, *marks: str) -> Note:
    """A note with these marks."""
    note = Note(text)
    note.marks = marks
    return note


def marks_of(note: str) -> tuple[str, ...]:
    """Plain text has none."""
    return note.marks if isinstance(note, Note) else ()


def without(mark: str, notes: Iterable[str]) -> tuple[str, ...]:
    """The notes that lack a mark."""
    return tuple(note for note in notes if mark not in marks_of(note))
