"""Simulated national schemes of rare and common species, in which every bird is followed."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxring as jr

FIRST_YEAR = 1975


class Scheme(NamedTuple):
    """The truth. Rates are logits with the axes (species, age, year).

    Attributes:
        smooth: Survival without the ups and downs of single years.
        finding: The reporting rate of the dead, or the recapture rate of the living.
        ringed: The birds that are ringed at each age in each year.
        is_odd: By species, whether it goes its own way.
        second_year: By species, how far survival in the second year of life is from the adults'.
    """

    survival: np.ndarray
    smooth: np.ndarray
    finding: np.ndarray
    ringed: np.ndarray
    is_odd: np.ndarray
    second_year: np.ndarray

    @property
    def names(self) -> np.ndarray:
        """Those of the species, in the order in which they sort."""
        return np.array([f"s{number:04}" for number in range(len(self.ringed))])


def plain_scheme(rng: np.random.Generator, species: int, years: int, live: bool = False) -> Scheme:
    """Normal effects of species, year and both on survival, and of species on finding."""
    of_species = rng.normal(0, 0.5, (species, 1, 1)) + np.array([[-0.5], [0.6]])
    yearly = rng.normal(0, 0.2, years) + rng.normal(0, 0.15, (species, 1, years))
    level = np.array([[-0.5], [-0.5]] if live else [[-3.2], [-3.0]])
    finding = level + rng.normal(0, 0.6, (species, 1, 1)) + np.zeros(years)
    most = 300 if live else 5000
    birds = np.exp(rng.uniform(np.log(20), np.log(most), (species, 1, 1)))
    ringed = (birds * np.array([[0.6], [0.4]]) * np.ones(years)).round().astype(int)
    smooth, none = of_species + np.zeros(years), np.zeros(species)
    return Scheme(of_species + yearly, smooth, finding, ringed, none > 0, none)


def national_scheme(
    rng: np.random.Generator, species: int, years: int, live: bool = False
) -> Scheme:
    """Survival drifts and has hard winters, finding falls, and a tenth of the species are odd.

    An odd species is as likely to be rare as any other. Over the whole study its survival rises or
    falls by 0.6 to 1.2 logits more than the others', steadily or within a decade.
    """
    time = np.linspace(-0.5, 0.5, years)
    shape = (species, 1, 1)
    level = rng.normal(0, 0.6, shape) + rng.normal([[-0.4], [0.7]], 0.2, (species, 2, 1))
    wave = 0.1 * np.sin(2 * np.pi * (rng.uniform(0.6, 1.2) * time + rng.random()))
    slopes = rng.normal(0, 0.2, (2, 1)) + rng.normal(0, 0.15, shape)
    smooth = level + wave + (slopes + rng.normal(0, 0.1, (species, 2, 1))) * time
    smooth += rng.normal(0, 0.04, shape) * np.cos(2 * np.pi * (time + rng.random(shape)))
    is_odd = rng.permutation(species) < max(species // 10, 1)
    sudden = expit((time - rng.uniform(-0.2, 0.3, shape)) * years / 2.5) - 0.5
    course = np.where(rng.random(shape) < 0.5, time, sudden)
    size = rng.choice([-1, 1], shape) * rng.uniform(0.6, 1.2, shape)
    smooth += is_odd[:, None, None] * size * course

    # The young feel a hard winter more, and so do some species.
    winters = rng.normal(0, 0.1, years) - 0.3 * ((rng.random(years) < 0.1) - 0.1)
    yearly = winters * np.array([[1.3], [1.0]]) * rng.lognormal(0, 0.3, shape)
    yearly += rng.normal(0, 0.1, (species, 1, years)) + rng.normal(0, 0.08, (species, 2, years))

    finding = rng.normal(-0.7 if live else -3.3, 0.6, shape) + rng.normal(0, 0.2, (species, 2, 1))
    finding = finding + rng.normal(-0.9, 0.3, shape) * time + rng.normal(0, 0.05, years)
    finding += rng.normal(0, 0.08, (species, 1, years))
    birds = np.exp(rng.uniform(np.log(20), np.log(500 if live else 5000), shape))
    effort = np.exp(rng.normal(0, 0.7, shape) * time + rng.normal(0, 0.2, (species, 1, years)))
    young = rng.uniform(0.3, 0.8, shape)
    ringed = rng.poisson(birds * effort * np.concatenate([young, 1 - young], axis=1))
    second_year = -0.4 * np.clip(level[:, 1, 0] - 0.7, 0, None)
    return Scheme(smooth + yearly, smooth, finding, ringed, is_odd, second_year)


def recoveries_of(scheme: Scheme, rng: np.random.Generator) -> np.ndarray:
    """(species, age at ringing, year of ringing, year of death): the birds that are reported."""
    species, _, years = scheme.ringed.shape
    counts, alive = np.zeros((species, 2, years, years), dtype=int), 0 * scheme.ringed
    for year in range(years):
        alive[..., year] = scheme.ringed[..., year]
        survival, finding = _by_cohort(scheme, year)
        dead = rng.binomial(alive, 1 - survival)
        counts[..., year], alive = rng.binomial(dead, finding), alive - dead
    return counts


def _by_cohort(scheme: Scheme, year: int) -> tuple[np.ndarray, np.ndarray]:
    """(species, age at ringing, year of ringing): both rates in one year."""
    years = scheme.ringed.shape[2]
    age = np.where(np.arange(2)[:, None] == 0, year - np.arange(years), 2)
    classes = 1 * (age != 0)
    survival = scheme.survival[:, classes, year] + scheme.second_year[:, None, None] * (age == 1)
    return expit(survival), expit(scheme.finding[:, classes, year])


def as_recoveries(scheme: Scheme, counts: np.ndarray) -> jr.Data:
    """The data that a scheme would hold."""
    ages = np.array(["young", "adult"])
    species, age, ringed_in, found_in = np.nonzero(counts)
    found = {"species": scheme.names[species], "ring_age": ages[age]}
    found |= {"ring_year": FIRST_YEAR + ringed_in, "recovery_year": FIRST_YEAR + found_in}
    species, age, ringed_in = np.nonzero(scheme.ringed)
    ringed = {"species": scheme.names[species], "ring_age": ages[age]}
    ringed |= {"ring_year": FIRST_YEAR + ringed_in, "ringed": scheme.ringed[scheme.ringed > 0]}
    return jr.read(
        pd.DataFrame(found | {"count": counts[counts > 0]}),
        pd.DataFrame(ringed),
        last_year=FIRST_YEAR + counts.shape[-1] - 1,
    )


def captures_of(scheme: Scheme, rng: np.random.Generator, transients: float = 0.0) -> pd.DataFrame:
    """A history for each bird. That share of the new adults only passes through."""
    years = scheme.ringed.shape[2]
    species, age, marked = np.repeat(np.nonzero(scheme.ringed), scheme.ringed[scheme.ringed > 0], 1)
    caught = np.zeros((len(species), years + 1), dtype=bool)
    caught[np.arange(len(species)), marked] = True
    is_here = (age == 0) | (rng.random(len(species)) >= transients)
    for year in range(years):
        survival, finding = (rate[species, age, marked] for rate in _by_cohort(scheme, year))
        is_here &= (marked > year) | (rng.random(len(species)) < survival)
        caught[:, year + 1] |= is_here & (marked <= year) & (rng.random(len(species)) < finding)
    texts = (caught + ord("0")).astype(np.uint8).view(f"S{years + 1}")[:, 0].astype(str)
    birds = {"species": scheme.names[species], "ring_age": np.array(["young", "adult"])[age]}
    table = pd.DataFrame(birds | {"ch": texts})
    return table.value_counts(sort=False).rename("freq").reset_index()
