"""Tail probabilities that hold for sparse counts."""

import numpy as np
from scipy.special import gammaincc

from jaxring.arrays import Floats

_MOST_STEPS = 50


def skewed_tail(statistic: Floats, variance: Floats, third: Floats) -> Floats:
    """The upper tail of the gamma distribution that has a mean of 0 and these cumulants.

    It is NaN where there is no variance.
    """
    variance = np.where(variance > 0, variance, np.nan)
    scale = third / (2 * variance)
    shape = variance / scale**2
    return np.asarray(gammaincc(shape, np.maximum(shape + statistic / scale, 0.0)))


def saddlepoint_roots(scores: Floats, by_bird: Floats, means: Floats) -> Floats:
    """The normal deviates that are as rare as these scores, each a weighted sum of Poisson counts.

    The weight of a bird and the means are by (score, cell).
    """
    longest = 2 / np.abs(by_bird).max(axis=1, initial=0.0)
    weighted = means * by_bird
    squared, targets = weighted * by_bird, scores + weighted.sum(axis=1)
    tilts, running = np.zeros(len(scores)), np.ones(len(scores), dtype=bool)
    exponents, factors = np.zeros(by_bird.shape), np.ones(by_bird.shape)
    for _ in range(_MOST_STEPS):
        steps = (targets - np.vecdot(weighted, factors)) / np.vecdot(squared, factors)
        tilts += running * np.clip(steps, -longest, longest)
        exponents = np.minimum(tilts[:, None] * by_bird, 100)
        running &= np.abs(steps) >= 1e-3
        if not running.any():
            break
        factors = np.exp(exponents)
    gain = tilts * scores - np.vecdot(means, np.expm1(exponents) - exponents)
    return np.sqrt(np.maximum(2 * gain, 0))
