"""Birds that live, leave, die and are caught one by one. Nothing here uses jaxring."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd


class Birds(NamedTuple):
    """Whether each bird was caught at each occasion, and reported dead in the interval after it."""

    caught: np.ndarray
    dead: np.ndarray

    def table(self, deaths, **columns):
        codes = self.caught
        if deaths:
            codes = np.stack([self.caught, self.dead], axis=2).reshape(len(codes), -1)
        text = (codes + 48).astype(np.uint8).view(f"S{codes.shape[1]}")[:, 0].astype(str)
        return pd.DataFrame({"ch": text, **columns})


def follow(first, occasions, S=0.7, p=0.5, r=0.2, F=1.0, seed=0):
    """A rate is a number, or a function of the occasion and of the birds' captures before it."""
    rng, count = np.random.default_rng(seed), len(first)
    caught, dead = np.zeros((2, count, occasions), dtype=bool)
    alive, here = np.zeros((2, count), dtype=bool)

    def happens(rate, occasion):
        return rng.random(count) < (rate(occasion, caught) if callable(rate) else rate)

    for occasion in range(occasions):
        new = first == occasion
        caught[:, occasion] = new | (alive & here & happens(p, occasion))
        alive, here = alive | new, here | new
        dies = alive & ~happens(S, occasion)
        dead[:, occasion] = dies & happens(r, occasion)
        alive &= ~dies
        here &= happens(F, occasion)
    return Birds(caught, dead)


def chance(live, dead, S, p, r, F, lost=False):
    """That of one history, summed over every path of hidden states. p[t] is of occasion t."""
    first, occasions = live.index("1"), len(live)
    end = live.rindex("1") if lost else occasions
    total = 0.0
    for path in product(("here", "away", "dead"), repeat=end - first):
        weight, state = 1.0, "here"
        for interval, after in enumerate(path, first):
            moves = {
                "here": {
                    "here": S[interval] * F[interval],
                    "away": S[interval] * (1 - F[interval]),
                },
                "away": {"here": 0.0, "away": S[interval]},
                "dead": {"here": 0.0, "away": 0.0},
            }[state]
            weight *= moves.get(after, 1 - sum(moves.values()))
            reported = r[interval] if after == "dead" != state else 0.0
            weight *= {"1": reported, "0": 1 - reported, ".": 1.0}[dead[interval]]
            if interval + 1 < occasions:
                seen = p[interval + 1] if after == "here" else 0.0
                weight *= {"1": seen, "0": 1 - seen, ".": 1.0}[live[interval + 1]]
            state = after
        total += weight
    return total
