"""The marginal log-likelihood, its score, and a guess at its information.

With predictors x = offset + Z e, a conditional log-likelihood f, a prior covariance K of the
effects e, and the curvature W = -f''(x),

    log L = f(x) - e' K^-1 e / 2 - log det(I + K Z' W Z) / 2,    at the mode e

K may be singular, so the effects are carried along with their *pull* K^-1 e. At the mode that
equals the score Z' f'(x).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from jaxring.arrays import Floats
from jaxring.design.layout import Design
from jaxring.engine.space import Objective, free_odds, positions_at
from jaxring.engine.threads import stop_if_given_up
from jaxring.hierarchy.blocks import blocks_of
from jaxring.hierarchy.conditional import Conditional
from jaxring.hierarchy.posterior import Posterior
from jaxring.hierarchy.prior import Prior

_MOST_STEPS, _MOST_HALVINGS = 200, 20
# On the scale of the link.
_LONGEST_STEP = 2.0
# An old curvature serves for as long as each step is under this share of the one before.
_SHRINKING = 0.4
_COLUMNS_AT_ONCE = 64


class Mode(NamedTuple):
    """The likeliest effects, for an `offset` and some `spreads`.

    Attributes:
        joint: The log-likelihood there, less the prior's penalty.
        score: By predictor, that of the conditional log-likelihood.
    """

    offset: Floats
    spreads: Floats
    effects: Floats
    pull: Floats
    predictors: Floats
    joint: float
    score: Floats
    posterior: Posterior

    @property
    def loglik(self) -> float:
        """The marginal one."""
        return self.joint - self.posterior.log_determinant / 2


class Slopes(NamedTuple):
    """What the third derivatives give at a mode.

    Attributes:
        score: That of the marginal log-likelihood, by coordinate.
        skew: By effect, about how far its mean given the data lies from its mode.
        freedom: The number of parameters that the effects amount to.
    """

    score: Floats
    skew: Floats
    freedom: float


class Marginal:
    """A model's likelihood with its random effects integrated out.

    A `point` has the engine's coordinates, of which the first are the spreads.

    Attributes:
        directions: (design rows, coordinates); the combination of coordinates that moves each.
        is_curved: By design row, whether its link is the complementary log-log.
    """

    def __init__(self, objective: Objective, design: Design, counts: Any, by: str = "") -> None:
        """Its blocks go `by` a factor, as in `blocks_of`."""
        self.objective, self.design, space = objective, design, design.space
        self.n_spreads, self.n_free = len(design.effects.spreads), space.n_free
        both = block_diag([eye_array(space.n_free), csr_array(space.basis)], format="csr")
        self.directions = csr_array(both)
        is_tied = np.arange(len(space.bounded)) >= space.n_free
        self.is_curved = space.bounded & is_tied & (objective.link == "cloglog")
        self.blocks = blocks_of(design, self.directions, by)
        self.prior = Prior(design.effects, self.blocks)
        self.conditional = self.given(counts)
        self._directions = self.directions[self.blocks.rows]

    def given(self, counts: Any) -> Conditional:
        """The conditional log-likelihood of any counts."""
        return Conditional(self.objective, counts, self.blocks, self.is_curved[self.blocks.rows])

    def rows_at(self, point: Floats) -> Floats:
        """Every row of the design without its random effects, on the scale of its link."""
        rows: Floats = positions_at(point, self.design.space)
        favour, against = free_odds(point[: self.n_free])
        rows[: self.n_free] = np.log(favour / against)
        return rows

    def stretch(self, point: Floats) -> Floats:
        """By coordinate, how far a row moves along its `directions` for a unit of that."""
        free, stretch = point[: self.n_free], np.ones(len(point))
        # The odds are parabolas, whose slopes any central difference gives exactly.
        (favour, against), above, below = (free_odds(free + step) for step in (0, 0.5, -0.5))
        stretch[: self.n_free] = (above[0] - below[0]) / favour - (above[1] - below[1]) / against
        return stretch

    def at(self, point: Floats, near: Mode | None, tolerance: float) -> Mode | None:
        """The mode at a point, or None if there is none. One that is `near` shortens the search."""
        rows = self.rows_at(point)
        return self.mode(rows[self.blocks.rows], rows[: self.n_spreads], near, tolerance)

    def mode(
        self, offset: Floats, spreads: Floats, near: Mode | None, tolerance: float
    ) -> Mode | None:
        """The same for any offset. A Newton step moves no predictor by more than the tolerance."""
        try:
            with np.errstate(all="ignore"):
                found = self._search(self._first_guess(offset, spreads, near), tolerance)
                if found is None and near is not None:
                    found = self._search(self._first_guess(offset, spreads, None), tolerance)
        except np.linalg.LinAlgError:
            return None
        return found

    def _first_guess(self, offset: Floats, spreads: Floats, near: Mode | None) -> Mode:
        """No effects, or the mode of the parabola that fits the likelihood at a nearby one."""
        loadings = self.blocks.loadings
        effects = pull = np.zeros(loadings.shape[1])
        if near is None:
            posterior = self._posterior(self.conditional.curvatures(offset), spreads)
        else:
            posterior = self._posterior([each.curvature for each in near.posterior.each], spreads)
            score = near.score + posterior.curvature_times(_difference(near.predictors, offset))
            effects = posterior.times(loadings.T @ score)
            pull = loadings.T @ (score - posterior.curvature_times(loadings @ effects))
        return self._with(Mode(offset, spreads, effects, pull, offset, 0.0, offset, posterior))

    def _search(self, mode: Mode, tolerance: float) -> Mode | None:
        """Newton's method. A curvature costs many scores, so each serves for several steps."""
        loadings, is_fresh, last_size = self.blocks.loadings, False, np.inf
        for _ in range(_MOST_STEPS):
            stop_if_given_up()
            residual = loadings.T @ mode.score - mode.pull
            step = mode.posterior.times(residual)
            move = loadings @ step
            size = np.abs(move).max()
            if not np.isfinite(size + mode.joint):
                return None
            if not is_fresh and not tolerance / 4 < size < _SHRINKING * last_size:
                curvatures = self.conditional.curvatures(mode.predictors)
                mode = mode._replace(posterior=self._posterior(curvatures, mode.spreads))
                is_fresh, last_size = True, np.inf
                continue
            fall_in_score = mode.posterior.curvature_times(move)
            change_in_pull = residual - loadings.T @ fall_in_score
            if is_fresh and size < tolerance:
                # The last step is taken on the parabola, which is as good as exact.
                last = mode._replace(
                    effects=mode.effects + step,
                    pull=mode.pull + change_in_pull,
                    predictors=mode.predictors + move,
                    score=mode.score - fall_in_score,
                )
                return last if mode.posterior.is_exact else None
            higher = self._higher(mode, step, change_in_pull, min(1.0, _LONGEST_STEP / size))
            if higher is None and is_fresh:
                return None
            mode, is_fresh, last_size = higher or mode, False, size if higher else 0.0
        return None

    def _higher(self, mode: Mode, step: Floats, of_pull: Floats, length: float) -> Mode | None:
        """As much of a step as does not lower the joint log-likelihood."""
        for _ in range(_MOST_HALVINGS):
            effects, pull = mode.effects + length * step, mode.pull + length * of_pull
            trial = self._with(mode._replace(effects=effects, pull=pull))
            if trial.joint >= mode.joint - 1e-12 * (1 + abs(mode.joint)):
                return trial
            length /= 2
        return None

    def _with(self, mode: Mode) -> Mode:
        """The same with the predictors, the height and the score that its effects give."""
        predictors = mode.offset + self.blocks.loadings @ mode.effects
        loglik, score = self.conditional.loglik_and_score(predictors)
        joint = loglik - float(mode.effects @ mode.pull) / 2
        # A fixed row may be infinite, and then has no slope.
        score = np.where(np.isfinite(predictors), score, 0.0)
        return mode._replace(predictors=predictors, joint=joint, score=score)

    def _posterior(self, curvatures: list[Floats], spreads: Floats) -> Posterior:
        return Posterior(self.blocks, self.prior, curvatures, spreads)

    def slopes(self, point: Floats, mode: Mode) -> Slopes:
        """The exact score. The determinant moves with the predictors, and they with the mode."""
        posterior, loadings, prior = mode.posterior, self.blocks.loadings, self.prior
        covariances, information = posterior.covariances_and_information()
        of_determinant = self.conditional.slope_of_trace(mode.predictors, covariances) / 2
        of_determinant = np.where(np.isfinite(mode.predictors), of_determinant, 0.0)
        skew = posterior.times(loadings.T @ of_determinant)
        of_determinant -= posterior.curvature_times(loadings @ skew)

        score = self._directions.T @ (mode.score + of_determinant)
        first = mode.pull / 2 + loadings.T @ of_determinant
        by_pair = first[prior.first] * mode.pull[prior.second] - information / 2
        score[: self.n_spreads] = prior.slopes(mode.spreads).T @ by_pair
        freedom = float(information @ prior.covariance(mode.spreads))
        return Slopes(score * self.stretch(point), skew, freedom)

    def rough_information(self, point: Floats, mode: Mode) -> Floats:
        """The information without the determinant's curvature, which needs no further derivative.

        For the spreads it is the average information of Gilmour, Thompson and Cullis (1995).
        """
        count, loadings, parts = self.n_spreads, self.blocks.loadings, []
        of_spreads = loadings @ self.prior.slopes_times(mode.spreads, mode.pull)
        for first in range(count, len(point), _COLUMNS_AT_ONCE):
            moves = self._directions[:, first : first + _COLUMNS_AT_ONCE].toarray()
            parts.append(self._directions.T @ self._net_curvature_times(mode, moves))
        information = np.hstack([np.zeros((len(point), count)), *parts])
        information[:count, :count] = of_spreads.T @ self._net_curvature_times(mode, of_spreads) / 2
        stretch = self.stretch(point)
        return np.asarray(information * stretch * stretch[:, None])

    def _net_curvature_times(self, mode: Mode, moves: Floats) -> Floats:
        """The curvature that is left once the effects have taken up what they can of some moves."""
        posterior, loadings = mode.posterior, self.blocks.loadings
        taken_up = loadings @ posterior.times(loadings.T @ posterior.curvature_times(moves))
        return posterior.curvature_times(moves - taken_up)

    def effects_by_coordinate(self, point: Floats, mode: Mode) -> Floats:
        """(effects, coordinates): how the mode follows the point."""
        posterior, loadings = mode.posterior, self.blocks.loadings
        slopes = np.zeros((loadings.shape[1], len(point)))
        slopes[:, : self.n_spreads] = self.prior.slopes_times(mode.spreads, mode.pull)
        for first in range(0, len(point), _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            moves = self._directions[:, some].toarray() + loadings @ slopes[:, some]
            slopes[:, some] -= posterior.times(loadings.T @ posterior.curvature_times(moves))
        return slopes * self.stretch(point)

    def information_of(self, counts: Any, point: Floats) -> Floats:
        """That of other counts about the coefficients, if all random effects were 0."""
        curvatures = self.given(counts).curvatures(self.rows_at(point)[self.blocks.rows])
        information = np.zeros((len(point), len(point)))
        for block, curvature in zip(self.blocks.each, curvatures, strict=True):
            directions = self._directions[block.rows]
            used = np.unique(directions.indices)
            along = block.axes.T @ directions[:, used].toarray()
            information[used[:, None], used] += along.T @ curvature @ along
        stretch = self.stretch(point)
        return np.asarray(information * stretch * stretch[:, None])


def _difference(new: Floats, old: Floats) -> Floats:
    """Rows that are fixed at an infinite value do not differ."""
    return np.where(np.isfinite(old), new - old, 0.0)
