"""A model of a population on one stratum."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import jax
import numpy as np
from scipy.special import gammaln, logit, xlogy

from jaxring.arrays import Column, Flags, Floats, Indices
from jaxring.checks.verdicts import Check
from jaxring.data.cohorts import distinct, members_of, totals_by
from jaxring.data.dataset import Dataset
from jaxring.data.observed import ObservedCells, require_room, whole_birds
from jaxring.design.layout import Design
from jaxring.engine.members import take
from jaxring.engine.space import Objective
from jaxring.errors import InputError, listed
from jaxring.families.base import Specification
from jaxring.families.bound import BoundModel, Counts, Reason, RowSummary, for_each
from jaxring.families.populations import messages
from jaxring.families.populations.cells import Groups
from jaxring.families.populations.checks import checks_of
from jaxring.families.populations.pasts import NEVER, UNMARKED, Kinds, pasts_of, pieces_of, rows_of
from jaxring.families.populations.study import Study
from jaxring.likelihoods.populations import (
    UNSEEN,
    Flows,
    NextCaptures,
    Pasts,
    Populations,
    Unseen,
    prediction_of_unseen,
)

_IMPOSSIBLE = 1e-100


class Setting(NamedTuple):
    """What a family adds to its likelihood.

    Attributes:
        guesses: By parameter, the logits or logs to start from.
        labels: By record, every grouping column that the checks may look at.
        is_full: Whether the number of birds is a parameter of the likelihood.
        has_pradels_losses: Whether a lost bird's first capture is given that it came no later.
    """

    guesses: Mapping[str, Floats | float]
    labels: Mapping[str, Column]
    is_full: bool
    has_pradels_losses: bool


class BoundPopulation(BoundModel):
    """The observed cells are each row's next captures, and then its birds that have none."""

    def __init__(
        self,
        study: Study,
        groups: Groups,
        kinds: Kinds,
        design: Design,
        likelihood: Populations,
        setting: Setting,
    ) -> None:
        self.study, self.groups, self.kinds, self.design = study, groups, kinds, design
        self.likelihood, self.setting, birds = likelihood, setting, study.data.birds
        classes = likelihood.classes
        # A capture shows that a bird is no transient, but no number of them shows its class.
        remembered = study.occasions if classes.count > 1 else int("transients" in design.laid_out)
        self.pieces = pieces_of(study)
        self.rows = rows_of(study, self.pieces, kinds, [], remembered)
        require_room(*self.rows.cells.shape)

        self.objective = Objective(
            likelihood, has_many_peaks=classes.mixtures > 1, weight=classes.count
        )
        self.counts = take(self.counts_of(self.rows.cells[None]), 0)
        self.has_many_cells = bool(kinds.weights) or classes.count > 1
        self.whole_birds, self.notes = not np.any(birds.count % 1), study.notes
        captures = birds.count @ study.caught.sum(axis=1)
        by_kind = {"open": captures - birds.count @ birds.lost, "robust": captures}
        self.sample_size = float(by_kind.get(study.kind, birds.count.sum() * study.occasions))
        if UNSEEN in design.laid_out:
            self.n_numbers = len(design.laid_out[UNSEEN].rows)
            self.advice = messages.IF_COUNTLESS
            self.n_predicted = 0 if setting.is_full else self.n_numbers
        self.describes = messages.on_likelihood(study, groups, likelihood, setting)
        has_no_saturated_model = bool(kinds.weights) or setting.has_pradels_losses
        self.saturated_loglik = 0.0 if has_no_saturated_model else self._saturated_loglik()
        self.start = self._start()

    @cached_property
    def observed(self) -> ObservedCells:
        study, rows, pasts = self.study, self.rows, self.rows.pasts
        possible = np.column_stack([(pasts.listens & pasts.searched).T, ~pasts.is_unmarked])
        possible &= rows.cells.sum(axis=1, keepdims=True) > 0
        labels = {name: column[pasts.group, None] for name, column in self.groups.labels.items()}
        labels |= messages.labels_of_cells(
            study, self.pieces.start[rows.example], self._has_memory(), pasts
        )
        labels = {name: column.astype(object) for name, column in labels.items()}
        runs = np.r_[np.zeros(study.occasions, dtype=int), NEVER]
        return ObservedCells(rows.cells, possible, True, labels, runs, by_bird=bool(pasts.weights))

    def _has_memory(self) -> bool:
        return self.likelihood.classes.count > 1 or "transients" in self.design.laid_out

    def flows(self, values: Floats, pasts: Pasts) -> Flows[Floats]:
        """Those of some rows, at one set of values."""
        return self.likelihood.flows(
            self.likelihood.along(self.design.by_cell(values), pasts), pasts
        )

    def chances(self, flows: Flows[Floats], pasts: Pasts) -> Floats:
        """(rows, occasions + 1): that of each cell."""
        found = self.likelihood.next_captures(flows, pasts).T
        ever = found.sum(axis=1)
        found /= np.where(pasts.is_unmarked, np.maximum(ever, 1e-300), 1.0)[:, None]
        return np.column_stack([found, np.maximum(1 - ever, 0) * ~pasts.is_unmarked])

    def expected_cells(self, values: Floats) -> Floats:
        if values.ndim > 1:
            return np.stack([self.expected_cells(one_set) for one_set in values])
        pasts, sizes = self.rows.pasts, self.rows.cells.sum(axis=1, keepdims=True)
        return np.asarray(sizes * self.chances(self.flows(values, pasts), pasts))

    def counts_of(self, cells: Floats, rng: np.random.Generator | None = None) -> Counts:
        """Replicates keep the number of birds seen, so `rng` draws the number unseen again."""
        count, unseen, lost = len(cells), None, None
        if UNSEEN in self.design.laid_out:
            nothing = np.zeros((count, self.study.occasions, self.groups.count))
            noise = nothing if rng is None else rng.normal(size=nothing.shape)
            unseen = Unseen(
                self._seen(cells), np.full(count, 1.0 * self.setting.is_full), nothing, noise
            )
        if self.setting.has_pradels_losses:
            lost = for_each(count, self._lost)
        pasts = jax.tree.map(lambda array: for_each(count, array), self.rows.pasts)
        return NextCaptures(pasts, cells[..., :-1].swapaxes(1, 2), cells[..., -1], unseen, lost)

    def counts_for_rank(self, values: Floats) -> Counts:
        """The number unseen is made to agree with the rates, so that it adds nothing to them."""
        counts: NextCaptures = self.expected_counts(values)
        if counts.lost is not None:
            counts = counts._replace(lost=0 * counts.lost)
        if counts.unseen is None:
            return counts
        log_odds = np.clip(self.design.by_cell(values)[UNSEEN][0], -40, 40)
        shift = log_odds - self._log_odds_unseen(values, np.asarray(counts.unseen.seen))
        return counts._replace(unseen=counts.unseen._replace(is_full=np.zeros(()), shift=shift))

    def of_cells_alone(self, counts: Counts) -> Counts:
        unseen = (
            None if counts.unseen is None else jax.tree.map(lambda each: 0 * each, counts.unseen)
        )
        return counts._replace(unseen=unseen, lost=None if counts.lost is None else 0 * counts.lost)

    def resample(self, rng: np.random.Generator, count: int) -> Counts:
        """Whole histories are drawn, among the birds of each group that were sought together."""
        pieces, birds, rows = self.pieces, self.study.data.birds.count, self.rows
        first = np.flatnonzero((pieces.start == UNMARKED) & (pieces.birds > 0))
        together = distinct([self.groups.of_record, pieces.session[first]], len(birds))[0]
        drawn = np.zeros((count, len(birds)))
        for members in members_of(together, together.max() + 1):
            total = whole_birds(birds[members].sum(keepdims=True), rng, count)[:, 0]
            drawn[:, members] = rng.multinomial(total, birds[members] / birds[members].sum())
        cell = np.ravel_multi_index((rows.of_piece, pieces.end), rows.cells.shape, mode="wrap")
        cells = totals_by(cell, drawn[:, pieces.record] * (pieces.birds > 0), rows.cells.size)
        return self.counts_of(cells.reshape(count, *rows.cells.shape), rng)

    def simulate(self, values: Floats, rng: np.random.Generator) -> Dataset:
        """As many birds are seen as in the data. Each goes from one capture to the next."""
        study, occasions = self.study, self.study.occasions
        record = np.repeat(
            np.arange(len(study.caught)), whole_birds(study.data.birds.count, rng, 1)[0]
        )
        caught, birds = np.zeros((len(record), occasions), dtype=bool), np.arange(len(record))
        session = study.session[study.caught.argmax(axis=1)][record] * (study.kind == "robust")
        while len(birds):
            pasts = pasts_of(
                study, self.kinds, record[birds], caught[birds], session[birds], birds >= 0
            )
            end = rng.multinomial(1, self.chances(self.flows(values, pasts), pasts)).argmax(axis=1)
            birds, end = birds[end < occasions], end[end < occasions]
            caught[birds, end], session[birds] = True, study.session[end]
        return study.with_histories(record, caught)

    @property
    def fingerprint(self) -> Hashable:
        return replace(self.study.data, covariates=None).digest(), self.describes

    def units_within(self, other: BoundModel) -> Indices | None:
        assert isinstance(other, BoundPopulation)
        within = other.rows.of_piece[self.rows.example]
        return within if np.array_equal(within[self.rows.of_piece], other.rows.of_piece) else None

    @classmethod
    def checks_of_all(
        cls, models: Sequence[Self], values: Floats, asked: Specification, c_hat: float
    ) -> list[list[Check]]:
        return [
            checks_of(bound, own, asked, c_hat) for bound, own in zip(models, values, strict=True)
        ]

    def explain(self, confounded: Flags, structural: Flags) -> list[Reason]:
        return messages.causes_of_confounding(self.design, self.study, confounded, structural)

    def remarks(self, rows: RowSummary) -> list[str]:
        return messages.on_negative_recruitment(self.design, rows)

    def _seen(self, cells: Floats) -> Floats:
        """(replicates, rows): for an unmarked row, the birds of its kind caught in its session."""
        study, rows, pasts = self.study, self.rows, self.rows.pasts
        if study.kind != "robust":
            return np.asarray(cells.sum(axis=-1) * pasts.is_unmarked)
        session = self.pieces.session[rows.example]
        unmarked = np.flatnonzero(pasts.is_unmarked)
        counted_in = np.full((rows.kind.max() + 1, study.session[-1] + 1), -1)
        counted_in[rows.kind[unmarked], session[unmarked]] = unmarked
        is_new_to_session = (study.session > session[:, None]) | pasts.is_unmarked[:, None]
        row, occasion = np.nonzero(is_new_to_session & pasts.listens.T)
        owner = counted_in[rows.kind[row], study.session[occasion]]
        return totals_by(owner, cells[:, row, occasion], len(rows.kind))

    @cached_property
    def _lost(self) -> Floats:
        """(occasions, rows): by unmarked row, the birds that were not released."""
        first = (self.pieces.start == UNMARKED) & self.study.data.birds.lost[self.pieces.record]
        lost = np.zeros(self.rows.pasts.caught.shape)
        place = self.study.last[self.pieces.record[first]], self.rows.of_piece[first]
        np.add.at(lost, place, self.pieces.birds[first])
        return lost

    def _log_odds_unseen(self, values: Floats, seen: Floats) -> Floats:
        """(occasions, groups): what the rates predict."""
        pasts, shape = self.rows.pasts, (self.study.occasions, self.groups.count)
        ever = self.likelihood.next_captures(self.flows(values, pasts), pasts).sum(axis=0)
        in_all, mean, _ = prediction_of_unseen(ever, seen, pasts, shape)
        return np.log(mean / np.where(in_all > 0, in_all, 1.0))

    def _saturated_loglik(self) -> float:
        """Each history has its share of the birds that were sought with it, and none is unseen."""
        pieces, birds = self.pieces, self.study.data.birds
        unmarked = self.rows.of_piece[(pieces.start == UNMARKED) & (pieces.birds > 0)]
        history = np.packbits(self.study.caught, axis=1).T.astype(int)
        alike = np.bincount(distinct([unmarked, *history], len(unmarked))[0], birds.count)
        together = np.bincount(unmarked, birds.count)
        loglik = xlogy(alike, alike).sum() - xlogy(together, together).sum()
        if birds.lost.any():
            # Losses have no likelihood, and cut histories short. Only the rows can be saturated.
            cells, sizes = self.rows.cells, self.rows.cells.sum(axis=1)
            loglik = xlogy(cells, cells).sum() - xlogy(sizes, sizes).sum()
        if self.setting.is_full:
            loglik += gammaln(1 + self.counts.unseen.seen).sum()
        if self.likelihood.entries == "pent":
            loglik -= gammaln(1 + self.rows.cells[self.rows.pasts.is_unmarked]).sum()
        return float(loglik)

    def _start(self) -> Floats:
        design = self.design
        values = design.with_constants(
            design.start_from({UNSEEN: logit(0.2), **self.setting.guesses})
        )
        self._refuse_impossible(values)
        if UNSEEN in design.laid_out:
            cells = design.laid_out[UNSEEN].cells
            log_odds = self._log_odds_unseen(values, self.counts.unseen.seen).flat[cells.position]
            values[design.rows_of(UNSEEN, cells)] = np.clip(log_odds, -5, 5)
        return np.where(design.moving, values, 0.0)

    def _refuse_impossible(self, values: Floats) -> None:
        if not self.design.matched:
            return
        pieces, pasts = self.pieces, self.rows.pasts
        chances = self.chances(self.flows(values, pasts), pasts)[self.rows.of_piece, pieces.end]
        wrong = (pieces.birds > 0) & (chances < np.where(pieces.end == NEVER, 1e-12, _IMPOSSIBLE))
        if wrong.any():
            raise InputError(
                f"{self.study.data.place(pieces.record[np.argmax(wrong)])} is impossible with the "
                f"fixed values ({listed(sorted(self.design.matched))}). Free that parameter, or "
                "correct the history."
            )
