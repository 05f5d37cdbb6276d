"""Models of whole populations, in which the first captures are data too.

They are Pradel's (1996), POPAN (Schwarz and Arnason 1996), closed captures (Otis et al. 1978,
Huggins 1989) and the robust design (Kendall et al. 1997). Occasions are grouped into sessions,
within which the population is closed. In the open models each occasion is a session.

A history is a chain of next captures. So the data are *rows* of birds with one past, and for each
row the birds that were next caught at each occasion. The birds of an *unmarked* row have no past,
and the row is conditional on their being caught at all. One pass over the occasions gives the
chance of each next capture. The families differ only in the `Flows` of birds between the occasions.

Arrays may be NumPy's or JAX's. A rate of an interval stands at the occasion that ends it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Bool, Float, Int

from jaxring.engine.precision import require_float64
from jaxring.engine.space import HUGE
from jaxring.likelihoods.arrays import AnyArray, Rates, Same, over_years, probability, sum_of_logs
from jaxring.likelihoods.classes import Classes
from jaxring.likelihoods.paths import of_birds

# How birds join the population: by the parameter of that name, or only as each session opens.
Entries = Literal["f", "growth", "seniority", "pent", "closed"]
# The argument that holds the log odds of never being caught, at the opening of each session.
UNSEEN = "unseen"
# No population changes by more than this log in one interval, and no sum then overflows.
_MOST_CHANGE = 30.0
# So many birds are always left unseen, so that their number has a logarithm.
_FEWEST_UNSEEN = 1e-6
_NO_CHANCE = 1e-60


class Pasts(NamedTuple):
    """What is known of each row. Groups and occasions count from the end, as padding is in front.

    Attributes:
        opening: The first occasion of the session in which an unmarked row's birds are sought.
        caught: The captures that bear on what follows.
        begins: Where the row's birds join the pass.
        arriving: Where they are still unmarked, so that others keep joining them.
        listens: Where the next capture can fall.
        responses: For each axis of p that depends on the past, the level that applies.
        weights: By parameter with individual covariates, the weight of each reference bird.
        waits: The length of the interval before each occasion, which is 0 within a session.
        is_first: Marks the first occasion of all.
    """

    group: Int[AnyArray, " row"]
    opening: Int[AnyArray, " row"]
    is_unmarked: Bool[AnyArray, " row"]
    caught: Bool[AnyArray, "occasion row"]
    begins: Bool[AnyArray, "occasion row"]
    arriving: Bool[AnyArray, "occasion row"]
    listens: Bool[AnyArray, "occasion row"]
    searched: Bool[AnyArray, "occasion row"]
    responses: tuple[Bool[AnyArray, "occasion row"], ...]
    weights: Mapping[str, Float[AnyArray, "reference occasion_or_one row"]]
    waits: Float[AnyArray, " occasion"]
    is_first: Bool[AnyArray, " occasion"]


class Unseen(NamedTuple):
    """What the number of birds that were never caught rests on.

    Attributes:
        seen: For an unmarked row, all the birds of its kind that were caught in its session.
        is_full: 1 for the full likelihood, and 0 for Huggins's.
        shift: What is taken from each `UNSEEN`, before it is used.
        noise: Further amounts to take, in standard deviations of that number around its mean.
    """

    seen: Float[AnyArray, " row"]
    is_full: Float[AnyArray, ""]
    shift: Float[AnyArray, "occasion group"]
    noise: Float[AnyArray, "occasion group"]


class NextCaptures(NamedTuple):
    """The data.

    Attributes:
        never: The birds of a marked row that were not caught again.
        lost: For the losses as MARK's Pradel types treat them: those of an unmarked row's kind.
    """

    pasts: Pasts
    found: Float[AnyArray, "occasion row"]
    never: Float[AnyArray, " row"]
    unseen: Unseen | None
    lost: Float[AnyArray, "occasion row"] | None


class Flows(NamedTuple, Generic[Same]):
    """What happens just before each occasion, and at it, as (occasions, classes, rows).

    Attributes:
        entering: The birds that join a row, before they are divided among the classes.
        passing: Transients, which are there at this occasion alone.
        stays: The chance that a bird which is here is still here.
        leaves: That it is alive and away. This and the next two are None if no bird is ever away.
        returns: That one which was away is here.
        stays_away: That it is alive and still away.
        shares: Those of the classes.
    """

    entering: Same
    passing: Same | None
    stays: Same
    leaves: Same | None
    returns: Same | None
    stays_away: Same | None
    p: Same
    shares: Same


@dataclass(frozen=True)
class Populations:
    """A model's log-likelihood of `NextCaptures`.

    Attributes:
        survival: The name of that parameter, or "" in a closed population.
        individual: The parameters that have individual covariates.
    """

    entries: Entries
    survival: str
    individual: tuple[str, ...]
    classes: Classes

    def __call__(self, logits: Rates[Array], data: NextCaptures) -> Array:
        require_float64(*logits.values())
        pasts = data.pasts
        chances = self.next_captures(self.flows(self.along(logits, pasts), pasts), pasts)
        ever = chances.sum(axis=0)
        loglik = sum_of_logs(data.found, chances) + sum_of_logs(data.never, 1 - ever)
        loglik -= sum_of_logs(data.found.sum(axis=0) * pasts.is_unmarked, ever)
        if data.lost is not None:
            loglik += sum_of_logs(data.lost, ever) - sum_of_logs(data.lost, chances.cumsum(axis=0))
        if data.unseen is not None:
            loglik += self._of_unseen(logits[UNSEEN][0], ever, data, data.unseen)
        return loglik - self.classes.disorder(logits, self.individual)

    def along(self, logits: Rates[Same], pasts: Pasts) -> dict[str, Same]:
        """(occasions, rows, *classes of a mixture): the logits and logs that each row meets."""
        along = {}
        for name in logits.keys() - {UNSEEN}:
            xp = logits[name].__array_namespace__()
            values: Any = xp.clip(logits[name][0], -HUGE, HUGE)
            if values.shape[1] > 1:
                values = values[:, pasts.group]
            for level in pasts.responses if name == "p" else ():
                applies = level.reshape(*level.shape, *[1] * (values.ndim - 3))
                values = xp.where(applies, values[:, :, 1], values[:, :, 0])
            if name in self.individual:
                weights: Any = pasts.weights[name]
                weights = weights.reshape(*weights.shape, *[1] * (values.ndim - 3))
                values = of_birds("logit", xp.moveaxis(values, -1, 0), weights)
            along[name] = values
        return along

    def flows(self, along: Rates[Same], pasts: Pasts) -> Flows[Same]:
        """Those that follow from the family's parameters."""
        logits = self.classes.of_each(along, "logit")
        xp, waits = logits["p"].__array_namespace__(), pasts.waits[:, None, None]
        log_survival = 0.0 * waits
        if self.survival:
            log_survival = -waits * xp.logaddexp(0.0, -logits[self.survival])
        survival = xp.exp(log_survival)
        entering: Any = 1.0 * pasts.begins[:, None]
        passing = None
        if self.entries == "pent":
            odds = xp.exp(xp.clip(logits["pent"], -HUGE, _MOST_CHANGE)) * (waits > 0)
            odds = odds + pasts.is_first[:, None, None]
            entering = entering + pasts.arriving[:, None] * odds / odds.sum(axis=0)
        elif self.entries != "closed":
            joining, size = self._recruits(logits, survival, pasts)
            entering = entering + pasts.arriving[:, None] * joining
            if "transients" in logits:
                odds = xp.exp(xp.clip(logits["transients"], -HUGE, _MOST_CHANGE))
                passing = pasts.arriving[:, None] * odds * size

        p = probability(logits["p"]) * pasts.searched[:, None]
        shares: Any = self.classes.weights(along) + 0.0 * waits
        if "leave" not in logits:
            return Flows(entering, passing, survival, None, None, None, p, shares)
        leave = probability(logits["leave"]) * (waits > 0)
        remain = xp.where(waits > 0, probability(logits.get("stay_away", logits["leave"])), 1.0)
        stays, leaves = survival * (1 - leave), survival * leave
        returns, stays_away = survival * (1 - remain), survival * remain
        return Flows(entering, passing, stays, leaves, returns, stays_away, p, shares)

    def _recruits(self, logits: Rates[Same], survival: Same, pasts: Pasts) -> tuple[Same, Same]:
        """The birds that join before each occasion, and all that are there. The most are 1."""
        xp, waits = survival.__array_namespace__(), pasts.waits[:, None, None]
        log_of_phi = -xp.logaddexp(0.0, -logits["phi"])
        growth = log_of_growth(self.entries, log_of_phi, logits[self.entries])
        growth = xp.clip(waits * growth, -_MOST_CHANGE, _MOST_CHANGE)
        log_size = xp.cumsum(growth, axis=0)
        size = xp.exp(log_size - xp.max(log_size, axis=0))
        share_of_new = xp.where(pasts.is_first[:, None, None], 1.0, 1 - survival * xp.exp(-growth))
        return size * share_of_new, size

    def next_captures(self, flows: Flows[Same], pasts: Pasts) -> Same:
        """(occasions, rows): the chance of each next capture, given the past.

        For an unmarked row these are in proportion, and where birds are counted they are chances.
        """
        xp = flows.p.__array_namespace__()
        has_classes = flows.p.shape[1] > 1

        def step(before: Any, occasion: Sequence[Any]) -> tuple[Any, tuple[Same]]:
            (here, away), (caught, wait, now) = before, occasion
            if has_classes and self.entries == "closed":
                # As in MARK, each session has its own mixture.
                here = xp.where(wait > 0, here.sum(axis=0) * now.shares, here)
                away = xp.where(wait > 0, away.sum(axis=0) * now.shares, away)
            arrived = here * now.stays + now.entering * now.shares
            if now.leaves is not None:
                arrived, away = (
                    arrived + away * now.returns,
                    here * now.leaves + away * now.stays_away,
                )
            # Growth that is below survival must not leave fewer than no birds.
            arrived = xp.maximum(arrived, 0.0) if self.entries == "growth" else arrived
            at_risk = arrived if now.passing is None else arrived + now.passing * now.shares
            chance = xp.sum(at_risk * now.p, axis=0)
            if_caught = arrived * now.p / xp.where(chance > _NO_CHANCE, chance, 1.0)
            here = xp.where(caught, if_caught, arrived * (1 - now.p))
            return (here, away * ~caught), (chance,)

        nobody = xp.zeros((flows.p.shape[1], pasts.caught.shape[1]))
        by_occasion: list[Any] = [xp.asarray(pasts.caught), pasts.waits, flows]
        chances: Same = over_years(step, (nobody, nobody), by_occasion)[0] * pasts.listens
        return chances

    def _of_unseen(self, log_odds: Array, ever: Array, data: NextCaptures, unseen: Unseen) -> Array:
        """What the birds that were never caught add, in each session and group.

        Huggins's likelihood has no such term, and predicts their number from the others. Here that
        number is a parameter all the same, whose term is the deviance of a negative binomial: it is
        0 at the prediction, and has Huggins's variance. So the other estimates and log L stay as
        they are, and N gets its error and its profile as any value does.
        """
        seen, mean, variance = prediction_of_unseen(ever, unseen.seen, data.pasts, log_odds.shape)
        deviation = jnp.sqrt(jnp.log1p(variance / mean**2))
        log_odds = jnp.clip(log_odds, -40.0, 40.0) - unseen.shift - deviation * unseen.noise
        has_birds = seen > 0
        seen = jnp.where(has_birds, seen, 1.0)
        missed = seen * jnp.exp(log_odds)

        # In these forms both keep their digits, however many birds were missed.
        full = -seen * jnp.log1p(mean / seen) - missed * jnp.log1p(seen / mean)
        full += _log_of_rising(missed, seen)
        clumps = mean**2 / (variance - mean)
        predicted = clumps * jnp.log((missed + clumps) / (mean + clumps))
        predicted -= missed * (jnp.log1p(clumps / mean) - jnp.log1p(clumps / missed))
        loglik = jnp.sum(jnp.where(has_birds, jnp.where(unseen.is_full, full, predicted), 0.0))
        if self.entries == "pent":
            loglik -= unseen.is_full * jnp.sum(gammaln(1 + data.found * (unseen.seen > 0)))
        return loglik


