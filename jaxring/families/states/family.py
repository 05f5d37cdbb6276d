"""What the families on the forward pass share: from histories to a model on their pieces."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxring.data.cohorts import Cohorts
from jaxring.data.live import HistoryData
from jaxring.data.releases import Released, Trails
from jaxring.data.symbols import Symbols, between_encounters
from jaxring.design.individual import References, Uses
from jaxring.design.layout import Design
from jaxring.design.terms import Terms, variables_of
from jaxring.engine.space import Link
from jaxring.errors import InputError
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.individual import covariates_of, groups_of, references_of
from jaxring.families.live.occasions import Occasions, laid_out_releases, releases_of

_MOST_OCCASIONS = 1000


class Cut(NamedTuple):
    """One stratum's histories, cut at their encounters and counted."""

    symbols: Symbols
    trails: Trails
    cohorts: Cohorts
    released: Released
    grid: Occasions
    references: Mapping[str, References]

    def laid_out(self, design: Design, link: Link) -> LaidOut:
        return laid_out_releases(
            self.cohorts, self.released, self.grid, design, link, self.references
        )


class ForwardFamily(CohortFamily):
    """A family whose likelihood is a forward pass."""

    def _cut(
        self, data: HistoryData, symbols: Symbols, terms: Mapping[str, Terms], uses: Uses
    ) -> Cut:
        used, classes, captures = variables_of(terms), self._inner.age_classes, symbols.captures
        if captures.caught.shape[1] > _MOST_OCCASIONS:
            raise InputError(
                f"{data.source} has {captures.caught.shape[1]:,} occasions; this family's limit is "
                f"{_MOST_OCCASIONS:,}. Pool neighbouring occasions, or fit parts of the study."
            )
        pieces, trails = between_encounters(data, symbols)
        cohorts, released = releases_of(
            data,
            captures,
            kinds=tuple(kind.label for kind in symbols.kinds),
            used=used,
            age_classes=classes,
            groups=groups_of(data, terms, uses),
            individual=covariates_of(data, terms, uses),
            cut=(pieces, trails),
        )
        if not len(cohorts.count):
            raise InputError(
                f"No bird of {data.source} was met again alive. For dead recoveries alone, fit "
                "Seber."
            )
        grid = Occasions(cohorts, released, captures, used, classes)
        references = references_of(data, terms, uses, self._inner)
        return Cut(symbols, trails, cohorts, released, grid, references)

    def _truth_in_plans(self) -> CohortFamily:
        raise InputError(
            f"A study cannot be planned with {type(self).__name__}. To see what such a study would "
            "give, fit a model whose values are all fixed to histories like yours, and `simulate`."
        )
