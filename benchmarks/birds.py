"""Birds that are marked, live, move, die and are met again, one by one, without jaxring."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

# The rates of an adult female in the middle of a study. Birds move between two sites with psi.
USUAL = {"S": 0.65, "p": 0.45, "r": 0.15, "F": 0.85, "R": 0.15, "R_prime": 0.08, "F_prime": 0.15}
USUAL |= {"psi": 0.2}
# The logit of recapture at the second site, less that at the first.
_SECOND_SITE = -0.8
FIRST_YEAR = 2001


class World(NamedTuple):
    """A study for one family: its years, the birds marked in each, and what befalls them.

    Attributes:
        effects: By rate and variable, a change in the logit. The variables are young and second,
            for the first two years of life; new, for the year after marking; male; trend, for the
            change over the whole study; immature, which fades over four years of life; and year,
            for which it is the standard deviation of independent years.
    """

    family: str
    young: int
    adults: int
    effects: Mapping[tuple[str, str], float] = {}
    years: int = 8


def variables(world: World, year: int, marked: Any, as_young: Any, is_male: Any) -> dict[str, Any]:
    """Those of some birds in a year."""
    age = np.where(as_young, year - marked, 99)
    return {
        "young": age == 0,
        "second": age == 1,
        "immature": np.clip(1 - age / 3, 0, 1),
        "new": year == marked,
        "male": is_male,
        "trend": year / (world.years - 1) - 0.5,
    }


def follow(world: World, studies: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each bird of so many studies: study, ring_age, sex and its history ch."""
    each_year = world.young + world.adults
    study, marked, number = np.indices((studies, world.years, each_year)).reshape(3, -1)
    as_young, is_male = number < world.young, rng.random(len(study)) < 0.5
    alive, here = np.ones((2, len(study)), dtype=bool)
    at_second_site = (rng.random(len(study)) < 0.5) & (world.family == "Multistate")
    symbols = b"AB" if world.family == "Multistate" else b"11"
    codes = np.full((len(study), world.years + 1, 2), ord("0"), dtype=np.uint8)
    codes[np.arange(len(study)), marked, 0] = np.where(at_second_site, symbols[1], symbols[0])

    def happens(rate: str, year: int, shift: Any = 0.0) -> Any:
        known = variables(world, year, marked, as_young, is_male)
        known["year"] = rng.normal(size=studies)[study]
        for (name, variable), effect in world.effects.items():
            shift = shift + effect * known[variable] * (name == rate)
        return rng.random(len(study)) < expit(logit(USUAL[rate]) + shift)

    for year in range(world.years):
        at_risk = alive & (marked <= year)
        dies = at_risk & ~happens("S", year)
        alive, lives = alive & ~dies, at_risk & ~dies
        if world.family == "Barker":
            resighted = (lives & happens("R", year)) | (dies & happens("R_prime", year))
            codes[resighted, year, 1] = ord("2")
        codes[dies & happens("r", year), year, 1] = ord("1")
        if world.family in ("Burnham", "Barker"):
            returns = happens("F_prime", year) & (world.family == "Barker")
            here = np.where(lives, np.where(here, happens("F", year), returns), here)
        if world.family == "Multistate":
            at_second_site ^= lives & happens("psi", year)
        if world.family not in ("Seber", "Brownie"):
            caught = lives & here & happens("p", year, _SECOND_SITE * at_second_site)
            codes[caught, year + 1, 0] = np.where(at_second_site[caught], symbols[1], symbols[0])

    kept = codes[:, :-1, : 1 if world.family in ("CJS", "Multistate") else 2]
    kept = np.ascontiguousarray(kept.reshape(len(study), -1))
    return pd.DataFrame(
        {
            "study": study.astype(str),
            "ring_age": np.where(as_young, "young", "adult"),
            "sex": np.where(is_male, "male", "female"),
            "ch": kept.view(f"S{kept.shape[1]}")[:, 0].astype(str),
        }
    )