def prediction_of_unseen(
    ever: Same, by_row: Any, pasts: Pasts, shape: tuple[int, ...]
) -> tuple[Same, Same, Same]:
    """(occasions, groups): the birds seen, and the mean and variance of the number unseen.

    `ever` is each row's chance of a capture, and `by_row` the birds seen.
    """
    xp = ever.__array_namespace__()
    ever = xp.where(by_row > 0, xp.maximum(ever, 1e-30), 1.0)
    odds = xp.maximum(1 - ever, 0.0) / ever
    terms = xp.stack([by_row + 0 * odds, by_row * odds, by_row * odds**2], axis=-1)
    totals = xp.zeros((*shape, 3))
    if xp is np:
        np.add.at(totals, (pasts.opening, pasts.group), terms)
    else:
        totals = totals.at[pasts.opening, pasts.group].add(terms)
    mean = totals[..., 1] + _FEWEST_UNSEEN
    return totals[..., 0], mean, mean + totals[..., 2] + _FEWEST_UNSEEN**2


def log_of_growth(form: str, log_of_phi: Same, value: Same) -> Same:
    """That of a unit of time, from the log of f or of growth, or the logit of seniority."""
    xp = value.__array_namespace__()
    if form == "f":
        return xp.logaddexp(log_of_phi, value)
    return value if form == "growth" else log_of_phi + xp.logaddexp(0.0, -value)


def _log_of_rising(missed: Array, seen: Array) -> Array:
    """log (missed + seen)! - log missed!. Stirling's series keeps the digits where N is huge."""
    is_huge = missed > 1e4
    few, many = jnp.where(is_huge, 1.0, missed), jnp.where(is_huge, missed, 1e4)
    stirling = (many + 0.5) * jnp.log1p(seen / many) + seen * (jnp.log(many + seen) - 1)
    stirling += (1 / (many + seen) - 1 / many) / 12
    return jnp.where(is_huge, stirling, gammaln(few + seen + 1) - gammaln(few + 1))
