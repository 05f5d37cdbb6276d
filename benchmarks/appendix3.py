"""When is Cavé's (1977) appendix 3 model usable? Run with ``python -m benchmarks.appendix3``.

Adults are ringed for ten years, and die of two causes. Survival and the share of shooting vary by
year, the two reporting rates are constant, and nothing is known from elsewhere.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import jaxring as jr

YEARS = 10
REPORTING = {"shot": 0.3, "other": 0.05}
RINGED = (1_000, 10_000, 100_000, 1_000_000)
# The standard deviation between years of the logit of shooting's share, whose middle is 0.4.
VARIATION = (0.1, 0.4, 1.0)
MODEL = jr.Causes(S="~ year", m="~ year", r="~ cause")


def simulate(
    ringed: int, variation: float, studies: int, rng: np.random.Generator
) -> tuple[jr.Data, dict[str, Any]]:
    """Studies that each have their own years, and the true S and m by (study, year)."""
    survival = expit(rng.normal(logit(0.6), 0.25, (studies, YEARS)))
    shot = expit(rng.normal(logit(0.4), variation, (studies, YEARS)))
    cells = []
    for first in range(YEARS):
        alive = np.full(studies, ringed)
        for year in range(first, YEARS):
            dead = rng.binomial(alive, 1 - survival[:, year])
            killed = rng.binomial(dead, shot[:, year])
            alive -= dead
            for cause, deaths in (("shot", killed), ("other", dead - killed)):
                labels = {
                    "study": range(studies),
                    "ring_year": first,
                    "recovery_year": year,
                    "cause": cause,
                }
                cells.append(
                    pd.DataFrame(labels | {"count": rng.binomial(deaths, REPORTING[cause])})
                )
    cohorts = pd.DataFrame(product(range(studies), range(YEARS)), columns=["study", "ring_year"])
    data = jr.read(
        pd.concat(cells).assign(ring_age="adult"), cohorts.assign(ring_age="adult", ringed=ringed)
    )
    return data, {"S": survival, "m": shot}


def summarise(fits: jr.Fits, truth: dict[str, Any]) -> dict[str, float]:
    """Bias and coverage. A value without an interval counts as not covered."""
    table = fits.estimates.query(
        "parameter != 'mortality' and not (parameter == 'm' and cause == 'other')"
    ).copy()
    table["true"] = table["cause"].map(REPORTING)
    for name, values in truth.items():
        chosen = table["parameter"] == name
        table.loc[chosen, "true"] = values[
            table["study"][chosen], table["year"][chosen].astype(int)
        ]
    table["error"] = table["estimate"] - table["true"]
    table["covered"] = table["true"].between(table["lower"], table["upper"])
    survival, share, reporting = (table[table["parameter"] == name] for name in ("S", "m", "r"))
    shot = reporting[reporting["cause"] == "shot"]
    summary = fits.summary.set_index("study")
    weak = summary["message"].str.contains("weakly determined|cannot be estimated")
    trusted = shot[~weak[shot["study"]].to_numpy()]
    return {
        "failed %": 100 * (summary["status"] != "converged").mean(),
        "an r at 1 %": 100 * (reporting["estimate"] == 1).groupby(reporting["study"]).any().mean(),
        "r median bias": shot["error"].median(),
        "r mean bias": shot["error"].mean(),
        "r covered %": 100 * shot["covered"].mean(),
        "m bias": share["error"].mean(),
        "m covered %": 100 * share["covered"].mean(),
        "S bias": survival["error"].mean(),
        "S covered %": 100 * survival["covered"].mean(),
        "warned %": 100 * weak.mean(),
        "r covered if not %": 100 * trusted["covered"].mean(),
    }


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.appendix3", description=__doc__)
    parser.add_argument("--studies", type=int, default=1000, help="in each of the twelve cases")
    studies = parser.parse_args().studies
    warnings.simplefilter("ignore", jr.JaxringWarning)
    rows = []
    for number, (ringed, variation) in enumerate(product(RINGED, VARIATION)):
        data, truth = simulate(ringed, variation, studies, np.random.default_rng(number))
        rows.append(
            {"ringed": ringed, "variation": variation}
            | summarise(jr.fit_many(MODEL, data, "study"), truth)
        )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
