"""Recovery matrices in the input files of Program MARK."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_HEADING = re.compile(r"recovery\s+matrix\s+group\s*=\s*([0-9]{1,6})", re.IGNORECASE)
_COUNT = re.compile(r"[0-9]+\.?[0-9]*")


class _Record(NamedTuple):
    line: int
    counts: list[str]


@dataclass
class _Matrix:
    line: int
    group: int
    rows: list[_Record] = field(default_factory=list)
    ringed: _Record | None = None


def is_mark(text: str, name: str) -> bool:
    """Whether a file is meant for MARK, by its content or else its ending."""
    return bool(_HEADING.search(text)) or name.lower().endswith(".inp")


def parse_mark(
    text: str,
    source: str,
    first_year: int | None,
    ring_ages: Sequence[str | int] | None,
    notes: list[str],
) -> tuple[Table, Table | None]:
    """The recoveries and, unless the matrices are of the "BTO" form, the numbers ringed."""
    matrices = _matrices(text, source)
    for matrix in matrices:
        _split_off_ringed(matrix, source, notes)
        if (matrix.ringed is None, len(matrix.rows[0].counts)) != (
            matrices[0].ringed is None,
            len(matrices[0].rows[0].counts),
        ):
            raise InputError(
                f"{source}, line {matrix.line}: this matrix differs in form from the first. Give "
                "every group the same years, and numbers ringed for all groups or for none."
            )
    if first_year is not None and not (
        isinstance(first_year, Integral) and 0 <= first_year <= 9000
    ):
        raise InputError(f"The first year is given as {first_year!r}. Give a year such as 1963.")
    if ring_ages is None:
        notes.append(
            f"{source} does not say at what age birds were ringed, so all count as young. This "
            "matters only to a model with age; to change it, give ring_ages (--ring-ages)."
        )
        ring_ages = ["young"] * len(matrices)
    if len(ring_ages) != len(matrices):
        raise InputError(
            f"{source} has {len(matrices)} recovery matrices, but {len(ring_ages)} ages at ringing "
            "were given. Give one for each group, in order, such as adult,young."
        )
    Table(
        "The ages at ringing",
        pd.DataFrame({"ring_age": list(ring_ages)}, index=range(1, len(ring_ages) + 1)),
        "group",
    ).ages("ring_age")

    recoveries, ringed = [], []
    for matrix, age in zip(
        sorted(matrices, key=lambda matrix: matrix.group), ring_ages, strict=True
    ):
        labels: dict[str, Any] = {
            "ring_age": age,
            **({"group": matrix.group} if len(matrices) > 1 else {}),
        }
        for cohort, row in enumerate(matrix.rows):
            year = (1 if first_year is None else first_year) + cohort
            for later, count in enumerate(row.counts):
                recoveries.append(
                    {
                        "line": row.line,
                        **labels,
                        "ring_year": year,
                        "recovery_year": year + later,
                        "count": count,
                    }
                )
            if matrix.ringed:
                ringed.append(
                    {
                        "line": matrix.ringed.line,
                        **labels,
                        "ring_year": year,
                        "ringed": matrix.ringed.counts[cohort],
                    }
                )

    def table(rows: list[dict[str, Any]]) -> Table:
        return Table(source, pd.DataFrame(rows).set_index("line"))

    return table(recoveries), table(ringed) if ringed else None


def _matrices(text: str, source: str) -> list[_Matrix]:
    text = _COMMENT.sub(lambda comment: " " + "\n" * comment.group().count("\n"), text)
    if "/*" in text:
        line = text.count("\n", 0, text.index("/*")) + 1
        raise InputError(f"{source}, line {line}: this comment is never closed. End it with */.")
    if not _HEADING.search(text):
        raise InputError(
            f"{source} has no line 'recovery matrix group=1;'. Of MARK's input forms only recovery "
            "matrices can be read: give the data as such, or as tidy CSV tables."
        )
    matrices: list[_Matrix] = []
    records = text.split(";")
    start = 1
    for number, record in enumerate(records, 1):
        line = start + record[: len(record) - len(record.lstrip())].count("\n")
        start += record.count("\n")
        words, heading = record.split(), _HEADING.fullmatch(record.strip())
        if not words:
            continue
        place = f"{source}, line {line}"
        if number == len(records) or (not heading and _HEADING.search(record)):
            raise InputError(
                f"{place}: this record does not end in a semicolon. Add one, or put text between "
                "/* and */."
            )
        if heading:
            if any(matrix.group == int(heading[1]) for matrix in matrices):
                raise InputError(
                    f"{place}: group {heading[1]} has two matrices. Number the groups 1, 2, 3 and "
                    "so on."
                )
            matrices.append(_Matrix(line, int(heading[1])))
            continue
        wrong = [word for word in words if not _COUNT.fullmatch(word)]
        if wrong or not matrices:
            fault = (
                f"{wrong[0][:40]!r} is not a number of birds"
                if wrong
                else "these counts come before any 'recovery matrix group=1;'"
            )
            raise InputError(f"{place}: {fault}. Correct the record, or put it between /* and */.")
        matrices[-1].rows.append(_Record(line, words))
    return matrices


def _split_off_ringed(matrix: _Matrix, source: str, notes: list[str]) -> None:
    """Check that each row is one shorter than the last, and tell whether numbers ringed follow."""
    if not matrix.rows:
        raise InputError(
            f"{source}, line {matrix.line}: this matrix has no rows. Add them, or remove it."
        )
    years, cohorts, last = len(matrix.rows[0].counts), len(matrix.rows) - 1, matrix.rows[-1]
    is_ringed = len(last.counts) == cohorts
    if is_ringed and years == 2 * cohorts:
        # The row has the length of both a further cohort and the numbers ringed.
        recovered = [sum(map(float, row.counts)) for row in matrix.rows[:-1]]
        is_ringed = any(
            float(count) >= total > 0 for count, total in zip(last.counts, recovered, strict=True)
        )
        taken = "the numbers ringed" if is_ringed else "a last cohort's recoveries"
        notes.append(
            f"{source}, line {last.line}: this row could hold recoveries or numbers ringed. By "
            f"its size it was read as {taken}."
        )
    if is_ringed:
        matrix.ringed = matrix.rows.pop()
    for cohort, row in enumerate(matrix.rows):
        if len(row.counts) != years - cohort:
            due = [years - cohort] * (cohort < years) + [f"{cohorts} numbers ringed"] * (
                row is last
            )
            raise InputError(
                f"{source}, line {row.line}: this row has {len(row.counts)} counts where "
                f"{' or '.join(map(str, due)) or 'none'} are due. Each row runs from its ringing "
                "year to the last year, and ends in a semicolon; the numbers ringed follow, one "
                "for each row."
            )
