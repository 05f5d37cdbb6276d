"""Birds that move, die and are seen one by one, and sums over their paths. No jaxring here."""

from itertools import product

import numpy as np
import pandas as pd


def as_table(codes, **columns):
    codes = np.ascontiguousarray(codes, dtype=np.uint8).reshape(len(codes), -1)
    return pd.DataFrame({"ch": codes.view(f"S{codes.shape[1]}")[:, 0].astype(str), **columns})


def moving(first, state, occasions, S, p, psi, r=None, seed=0, **columns):
    """Histories with states A, B... A rate is by state, or a function of (occasion, state)."""
    rng, count, state = np.random.default_rng(seed), len(first), np.array(state)
    codes, alive = np.full((count, occasions, 2), ord("0")), np.zeros(count, dtype=bool)

    def value(rate, occasion):
        return rate(occasion, state) if callable(rate) else np.asarray(rate)[state]

    for occasion in range(occasions):
        new = first == occasion
        caught = new | (alive & (rng.random(count) < value(p, occasion)))
        codes[caught, occasion, 0] = ord("A") + state[caught]
        dies = (alive | new) & (rng.random(count) >= value(S, occasion))
        if r is not None:
            codes[dies & (rng.random(count) < value(r, occasion)), occasion, 1] = ord("1")
        alive = (alive | new) & ~dies
        reached = np.sum(value(psi, occasion).cumsum(axis=1) < rng.random((count, 1)), axis=1)
        state = np.where(alive, reached, state)
    return as_table(codes[..., : 1 if r is None else 2], **columns)


def resighted(first, occasions, S, p, r, R, R_prime, F, F_prime, seed=0, **columns):
    """Histories for Barker's model. A rate is a number, or one for each bird."""
    rng, count = np.random.default_rng(seed), len(first)
    codes, (alive, here) = np.full((count, occasions, 2), ord("0")), np.zeros((2, count), bool)

    def happens(rate):
        return rng.random(count) < rate

    for occasion in range(occasions):
        new = first == occasion
        codes[new | (alive & here & happens(p)), occasion, 0] = ord("1")
        alive, here = alive | new, here | new
        dies = alive & ~happens(S)
        codes[alive & np.where(dies, happens(R_prime), happens(R)), occasion, 1] = ord("2")
        codes[dies & happens(r), occasion, 1] = ord("1")
        alive &= ~dies
        here = np.where(here, happens(F), happens(F_prime))
    return as_table(codes, **columns)


def of_moves(live, dead, S, p, psi, r, lost=False):
    """One history's chance, over every path. Rates are by occasion or interval, then by state."""
    met = [place for place, code in enumerate(live) if code not in "0."]
    end = met[-1] if lost else len(live) - (dead is None)
    total, states = 0.0, len(S[0])
    for path in product([*range(states), None], repeat=end - met[0]):
        weight, state = 1.0, ord(live[met[0]]) - ord("A")
        for t, after in enumerate(path, met[0]):
            if state is None:
                weight *= after is None
            else:
                weight *= 1 - S[t][state] if after is None else S[t][state] * psi[t][state][after]
            if dead is not None and dead[t] != ".":
                reported = r[t][state] if after is None and state is not None else 0.0
                weight *= reported if dead[t] == "1" else 1 - reported
            if t + 1 < len(live) and live[t + 1] != ".":
                seen = 0.0 if after is None else p[t + 1][after]
                there = after == ord(live[t + 1]) - ord("A")
                weight *= 1 - seen if live[t + 1] == "0" else seen * there
            state = after
        total += weight
    return total


def of_resightings(history, S, p, r, R, R_prime, F, F_prime, lost=False):
    """The same in Barker's model."""
    live, between = history[::2], history[1::2]
    first, total = live.index("1"), 0.0
    end = live.rindex("1") if lost else len(live)
    for path in product(("here", "away", "dead"), repeat=end - first):
        weight, state = 1.0, "here"
        for t, after in enumerate(path, first):
            if state == "dead":
                step, found, resight = after == "dead", 0.0, 0.0
            elif after == "dead":
                step, found, resight = 1 - S[t], r[t], (1 - r[t]) * R_prime[t]
            else:
                comes = F[t] if state == "here" else F_prime[t]
                step, found, resight = S[t] * (comes if after == "here" else 1 - comes), 0.0, R[t]
            weight *= (
                step * {"1": found, "2": resight, "0": 1 - found - resight, ".": 1}[between[t]]
            )
            if t + 1 < len(live):
                seen = p[t + 1] if after == "here" else 0.0
                weight *= {"1": seen, "0": 1 - seen, ".": 1.0}[live[t + 1]]
            state = after
        total += weight
    return total


def by_matrices(history, S, p, r, R, R_prime, F, F_prime):
    """The same with constant rates, for histories too long to enumerate."""
    live, between = history[::2] + ".", history[1::2]
    here, away, gone = 1.0, 0.0, 0.0
    for t in range(live.index("1"), len(between)):
        if between[t] == "1":
            return (here + away) * (1 - S) * r
        resighted = between[t] == "2"
        dying = (here + away) * (1 - S) * (1 - r) * (R_prime if resighted else 1 - R_prime)
        gone, lives = gone * (not resighted) + dying, S * (R if resighted else 1 - R)
        comes = here * F + away * F_prime
        here, away = lives * comes, lives * (here + away - comes)
        if live[t + 1] == "1":
            here, away, gone = here * p, 0.0, 0.0
        elif live[t + 1] == "0":
            here *= 1 - p
    return here + away + gone
