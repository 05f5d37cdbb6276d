"""Notes on a formula that runs, but may not mean what its writer thinks."""

from collections.abc import Iterator

import pandas as pd

from jaxring.data.groups import OF_CODES
from jaxring.data.table import canonical
from jaxring.design.cells import Cells
from jaxring.design.language.expressions import label_as_text
from jaxring.design.language.syntax import Node
from jaxring.design.terms import Terms
from jaxring.errors import listed

# Factors whose labels are numbers or codes by their nature.
_CODED = {
    *("age", "year", "cohort", "ring_age", "collar_age", "period", "start", "end"),
    *("species", "sex", "group", "scheme", "cause", "type", "state", "to"),
}


def notes_on(terms: Terms, cells: Cells) -> list[str]:
    """On labels that match nothing, and on numbers that are used as labels."""
    variables = {name: cells.variables[meant] for name, meant in terms.variables.items()}
    if not len(cells.position):
        return []
    notes = []
    for expression in terms.formula.expressions:
        for name, label in compared_labels(expression):
            known = set(variables[name].values.tolist())
            if label_as_text(label) not in map(label_as_text, known):
                notes.append(
                    f"{terms.formula} compares {name} with {label!r}, which matches nothing. It "
                    f"has {listed(map(repr, sorted(known, key=str)))}."
                )
        code = expression.value
        if (
            expression.kind == "name"
            and variables[code].factor
            and terms.variables[code].lower() not in _CODED
            and not OF_CODES.fullmatch(canonical(code))
        ):
            numbers = pd.to_numeric(pd.Series(pd.unique(variables[code].values)), errors="coerce")
            is_switch = set(numbers) <= {0, 1} or set(numbers) <= {1, 2}
            if len(numbers) > 1 and numbers.notna().all() and not is_switch:
                notes.append(
                    f"{terms.formula}: {code} holds numbers, but is a grouping column, so each of "
                    f"its {len(numbers)} values has an effect of its own. For a slope, write "
                    f"as.numeric({expression.written}). If they are labels, write "
                    f"factor({expression.written})."
                )
    return notes


def compared_labels(expression: Node) -> Iterator[tuple[str, object]]:
    """Each variable that an expression tests for being a constant, and that constant."""
    for part in expression.parts():
        if not part.is_operator("==", "!=", "%in%"):
            continue
        variable, other = sorted(part.arguments, key=lambda side: side.kind != "name")
        for constant in other.arguments if other.is_call("c") else [other]:
            if variable.kind != "name":
                continue
            if constant.kind == "text":
                yield variable.value, constant.value
            elif constant.kind == "constant" and constant.value[0].isdigit():
                number = float(constant.value)
                yield variable.value, int(number) if number.is_integer() else number
