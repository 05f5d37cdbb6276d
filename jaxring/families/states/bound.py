"""A model on the forward pass, on one stratum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.cell_scores import CellFunction
from jaxring.checks.verdicts import TableTest
from jaxring.data.dataset import Dataset
from jaxring.data.live import MISSED
from jaxring.data.observed import ObservedCells
from jaxring.data.symbols import FOUND_DEAD
from jaxring.design.layout import Design
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import Objective
from jaxring.errors import InputError, listed
from jaxring.families.base import Specification
from jaxring.families.bound import Counts, Reason
from jaxring.families.cohorts.alternatives import Alternative
from jaxring.families.cohorts.bound import CellList
from jaxring.families.cohorts.followed import Followed
from jaxring.families.live.m_array import as_m_array, of_whole_histories
from jaxring.families.live.releases import BoundReleases
from jaxring.families.states import checks, messages
from jaxring.families.states.family import Cut
from jaxring.families.states.lanes import Lanes, rows_of
from jaxring.families.states.simulation import simulated
from jaxring.families.unequal import on_confounded_classes
from jaxring.likelihoods.exposure import exposed
from jaxring.likelihoods.forward import Chances, forward
from jaxring.likelihoods.hidden import AfterEncounter, Hidden, OnTracks

# With up to so many rows times years, every row is followed to the end of the study. The data and
# all their replicates then have one shape.
_FEW_PLACES = 1500
# NumPy hands the model's functions so many birds at a time, so that they are compiled once.
_BIRDS_AT_ONCE = 1024
_IMPOSSIBLE = 1e-100


class Setting(NamedTuple):
    """What a family adds to its likelihood.

    Attributes:
        guesses: Probabilities to start from.
        roles: By parameter that is shares of 1, the role of each cell.
        masks_dots: Whether the model has no rate that is 0 at a dot.
        anchors: As in `Objective`. Without any, every fit gets restarts.
    """

    guesses: Mapping[str, Floats | float]
    cautions: Sequence[str]
    roles: Mapping[str, Column] = {}
    masks_dots: bool = False
    anchors: tuple[tuple[str, ...], ...] = ()


class BoundStates(BoundReleases):
    """The rows of its m-array keep apart all that is known of a bird's state."""

    def __init__(self, cut: Cut, design: Design, likelihood: Hidden, setting: Setting) -> None:
        self.cut, self._likelihood, self.roles = cut, likelihood, setting.roles
        self._rows = rows = rows_of(cut, setting.roles, setting.masks_dots)
        self._is_short = rows.to_the_end.size * cut.grid.shape[1] > _FEW_PLACES
        year = cut.cohorts.recovery_year - cut.grid.first_year
        lengths = rows.longest(cut.cohorts.cohort, year) if self._is_short else rows.to_the_end
        self._lanes = Lanes(rows, lengths)
        unequal = np.any(cut.symbols.captures.durations != 1)
        laid_out = cut.laid_out(design, likelihood.link)
        super().__init__(laid_out, cut.grid.durations - 1 if unequal else None)

        classes = likelihood.classes
        has_many_peaks = not setting.anchors or classes.mixtures > 1
        self.objective = Objective(
            likelihood, likelihood.link, setting.anchors, has_many_peaks, weight=4 * classes.count
        )
        self.cautions = tuple(setting.cautions)
        symbols = cut.symbols
        # A resighting releases no bird.
        is_caught = symbols.captures.caught[self.released.pieces.record, self.released.pieces.start]
        self.sample_size = float(self.released.birds @ is_caught)
        seen = np.ascontiguousarray(symbols.seen + 1).view(f"S{symbols.seen.shape[1]}")[:, 0]
        history = [np.unique(seen, return_inverse=True)[1]]
        first = [symbols.captures.first, symbols.first]
        self.saturated_loglik = of_whole_histories(laid_out, symbols.captures, first, history)
        self.start = self._start_from(setting.guesses, always_test=setting.masks_dots)

    @cached_property
    def observed(self) -> ObservedCells:
        return as_m_array(super().observed, self.cohorts, self.grid, {"released_as": self._trails})

    def counts_for_rank(self, values: Floats) -> Counts:
        if not self._is_short:
            return self.expected_counts(values)
        tracks = self._lanes.expected(*self._chances(values, self._lanes), self.sizes)
        return OnTracks(tracks, self._longer)

    def draw(self, values: Floats, rng: np.random.Generator, count: int) -> Counts:
        if not self._is_short:
            return super().draw(values, rng, count)
        cells = self.observed.draw(self.expected_cells(values), rng, count)
        cohort, slot = np.nonzero(cells[..., :-1].any(axis=0))
        kind, year = np.divmod(slot, self.grid.shape[1])
        lanes = Lanes(self._rows, self._rows.longest(cohort, year), self._lanes.width)
        sizes = cells.sum(axis=-1)
        tracks = lanes.filled(cohort, kind, year, cells[:, cohort, slot], sizes, self._is_short)
        return OnTracks(tracks, self._longer_for(sizes))

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        along = self._likelihood.on_paths(
            exposed(self.design.by_cell(values)), self._rows.of_paths, self._longer, self._matrices
        )
        return simulated(self.cut, self._rows.path[self._rows.of_cohort], along, rng)

    def tests_of_tables(self, asked: Specification, c_hat: float) -> list[TableTest]:
        # The tables take birds that are released together to be alike.
        are_alike = self._likelihood.classes.count == 1
        return checks.of_tables(self.cut, asked, c_hat) if are_alike else []

    def other_alternatives(
        self, asked: Specification, followed: Followed
    ) -> dict[Alternative, Floats]:
        return checks.emigration(self.cut, asked, followed)

    @property
    def origin_of_pieces(self) -> Indices:
        return self.cut.trails.origin

    @property
    def capture_of_pieces(self) -> Indices:
        at_end = np.array([MISSED, *(kind.at_end for kind in self.cut.symbols.kinds)])
        is_capture = at_end[self.cut.symbol_at_start] != MISSED
        return np.maximum.accumulate(np.arange(len(is_capture)) * is_capture)

    def cell_function(self, followed: Followed) -> tuple[CellFunction, dict[str, Column]]:
        rows, year = self._rows, np.arange(self.grid.shape[1])
        row, known = rows.of_cohort[followed.cohort], self.when_released(followed)
        origin, start, path = rows.origin[row, None], rows.start[row, None], rows.path[row]
        known["begins"] = (rows.release[row, None] * (year == origin)).astype(np.int8)
        since_release = (origin <= year) & (year < start)
        known["seen"] = (rows.seen[rows.record[row]] * since_release).astype(np.int8)
        if self.roles:
            known["roles"] = np.asarray(rows.of_paths.roles["psi"])[path]
        if rows.of_paths.unsought is not None:
            known["unsought"] = np.asarray(rows.of_paths.unsought)[path]
        return AfterEncounter(replace(self._likelihood, individual=())), known

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        causes = messages.causes_of_confounding(self.design, confounded, structural, self.cut)
        return [*on_confounded_classes(self.design, confounded), *causes]

    @cached_property
    def _whole(self) -> Lanes:
        """Lanes with a place for every cell."""
        return Lanes(self._rows, self._rows.to_the_end) if self._is_short else self._lanes

    @property
    def _trails(self) -> Column:
        """By cohort, the symbol of its release and any encounters since, in words."""
        rows, labels = self._rows, [kind.label for kind in self.cut.symbols.kinds]
        trails = np.array(labels, dtype=object)[rows.release - 1]
        for row in np.argsort(rows.start, kind="stable"):
            if rows.parent[row] >= 0:
                parent, symbol = rows.parent[row], rows.seen[rows.record[row], rows.start[row] - 1]
                gap = "missed, " * (rows.start[row] - rows.start[parent] - 1)
                trails[row] = f"{trails[parent]}, {gap}{labels[symbol - 1]}"
        return trails[rows.of_cohort]

    def _matrices(self, rates: Mapping[str, Floats]) -> list[Floats]:
        count = next(iter(rates.values())).shape[-1]
        parts = []
        for first in range(0, count, _BIRDS_AT_ONCE):
            birds = np.minimum(first + np.arange(_BIRDS_AT_ONCE), count - 1)
            parts.append(_compiled(self._likelihood)({n: rates[n][..., birds] for n in rates}))
        return [np.concatenate(each, axis=-1)[..., :count] for each in zip(*parts, strict=True)]

    def _chances(self, values: Floats, lanes: Lanes) -> Chances[Floats]:
        logits, tracks = exposed(self.design.by_cell(values)), lanes.empty
        along = self._likelihood.on_paths(logits, tracks.paths, self._longer, self._matrices)
        return Chances(*forward(along, tracks.begins.swapaxes(0, 1), tracks.seen.swapaxes(0, 1)))

    def _chances_of(self, values: Floats, cohorts: Indices) -> Floats:
        lanes, sets = self._whole, values.reshape(-1, values.shape[-1])
        rows = self._rows.of_cohort[cohorts]
        has_begun = np.arange(self.grid.shape[1])[:, None] >= self._rows.start[rows]
        found = []
        for own in sets:
            steps = self._chances(own, lanes).next[:, :, lanes.block[rows], lanes.lane[rows]]
            missed = np.cumprod(np.where(has_begun, steps[:, 0], 1.0), axis=0)
            waiting = has_begun * np.vstack([np.ones(len(cohorts)), missed[:-1]])
            found.append(np.moveaxis(waiting[:, None] * steps[:, 1:], 2, 0))
        return np.reshape(found, (*values.shape[:-1], *found[0].shape))

    def _counts_from(self, listed: CellList, cells: Floats, sizes: Floats) -> Counts:
        year = np.unravel_index(listed.exit, self.grid.shape)[1]
        lanes = self._lanes if self._lanes.holds(listed.cohort, year) else self._whole
        tracks = lanes.filled(listed.cohort, listed.kind, year, cells, sizes, self._is_short)
        return OnTracks(tracks, self._longer_for(sizes))

    def _refuse_impossible(self, values: Floats) -> None:
        chances, pieces = self._chances(values, self._lanes), self.released.pieces
        row, data = self._rows.of_cohort[self.released.cohort], self.released.data
        place, start = (self._lanes.block[row], self._lanes.lane[row]), self._rows.start[row]
        end = np.where(pieces.end < 0, start, pieces.end - pieces.start + start)
        certain = np.cumsum(chances.next[:, 0] < _IMPOSSIBLE, axis=0)
        certain = np.concatenate([0 * certain[:1], certain])
        wrong = chances.next[end, 1 + pieces.kind, *place] < _IMPOSSIBLE
        wrong |= certain[end, *place] > certain[start, *place]
        wrong = np.where(pieces.end < 0, chances.never[start, *place] < _IMPOSSIBLE, wrong)
        if not wrong.any():
            return
        piece = np.argmax(wrong)
        kind, names = self.cut.symbols.kinds[pieces.kind[piece]], self.grid.names_of_occasions
        met = pieces.end[piece] + (kind.at_end != FOUND_DEAD.at_end)
        what = f"is next met in {names[met]} ({kind.label})"
        fixed = f" with the fixed values ({listed(sorted(self.design.matched))})"
        raise InputError(
            f"{data.place(pieces.record[piece])} is impossible"
            f"{fixed if self.design.matched else ' in this model'}: the bird is met in "
            f"{names[pieces.start[piece]]}, and "
            f"{'never again' if pieces.end[piece] < 0 else what}. Change the model, or correct "
            "the history."
        )


@cache
def _compiled(likelihood: Hidden) -> Callable[..., list[Floats]]:
    return on_numpy(likelihood.matrices)
