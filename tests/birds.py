"""Animals followed one by one through their lives. No cell formula appears here."""

from itertools import pairwise

import numpy as np
import pandas as pd


def _counted(**columns):
    return pd.DataFrame(columns).value_counts().reset_index()


def deaths(ringed, years, survival, causes, seed, ring_age="young"):
    """Recoveries and numbers ringed. `causes(age, year)` maps each to its share and reporting."""
    rng = np.random.default_rng(seed)
    ring_year = np.repeat(np.arange(len(ringed)), ringed)
    alive, found = np.ones(len(ring_year), dtype=bool), []
    for year in range(years):
        for cohort in range(min(year + 1, len(ringed))):
            birds = np.flatnonzero(alive & (ring_year == cohort))
            dead = birds[rng.random(len(birds)) > survival(year - cohort, year)]
            alive[dead] = False
            by_cause = causes(year - cohort, year)
            share, reporting = np.array(list(by_cause.values())).T
            cause = rng.choice(len(by_cause), len(dead), p=share)
            cause = cause[rng.random(len(dead)) < reporting[cause]]
            found.append(
                _counted(
                    cause=np.array(list(by_cause))[cause], ring_year=cohort, recovery_year=year
                )
            )
    totals = pd.DataFrame({"ring_year": range(len(ringed)), "ringed": ringed})
    return pd.concat(found).assign(ring_age=ring_age), totals.assign(ring_age=ring_age)


def collared(ringed, S, f, g, P, seed):
    """Every observation of every bird. P is by the collar's age, and the rest by year from 1."""
    rng = np.random.default_rng(seed)
    ring_year = np.repeat(np.arange(len(ringed)), ringed)
    count = len(ring_year)
    alive, collar, events = np.ones(count, dtype=bool), np.ones(count, dtype=bool), []
    for year in range(len(g)):
        here = alive & (ring_year <= year)
        recovered = here & (rng.random(count) < f[year])
        spared = here & ~recovered
        happened = {
            "ringed": ring_year == year,
            "recovered_with_collar": recovered & collar,
            "recovered_without_collar": recovered & ~collar,
            "sighted": spared & collar & (rng.random(count) < g[year] / (1 - f[year])),
        }
        for event, birds in happened.items():
            events.append(
                pd.DataFrame({"ring": np.flatnonzero(birds), "year": year + 1, "event": event})
            )
        if year < len(S):
            alive[here] = (spared & (rng.random(count) < S[year] / (1 - f[year])))[here]
            collar[here] &= rng.random(here.sum()) < np.array(P)[year - ring_year[here]]
    return pd.concat(events, ignore_index=True)


def predation(live, bounds, rate, seed):
    """The dead found in each period. `rate(type, start)` is an animal's daily chance of it.

    The population is so large that the dead do not deplete it, so they are put back.
    """
    rng, rows = np.random.default_rng(seed), []
    for start, end in pairwise(bounds):
        for kind, animals in live.items():
            dead = np.sum(rng.random((end - start, animals)) < rate(kind, start))
            rows.append({"type": kind, "start": start, "end": end, "count": dead})
    return pd.DataFrame(rows)
