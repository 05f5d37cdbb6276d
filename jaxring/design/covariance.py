"""The covariance of many values, held as a factor."""

from typing import NamedTuple

import numpy as np

from jaxring.arrays import Floats, Indices


class Covariance(NamedTuple):
    """That of values i and j is shared[i] @ shared[j], plus own[i] @ own[j] if they share a block.

    Only models with many random effects have blocks, such as one for each species.
    """

    shared: Floats
    own: Floats
    block: Indices

    @classmethod
    def of_factor(cls, factor: Floats) -> "Covariance":
        """That of a factor times its own transpose."""
        return cls(factor, factor[:, :0], np.zeros(len(factor), dtype=np.intp))

    @property
    def errors(self) -> Floats:
        """The standard error of each value."""
        return np.sqrt(np.vecdot(self.shared, self.shared) + np.vecdot(self.own, self.own))

    def matrix(self) -> Floats:
        """The whole of it."""
        in_one_block = self.block[:, None] == self.block
        return np.asarray(self.shared @ self.shared.T + in_one_block * (self.own @ self.own.T))

    def compact(self) -> "Covariance":
        """The same with no empty columns, and no more shared ones than it has values."""
        shared, own = (each[:, each.any(axis=0)] for each in (self.shared, self.own))
        if shared.shape[1] > len(shared):
            shared = np.linalg.qr(shared.T)[1].T
        return Covariance(shared, own, self.block)

    def select(self, values: Indices) -> "Covariance":
        """That of some of the values."""
        return Covariance(self.shared[values], self.own[values], self.block[values])

    def scaled(self, factors: Floats) -> "Covariance":
        """That of each value times its factor."""
        return Covariance(self.shared * factors[:, None], self.own * factors[:, None], self.block)

    def errors_of(self, jacobian: Floats) -> Floats:
        """Those of functions that have these (functions, values) slopes."""
        used = np.flatnonzero(np.any(jacobian != 0, axis=0))
        jacobian, (shared, own, block) = jacobian[:, used], self.select(used)
        variances = np.sum((jacobian @ shared) ** 2, axis=1)
        for number in np.unique(block):
            variances += np.sum((jacobian[:, block == number] @ own[block == number]) ** 2, axis=1)
        return np.asarray(np.sqrt(variances))
