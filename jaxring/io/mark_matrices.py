"""MARK's recovery matrices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from jaxring.data.table import Table
from jaxring.errors import InputError

HEADING = re.compile(r"recovery\s+matrix\s+group\s*=\s*([0-9]{1,6})", re.IGNORECASE)
COUNT = re.compile(r"[0-9]+\.?[0-9]*")


class Record(NamedTuple):
    """The words before a semicolon, and the line in which they start."""

    line: int
    words: list[str]


@dataclass
class Matrix:
    """One group's rows."""

    line: int
    group: int
    rows: list[Record] = field(default_factory=list)
    ringed: Record | None = None


def matrices_of(records: Sequence[Record], source: str, notes: list[str]) -> list[Matrix]:
    """The checked matrices, in the order of their groups."""
    matrices: list[Matrix] = []
    for record in records:
        place = f"{source}, line {record.line}"
        if heading := HEADING.fullmatch(" ".join(record.words)):
            if any(matrix.group == int(heading[1]) for matrix in matrices):
                raise InputError(
                    f"{place}: group {heading[1]} has two matrices. Number the groups 1, 2, 3 and "
                    "so on."
                )
            matrices.append(Matrix(record.line, int(heading[1])))
            continue
        wrong = [word for word in record.words if not COUNT.fullmatch(word)]
        if wrong or not matrices:
            fault = "these counts come before any 'recovery matrix group=1;'"
            if wrong:
                fault = f"{wrong[0][:40]!r} is not a number of birds"
            raise InputError(f"{place}: {fault}. Correct the record, or put it between /* and */.")
        matrices[-1].rows.append(record)
    for matrix in matrices:
        _split_off_ringed(matrix, source, notes)
        if (matrix.ringed is None, len(matrix.rows[0].words)) != (
            matrices[0].ringed is None,
            len(matrices[0].rows[0].words),
        ):
            raise InputError(
                f"{source}, line {matrix.line}: this matrix differs in form from the first. Give "
                "every group the same years, and numbers ringed for all groups or for none."
            )
    return sorted(matrices, key=lambda matrix: matrix.group)


def tables_of(
    matrices: Sequence[Matrix], ring_ages: Sequence[dict[str, Any]], first_year: int, source: str
) -> tuple[Table, Table | None]:
    """The recoveries and, unless the matrices are of the "BTO" form, the numbers ringed."""
    recoveries: list[dict[str, Any]] = []
    ringed: list[dict[str, Any]] = []
    for matrix, age in zip(matrices, ring_ages, strict=True):
        group = {"group": matrix.group} if len(matrices) > 1 else {}
        for cohort, row in enumerate(matrix.rows):
            labels = {**age, **group, "ring_year": first_year + cohort}
            recoveries += [
                labels | {"line": row.line, "recovery_year": year, "count": count}
                for year, count in enumerate(row.words, first_year + cohort)
            ]
            if matrix.ringed:
                ringed.append(
                    labels | {"line": matrix.ringed.line, "ringed": matrix.ringed.words[cohort]}
                )

    # A row of no birds says that the last column was observed, however few it holds.
    recoveries.append(recoveries[-1] | {"count": "0"})

    def table(rows: list[dict[str, Any]]) -> Table:
        return Table(source, pd.DataFrame(rows).set_index("line"))

    return table(recoveries), table(ringed) if ringed else None


def _split_off_ringed(matrix: Matrix, source: str, notes: list[str]) -> None:
    """Check that each row is one shorter than the last, and tell whether numbers ringed follow."""
    if not matrix.rows:
        raise InputError(
            f"{source}, line {matrix.line}: this matrix has no rows. Add them, or remove it."
        )
    years, cohorts, last = len(matrix.rows[0].words), len(matrix.rows) - 1, matrix.rows[-1]
    is_ringed = len(last.words) == cohorts
    if is_ringed and years == 2 * cohorts:
        # The row has the length of both a further cohort and the numbers ringed.
        recovered = [sum(map(float, row.words)) for row in matrix.rows[:-1]]
        is_ringed = any(
            float(count) >= total > 0 for count, total in zip(last.words, recovered, strict=True)
        )
        taken = "the numbers ringed" if is_ringed else "a last cohort's recoveries"
        notes.append(
            f"{source}, line {last.line}: this row could hold recoveries or numbers ringed. By "
            f"its size it was read as {taken}."
        )
    if is_ringed:
        matrix.ringed = matrix.rows.pop()
    for cohort, row in enumerate(matrix.rows):
        if len(row.words) != years - cohort:
            due = [str(years - cohort)] if cohort < years else []
            if row is last:
                due.append(f"{cohorts} numbers ringed")
            raise InputError(
                f"{source}, line {row.line}: this row has {len(row.words)} counts where "
                f"{' or '.join(due) or 'none'} are due. Each row runs from its ringing "
                "year to the last year, and ends in a semicolon; the numbers ringed follow, one "
                "for each row."
            )
