"""What the families on the forward pass share: from histories to a model on their pieces."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Floats
from jaxring.data.cohorts import Cohorts
from jaxring.data.live import MISSED, HistoryData
from jaxring.data.releases import Released, Trails
from jaxring.data.symbols import Symbol, Symbols, between_encounters
from jaxring.design.cells import Cells
from jaxring.design.individual import References, uses_of
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Terms
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.families.base import Specification
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.individual import covariates_of, groups_of, references_of
from jaxring.families.live.occasions import (
    Occasions,
    laid_out_releases,
    releases_of,
    variables_in_use,
)
from jaxring.families.unequal import Unequal, is_built_in, with_response
from jaxring.likelihoods.classes import SHARES
from jaxring.likelihoods.forward import Model
from jaxring.likelihoods.hidden import Hidden
from jaxring.likelihoods.states import WithTrapResponse

_MOST_OCCASIONS = 1000


class Cut(NamedTuple):
    """One stratum's histories, cut at their encounters and counted."""

    symbols: Symbols
    trails: Trails
    cohorts: Cohorts
    released: Released
    grid: Occasions
    references: Mapping[str, References]

    @property
    def symbol_at_start(self) -> Column:
        """By piece, the symbol of the encounter with which it begins."""
        pieces, symbols = self.released.pieces, self.symbols
        later = symbols.seen[pieces.record, pieces.start - 1]
        return np.where(pieces.is_first, symbols.first[pieces.record], later).astype(np.intp)

    def laid_out(self, design: Design, link: Link) -> LaidOut:
        return laid_out_releases(
            self.cohorts, self.released, self.grid, design, link, self.references
        )


class OnForwardPass:
    """A family's formulas, as the forward pass takes them for any stratum of some data.

    Attributes:
        terms: Those of its rates.
        has_response: Whether p depends on a capture at the occasion before.
    """

    def __init__(self, asked: Specification, terms: Mapping[str, Terms], data: HistoryData) -> None:
        self._asked, self._all_terms, self.unequal = asked, terms, Unequal(asked, terms, data)
        self.terms, self.uses = self.unequal.terms, uses_of(terms, data.individual)
        self.has_response = "p" in terms and is_built_in("caught", terms["p"], data)

    @property
    def has_classes(self) -> bool:
        return self.unequal.classes.count > 1

    def likelihood(
        self, model: Model, kinds: Sequence[Symbol], by_state: Mapping[str, tuple[int, ...]]
    ) -> Hidden:
        """That of a model with these symbols, some of whose rates have axes of states."""
        classes, shapes = self.unequal.classes, {}
        for name in (*self.terms, *classes.arguments):
            shapes[name] = by_state.get(name, ())
            if name == "p" and self.has_response:
                shapes[name] += (2,)
            if name in (*classes.mixed, SHARES):
                shapes[name] += (classes.mixtures,)
        if self.has_response:
            captures = [number for number, kind in enumerate(kinds, 1) if kind.at_end != MISSED]
            model = WithTrapResponse(model, tuple(captures))
        link, individual = self._asked.link, tuple(self.uses.slopes)
        return Hidden(model, tuple(shapes.items()), link, individual, classes)

    def cut(self, data: HistoryData, symbols: Symbols) -> Cut:
        """One stratum's histories."""
        terms, classes, captures = self._all_terms, self._asked.age_classes, symbols.captures
        if captures.caught.shape[1] > _MOST_OCCASIONS:
            raise InputError(
                f"{data.source} has {captures.caught.shape[1]:,} occasions; this family's limit is "
                f"{_MOST_OCCASIONS:,}. Pool neighbouring occasions, or fit parts of the study."
            )
        used = variables_in_use(terms)
        pieces, trails = between_encounters(data, symbols, self.has_classes)
        cohorts, released = releases_of(
            data,
            captures,
            kinds=tuple(kind.label for kind in symbols.kinds),
            used=used,
            age_classes=classes,
            groups=groups_of(data, terms, self.uses),
            individual=covariates_of(data, terms, self.uses),
            cut=(pieces, trails),
        )
        if not len(cohorts.count):
            raise InputError(
                f"No bird of {data.source} was met again alive. For dead recoveries alone, fit "
                "Seber."
            )
        grid = Occasions(cohorts, released, captures, used, classes)
        references = references_of(data, captures, terms, self.uses, self._asked, grid)
        return Cut(symbols, trails, cohorts, released, grid, references)

    def laid_out(
        self, cut: Cut, terms: Mapping[str, Terms], cells: Mapping[str, Cells]
    ) -> tuple[Design, dict[str, Cells]]:
        """A design that reports nothing yet, and the cells that each rate is to be shown in."""
        shown = {name: self._by_past_and_class(name, cells[name], cut) for name in terms}
        terms, cells = dict(terms), dict(shown)
        for name, birds in cut.references.items():
            terms[name] = terms[name]._replace(
                formula=birds.terms.formula, individual=birds.terms.individual
            )
            cells[name] = birds.in_every(cells[name])
            shown[name] = birds.of_mean_bird(cells[name])
        own_terms, own_cells = self.unequal.added(cut.grid.cells(cut.grid.reached))
        return lay_out(terms | own_terms, cells | own_cells, self._asked.link), shown

    def with_classes(self, design: Design, cut: Cut) -> Design:
        """The design that also reports what there is to say of the classes."""
        return self.unequal.reported(design, cut.grid.cells(cut.grid.reached))

    def design(self, cut: Cut, cells_of: Callable[[str, Terms, Occasions], Cells]) -> Design:
        """The whole of it, for a family whose rates have no axis of states."""
        cells = {name: cells_of(name, terms, cut.grid) for name, terms in self.terms.items()}
        design, shown = self.laid_out(cut, self.terms, cells)
        for name, terms in self.terms.items():
            design = design.reporting(name, shown[name], terms.used)
        return self.with_classes(design, cut)

    def guesses(self, of_rates: Mapping[str, Floats | float]) -> dict[str, Floats | float]:
        """Probabilities to start from, for the classes too."""
        return self.unequal.guesses(of_rates, tuple(self.uses.slopes))

    def _by_past_and_class(self, parameter: str, cells: Cells, cut: Cut) -> Cells:
        if parameter == "p" and self.has_response:
            cells = with_response(cells, "caught")
            place = np.unravel_index(cells.position, cells.shape)[:3]
            may_have_been_missed = cut.grid.arrived[place]
            cells = cells.select(may_have_been_missed | (cells.variables["caught"].values == 1))
        return self.unequal.by_class(parameter, cells)


class ForwardFamily(CohortFamily):
    """A family whose likelihood is always a forward pass."""

    def _truth_in_plans(self) -> CohortFamily:
        raise InputError(
            f"A study cannot be planned with {type(self).__name__}. To see what such a study would "
            "give, fit a model whose values are all fixed to histories like yours, and `simulate`."
        )
