"""Notes on a formula that runs, but may not mean what its writer thinks."""

import pandas as pd

from jaxring.design.cells import Cells
from jaxring.design.r_syntax import compared_labels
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
    for code in terms.formula.expressions:
        for name, label in compared_labels(code):
            known = set(variables[name].values.tolist()) if name in variables else {label}
            if label not in known:
                notes.append(
                    f"{terms.formula} compares {name} with {label!r}, which matches nothing. It "
                    f"has {listed(map(repr, sorted(known, key=str)))}."
                )
        if (
            code in variables
            and variables[code].factor
            and terms.variables[code].lower() not in _CODED
        ):
            numbers = pd.to_numeric(pd.Series(pd.unique(variables[code].values)), errors="coerce")
            is_switch = set(numbers) <= {0, 1} or set(numbers) <= {1, 2}
            if len(numbers) > 1 and numbers.notna().all() and not is_switch:
                notes.append(
                    f"{terms.formula}: {code} holds numbers, but is a grouping column, so each of "
                    f"its {len(numbers)} values has an effect of its own. For a slope, write "
                    f"I({code}.astype('float')). If they are labels, write C({code})."
                )
    return notes
