"""Simulated populations in which every bird is followed, whether or not it is ever caught."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

Rate = float | np.ndarray


class Colony(NamedTuple):
    """What happened. Each array has a row for each bird that ever lived there.

    Attributes:
        caught: (birds, sessions, visits).
        here: (birds, sessions); whether it was there to be caught.
        lost: Whether it died in the hand.
        mass: What its capture depends on, if it does on anything.
        residents: By session, the birds that were no transients, if none had been lost.
    """

    caught: np.ndarray
    here: np.ndarray
    lost: np.ndarray
    mass: np.ndarray
    residents: np.ndarray

    @property
    def is_seen(self) -> np.ndarray:
        """By bird, whether it was ever caught."""
        return self.caught.any(axis=(1, 2))

    def table(self) -> pd.DataFrame:
        """The histories of the birds that were caught."""
        visits = self.caught[self.is_seen].reshape(self.is_seen.sum(), -1)
        texts = (visits + ord("0")).astype(np.uint8).view(f"S{visits.shape[1]}")[:, 0].astype(str)
        return pd.DataFrame({"ch": texts, "freq": np.where(self.lost[self.is_seen], -1, 1)})

    @property
    def durations(self) -> np.ndarray:
        """Those between the visits, if a year passes between sessions."""
        _, sessions, visits = self.caught.shape
        return 1 * (np.arange(1, sessions * visits) % visits == 0)


def follow(
    rng: np.random.Generator,
    birds: int,
    sessions: int = 1,
    visits: int = 1,
    *,
    phi: Rate = 0.7,
    f: Rate = 0.3,
    p: Rate = 0.4,
    leave: float = 0.0,
    stay_away: float | None = None,
    transients: float = 0.0,
    losses: float = 0.0,
    of_mass: float = 0.0,
    in_two_classes: bool = False,
    if_marked: float = 0.0,
    if_caught: float = 0.0,
) -> Colony:
    """A population that begins with so many birds.

    The rates phi and f broadcast to the intervals, and p to (sessions, visits). On the logit of p,
    each bird has `of_mass` times a mass that is standard normal or, `in_two_classes`, 1 or -1. The
    last two arguments are added after a capture in the same session, and at the visit before.
    """
    phi, f = (np.broadcast_to(rate, sessions - 1) for rate in (phi, f))
    p = np.broadcast_to(p, (sessions, visits))
    stay_away = leave if stay_away is None else stay_away
    caught = np.zeros((0, sessions, visits), dtype=bool)
    here, mass = np.zeros((0, sessions), dtype=bool), np.zeros(0)
    alive, away, lost, just_caught = np.zeros((4, 0), dtype=bool)
    joining, residents = birds, []
    for session in range(sessions):
        passing = rng.poisson((alive.sum() + joining) * transients / (1 - transients))
        new = joining + passing
        caught, here = (
            np.concatenate([a, np.zeros((new, *a.shape[1:]), bool)]) for a in (caught, here)
        )
        masses = rng.normal(size=new)
        mass = np.r_[mass, np.sign(masses) if in_two_classes else masses]
        alive, away = np.r_[alive, np.ones(new, bool)], np.r_[away, rng.random(new) < leave]
        lost, just_caught = (np.r_[each, np.zeros(new, bool)] for each in (lost, just_caught))
        here[:, session] = alive & ~away & ~lost
        just_caught &= visits == 1
        for visit in range(visits):
            is_marked = caught[:, session].any(axis=1)
            odds = logit(p[session, visit]) + of_mass * mass
            odds += if_marked * is_marked + if_caught * just_caught
            just_caught = here[:, session] & ~lost & (rng.random(len(mass)) < expit(odds))
            caught[:, session, visit] = just_caught
            lost |= just_caught & (rng.random(len(mass)) < losses)
        alive[len(alive) - passing :] = False
        residents.append(alive.sum())
        if session < sessions - 1:
            # Recruits are in proportion to the birds that there would be without any losses.
            joining = rng.poisson(f[session] * alive.sum())
            alive &= rng.random(len(alive)) < phi[session]
            away = rng.random(len(alive)) < np.where(away, stay_away, leave)
    return Colony(caught, here, lost, mass, np.array(residents))


def constant_effort(
    rng: np.random.Generator, species: int, sites: int, years: int
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A scheme's captures, its table of effort, and the true rates by species and year.

    Sites open late and close early, their nets get shorter, winters are hard, and there are
    transients. A site's effort is recorded only roughly.
    """
    time = np.linspace(-0.5, 0.5, years - 1)
    winters, summers = rng.normal(0, 0.15, (2, years - 1))
    phi = expit(
        rng.normal(0.1, 0.3, (species, 1)) + winters + rng.normal(0, 0.1, (species, years - 1))
    )
    f = (1 - phi.mean(axis=1, keepdims=True)) * np.exp(rng.normal(0, 0.06, (species, 1)) + summers)
    f = f * np.exp(rng.normal(0, 0.15, (species, 1)) * time + rng.normal(0, 0.1, f.shape))
    opens = np.where(rng.random(sites) < 0.5, 0, rng.integers(0, years - 4, sites))
    closes = np.where(rng.random(sites) < 0.7, years, rng.integers(opens + 4, years + 1))
    nets = rng.lognormal(5, 0.3, (sites, 1)) * np.exp(
        rng.normal(-0.03, 0.03, (sites, 1)) * np.arange(years)
    )
    of_site = rng.normal(0, 0.3, (sites, 1)) + np.log(nets / 150) + rng.normal(0, 0.1, nets.shape)
    is_worked = (opens[:, None] <= np.arange(years)) & (np.arange(years) < closes[:, None])
    captures, rings = [], 0
    for kind, level in enumerate(rng.normal(-0.3, 0.3, species)):
        usual = rng.uniform(10, 40)
        for site in range(sites):
            p = np.where(is_worked[site], expit(level + of_site[site]), 1e-12)[:, None]
            birds = rng.poisson(usual * rng.lognormal(0, 0.3))
            colony = follow(rng, birds, years, phi=phi[kind], f=f[kind], p=p, transients=0.2)
            bird, year, _ = np.nonzero(colony.caught)
            dates = [f"{2001 + each}-06-{rng.integers(1, 31):02}" for each in year]
            labels = {"species": f"s{kind}", "site": f"site{site}", "age": "adult"}
            captures.append(pd.DataFrame({"ring": rings + bird, "date": dates} | labels))
            rings += len(colony.caught)
    site, year = np.nonzero(is_worked)
    effort = {"site": [f"site{each}" for each in site], "year": 2001 + year}
    effort["net_length"] = nets[is_worked].round(-1)
    kind, year = np.nonzero(phi)
    truth = {"species": [f"s{each}" for each in kind], "year": 2001 + year}
    truth |= {"survival": phi.ravel(), "recruitment": f.ravel(), "growth": (phi + f).ravel()}
    return pd.concat(captures, ignore_index=True), pd.DataFrame(effort), pd.DataFrame(truth)
