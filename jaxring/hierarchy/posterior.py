"""The covariance of the random effects given the data, in blocks with a border.

With loadings Z, curvature W and a root T of the prior covariance, it is

    T (I + T' Z' W Z T)^-1 T'

which also holds where a variance is 0. Each block is eliminated in turn, and leaves its share of
the information about the border: the Schur complement.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from jaxring.arrays import Floats
from jaxring.hierarchy.blocks import Blocks
from jaxring.hierarchy.prior import Prior


class Eliminated(NamedTuple):
    """One block, if the effects of the border were known.

    Attributes:
        root: Times its own transpose, the covariance of the block's effects.
        coupling: (effects, touched); `root` times this is how far they fall as the border rises.
        is_exact: Whether the curvature could be used as it was.
    """

    curvature: Floats
    root: Floats
    coupling: Floats
    log_determinant: float
    is_exact: bool


class Posterior:
    """That for some curvatures and spreads.

    Far from the mode a curvature may bend upwards too much. Those directions are then taken as
    flat, which still gives a step uphill, and the posterior is not `is_exact`.
    """

    def __init__(
        self, blocks: Blocks, prior: Prior, curvatures: Sequence[Floats], spreads: Floats
    ) -> None:
        self._blocks, self._prior, self._roots = blocks, prior, prior.root(spreads)
        self.is_exact = True
        try:
            self._factorise(curvatures)
        except np.linalg.LinAlgError:
            self.is_exact = False
            self._factorise([_bending_down(curvature) for curvature in curvatures])

    def _factorise(self, curvatures: Sequence[Floats]) -> None:
        blocks = self._blocks
        found = blocks.for_each(lambda number: self._eliminated(number, curvatures[number]))
        self.each = [eliminated for eliminated, _ in found]
        self._about_border = np.zeros((len(blocks.border),) * 2)
        for block, (_, information) in zip(blocks.each, found, strict=True):
            self._about_border[block.touched[:, None], block.touched] += information
        root = self._prior.of_border.matrix(self._roots)
        inverse, of_border = _inverse_factor(root.T @ self._about_border @ root)
        self.border_root: Floats = root @ inverse.T
        self.log_determinant = of_border + sum(each.log_determinant for each in self.each)
        self.is_exact &= all(each.is_exact for each in self.each)

    def _eliminated(
        self, number: int, curvature: Floats, is_exact: bool = True
    ) -> tuple[Eliminated, Floats]:
        """A block, and what it leaves of the information about the border."""
        block, root = self._blocks.each[number], self.prior_root(number)
        loadings = block.own @ root
        weighted = loadings.T @ curvature
        try:
            inverse, log_determinant = _inverse_factor(weighted @ loadings)
        except np.linalg.LinAlgError:
            if not is_exact:
                raise
            return self._eliminated(number, _bending_down(curvature), is_exact=False)
        coupling = inverse @ (weighted @ block.shared)
        left = block.shared.T @ curvature @ block.shared - coupling.T @ coupling
        return Eliminated(curvature, root @ inverse.T, coupling, log_determinant, is_exact), left

    def prior_root(self, number: int) -> Floats:
        """Times its own transpose, the covariance of one block's effects without any data."""
        return self._prior.of_blocks[number].matrix(self._roots)

    def times(self, vectors: Floats) -> Floats:
        """The covariance times one vector of effects, or times the columns of a matrix."""
        pairs = list(zip(self._blocks.each, self.each, strict=True))
        border, whitened = self._blocks.border, []
        of_border = vectors[border]
        for block, eliminated in pairs:
            whitened.append(eliminated.root.T @ vectors[block.effects])
            of_border[block.touched] -= eliminated.coupling.T @ whitened[-1]
        result = np.zeros(vectors.shape)
        result[border] = of_border = self.border_root @ (self.border_root.T @ of_border)
        for (block, eliminated), own in zip(pairs, whitened, strict=True):
            own -= eliminated.coupling @ of_border[block.touched]
            result[block.effects] = eliminated.root @ own
        return result

    def curvature_times(self, moves: Floats) -> Floats:
        """The curvature times one move of the predictors, or times the columns of a matrix."""
        result = np.zeros(moves.shape)
        for block, eliminated in zip(self._blocks.each, self.each, strict=True):
            along = block.axes.T @ moves[block.rows]
            result[block.rows] = block.axes @ (eliminated.curvature @ along)
        return result

    def covariances_and_information(self) -> tuple[list[Floats], Floats]:
        """Each block's covariance along its axes; and by pair of effects, their information.

        That is the information about a shift of their means, with all effects integrated out.
        """
        of_border, about = self.border_root @ self.border_root.T, self._about_border
        information, pairs = np.zeros(len(self._roots)), self._prior.of_border
        information[pairs.numbers] = (about - about @ of_border @ about)[pairs.places]

        def of_block(number: int) -> Floats:
            block, eliminated = self._blocks.each[number], self.each[number]
            own = block.own @ eliminated.root
            shared = block.shared - own @ eliminated.coupling
            touched = of_border[block.touched[:, None], block.touched]
            covariance: Floats = own @ own.T + shared @ touched @ shared.T
            weighted, pairs = eliminated.curvature @ block.own, self._prior.of_blocks[number]
            left = weighted.T @ (block.own - covariance @ weighted)
            information[pairs.numbers] = left[pairs.places]
            return covariance

        return self._blocks.for_each(of_block), information


def _inverse_factor(information: Floats) -> tuple[Floats, float]:
    """The inverse Cholesky factor of I + information, and the log of that sum's determinant."""
    if not len(information):
        return information, 0.0
    factor = np.linalg.cholesky(information + np.eye(len(information)))
    return dtrtri(factor.T, lower=0)[0].T, 2 * float(np.log(factor.diagonal()).sum())


def _bending_down(curvature: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(curvature)
    return np.asarray((axes * np.maximum(sizes, 0.0)) @ axes.T)
