"""The sites of a constant-effort scheme, and the terms that they and their effort give capture."""

from typing import NamedTuple

import numpy as np

from jaxring.data.live import HistoryData
from jaxring.data.recoveries import CohortData
from jaxring.data.table import canonical, text_of
from jaxring.design.language.syntax import as_term
from jaxring.records.layouts import SITES

# The most sites, times the species, times the square of the occasions. The work grows so.
_MOST_WORK = 1_000_000


class Sites(NamedTuple):
    """Their column in the histories, which is blank if there is none, and the terms.

    Attributes:
        of_level: The term that gives each site a level of a rate, if there are several.
        of_capture: All the terms that they add to capture.
    """

    column: str = ""
    of_level: tuple[str, ...] = ()
    of_capture: tuple[str, ...] = ()
    has_effort: bool = False


def sites_of(data: CohortData | HistoryData, species: str | None, messages: list[str]) -> Sites:
    """Those of the data, whose column of `species` is no column of sites."""
    if not isinstance(data, HistoryData):
        return Sites()
    birds, keys = data.birds, [] if data.covariates is None else data.covariates.keys
    named = [name for name in birds.groups if canonical(name) in SITES and name != species]
    if not named:
        return Sites()
    column = next((name for name in named if name in keys), named[0])
    count = len(set(birds.groups[column]))
    kinds = 1 if species is None else len(set(birds.groups[species]))
    occasions = birds.codes.shape[1] // (2 if data.has_deaths else 1)
    if count * kinds * occasions**2 > _MOST_WORK:
        messages.append(
            f"With {count:,} sites, {kinds:,} species and {occasions} years, the sites are pooled, "
            "and there is no growth or recruitment. For those, select fewer species with --where."
        )
        return Sites()
    terms = [f"random({as_term(column)})", f"center(trend):random({as_term(column)})"] * (count > 1)
    effort = _of_effort(data) if keys == [column] else []
    return Sites(column, tuple(terms[:1]), (*effort, *terms), bool(effort))


def _of_effort(data: HistoryData) -> list[str]:
    """A term for each column of the table of effort that holds an amount in every row."""
    assert data.covariates is not None
    table, terms = data.covariates.table, []
    for name in data.covariates.names:
        if not table.holds_numbers(name) or not all(map(text_of, table.column(name))):
            continue
        amounts = table.numbers(name)
        if amounts.min() >= 0 and len(np.unique(amounts[amounts > 0])) > 1:
            least = f" + {amounts[amounts > 0].min() / 10:.3g}" if amounts.min() == 0 else ""
            terms.append(f"center(log({as_term(name)}{least}))")
    return terms
