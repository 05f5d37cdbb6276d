"""Cavé's (1977) pitfall, on simulated coots: shot and found-dead birds tell different stories.

Young birds are shot more often than adults, and shot birds are reported more often than others.
"""

import warnings

import numpy as np
import pandas as pd

import jaxring as jr

YEARS, RINGED = 12, 20_000
SURVIVAL = {"young": 0.45, "adult": 0.7}
SHARE_SHOT = {"young": 0.7, "adult": 0.2}
REPORTING = {"shot": 0.3, "found dead": 0.05}


def coots(rng: np.random.Generator) -> jr.Data:
    """Ring chicks every year, and follow them until they die."""
    rows = []
    for ring_year in range(YEARS):
        alive = RINGED
        for year in range(ring_year, YEARS):
            age = "young" if year == ring_year else "adult"
            dead = rng.binomial(alive, 1 - SURVIVAL[age])
            shot = rng.binomial(dead, SHARE_SHOT[age])
            alive -= dead
            for cause, deaths in (("shot", shot), ("found dead", dead - shot)):
                rows.append((ring_year, year, cause, rng.binomial(deaths, REPORTING[cause])))
    recoveries = pd.DataFrame(rows, columns=["ring_year", "recovery_year", "cause", "count"])
    return jr.read(recoveries, pd.DataFrame({"ring_year": range(YEARS), "ringed": RINGED}))


# Every result below prints its own messages.
warnings.simplefilter("ignore", jr.JaxringWarning)
data = coots(np.random.default_rng(1977))
print(f"True survival: {SURVIVAL}\n")

print("Each cause alone gives its own first-year survival, and both are wrong:")
each_alone = jr.compare_causes(data)
print(each_alone, end="\n\n")

print("With the shot birds' reporting rate known, say from reward rings, the truth comes back:")
known = jr.fit(jr.Causes(S="~ age", m="~ age", r="~ cause", fixed={"r[cause=shot]": 0.3}), data)
print(known, end="\n\n")

print("Without it, any rate fits equally well. Only adult survival stays put (his Fig. 1):")
grid = jr.sensitivity(known, "r[cause=shot]", [0.2, 0.3, 0.5, 0.8])
survival = grid.estimates.query("parameter == 'S'")
print(survival.pivot(index="fixed_at", columns="age", values="estimate").round(3))
