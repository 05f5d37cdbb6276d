"""Decides which 95% limits each value gets, and which values the data give only weakly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.layout import real_values
from jaxring.inference.fitting.optimum import Optimum
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals.delta import Z, delta_method, is_wide, scale_of
from jaxring.inference.intervals.profile_search import DROP, SIDES, Ends, Origins, profile_ends
from jaxring.inference.intervals.quadratic import limits_hold, near_quadratic
from jaxring.inference.intervals.random_years import integrated_factor
from jaxring.inference.tables import Numbers

Intervals = Literal["auto", "delta", "profile"]

# A value with a smaller error on the logit or log scale needs no look of its own. The second is for
# the standard deviation of random effects, whose error is above the first with under 22 years.
_PRECISE, _PRECISE_DEVIATION = 0.15, 0.25
# A value is in doubt if it moves so many errors while a boundary value goes to its limit, or while
# any other value does.
_LEANS, _STRAYS = 1.2, 2.4
# Limits that allow for uncertain random effects replace others if they are so much wider.
WIDER = 1.02
# The most work for a default fit's profiles: limits times directions times cells.
_MOST_WORK = 50_000_000
# A limit is searched for again if another row's takes its row so much further, on the logit or log
# scale. That can show yet other limits to be too near, and is repeated at most so many times.
_PASSED, _MOST_ROUNDS = 0.01, 5


@dataclass
class Limits:
    """What is known of one optimum beyond its standard errors. Flags are by row of the design.

    Attributes:
        kind: What was asked for.
        ends: (2, rows); the profile limits as logits or logs, as in `Ends`.
        searched: Whether they were looked for.
        profiled: Whether they take the place of those from the standard error.
        impossible: Whether one is missing because it breaks the model's constraints.
        leaning: Whether the row moves with a value on a boundary, far beyond its error.
        skipped: Whether a profile was called for, and the model is too large.
        points: (limits, rows); every row at each limit that was found. All of them fit the data.
        coordinates: The engine's, at each of those points.
        highest: The highest log-likelihood met on the way.
        factor: With uncertain random effects, what stands in for the estimates' in limits.
    """

    kind: Intervals
    ends: Floats
    searched: Flags
    profiled: Flags
    impossible: Flags
    leaning: Flags
    skipped: Flags
    points: Floats
    coordinates: Floats
    highest: float = -np.inf
    factor: Floats | None = None

    @property
    def unsettled(self) -> Flags:
        """The rows whose errors do not hold, and which have no pair of profile limits either."""
        return self.skipped | (self.profiled & np.isnan(self.ends).any(axis=0))


def limits_of(
    optima: Sequence[Optimum], kind: Intervals, progress: Progress | None = None
) -> list[Limits]:
    """Those of many optima, worked out together."""
    found = [_nothing_yet(optimum, kind) for optimum in optima]
    pairs = [pair for pair in zip(optima, found, strict=True) if pair[0].converged]
    if kind == "delta" or not pairs:
        return found
    if kind == "profile":
        _profile(pairs, [np.flatnonzero(_open_rows(optimum)) for optimum, _ in pairs], progress)
    else:
        # The deviations of random effects come first, as the other limits rest on theirs.
        doubtful = _in_doubt([optimum for optimum, _ in pairs])
        first = [
            pair[0].design.deviations[rows] for pair, rows in zip(pairs, doubtful, strict=True)
        ]
        _profile(pairs, [rows[is_first] for rows, is_first in zip(doubtful, first, strict=True)])
        _profile(pairs, [rows[~is_first] for rows, is_first in zip(doubtful, first, strict=True)])
    _reconcile(pairs)
    for optimum, limits in pairs:
        _conclude(optimum, limits)
    return found


def numbers_of(optimum: Optimum, numbers: Numbers, limits: Limits) -> Numbers:
    """The reported rows, each with the limits that suit it, from those by the delta method."""
    design = optimum.design
    if limits.kind == "delta":
        return numbers
    estimate, se, lower, upper, flag, limits_from = (column.copy() for column in numbers)
    rows, bounded = design.rows, design.bounded[design.rows]
    if limits.factor is not None:
        factor, value = limits.factor[rows], optimum.estimates.value[rows]
        wider = delta_method(value, factor, scale_of(bounded), flag)
        used = (flag == "") & ~limits.profiled[rows] & ~design.deviations[rows]
        used &= design.varying[rows] | (wider.se > WIDER * se)
        lower[used], upper[used] = wider.lower[used], wider.upper[used]
        limits_from[used] = "integrated"
    profiled = limits.profiled[rows]
    ends = real_values(limits.ends[:, rows[profiled]], bounded[profiled])
    lower[profiled], upper[profiled] = np.where(np.isinf(ends), np.nan, ends)
    limits_from[profiled] = np.where(np.isfinite(ends).any(axis=0), "profile", "")
    se[limits.leaning[rows]] = np.nan

    endless = ~bounded & profiled & np.isnan(upper)
    doubtful = (limits.leaning | limits.unsettled)[rows]
    flag[(flag == "") & (doubtful | endless | (bounded & is_wide(lower, upper)))] = "weak"
    return Numbers(estimate, se, lower, upper, flag, limits_from)


def _nothing_yet(optimum: Optimum, kind: Intervals) -> Limits:
    rows = len(optimum.estimates.value)
    searched, profiled, impossible, leaning, skipped = np.zeros((5, rows), dtype=bool)
    ends, points = np.full((2, rows), np.nan), np.zeros((0, rows))
    coordinates = np.zeros((0, optimum.batch.n_coordinates))
    return Limits(kind, ends, searched, profiled, impossible, leaning, skipped, points, coordinates)


def _open_rows(optimum: Optimum) -> Flags:
    """The reported rows that have a profile."""
    design, estimates = optimum.design, optimum.estimates
    reported = np.zeros(len(estimates.value), dtype=bool)
    reported[design.rows] = True
    return reported & ~(estimates.fixed | estimates.confounded | design.varying)


def _in_doubt(optima: Sequence[Optimum]) -> list[Indices]:
    """The rows whose standard errors cannot be seen to hold."""
    certain, to_look_at = [], []
    for optimum in optima:
        errors, deviations = optimum.estimates.se, optimum.design.deviations
        open_rows = _open_rows(optimum)
        doubtful = optimum.estimates.boundary | (deviations & ~(errors < _PRECISE_DEVIATION))
        doubtful |= optimum.outcome.rival < DROP * optimum.c_hat
        certain.append(np.flatnonzero(open_rows & doubtful))
        to_look_at.append(
            np.flatnonzero(open_rows & ~(doubtful | deviations | (errors < _PRECISE)))
        )
    hold = limits_hold(optima, to_look_at)
    return [
        np.r_[first, rows[~held]]
        for first, rows, held in zip(certain, to_look_at, hold, strict=True)
    ]


def _profile(
    pairs: Sequence[tuple[Optimum, Limits]], rows: list[Indices], progress: Progress | None = None
) -> None:
    """Add these rows' profile limits to what is known of each optimum."""
    thorough = pairs[0][1].kind == "profile"
    for number, (optimum, limits) in enumerate(pairs):
        batch = optimum.batch
        directions = min(batch.n_directions, batch.n_coordinates)
        work = 2 * len(rows[number]) * (directions * batch.cost + batch.work_of_solving)
        if _has_higher_peak(optimum, limits):
            rows[number] = rows[number][:0]
        elif work > _MOST_WORK and not thorough:
            is_deviation = optimum.design.deviations[rows[number]]
            limits.skipped[rows[number][~is_deviation]] = True
            rows[number] = rows[number][is_deviation]
    found = profile_ends([optimum for optimum, _ in pairs], rows, thorough, progress)
    for (optimum, limits), asked, ends in zip(pairs, rows, found, strict=True):
        if len(asked):
            _add(optimum, limits, asked, ends)


def _reconcile(pairs: Sequence[tuple[Optimum, Limits]]) -> None:
    """Make each row's limits take in the points that the other rows' profiles have found.

    A profile follows one crest of the likelihood. With few birds, another crest may reach further.
    """
    for _ in range(_MOST_ROUNDS):
        pairs = [pair for pair in pairs if len(pair[1].points) and not _has_higher_peak(*pair)]
        if not pairs:
            return
        known = [len(limits.points) for _, limits in pairs]
        _profile(pairs, [np.flatnonzero(_moved(*pair) & ~pair[1].searched) for pair in pairs])
        _search_further(pairs)
        pairs = [pair for pair, old in zip(pairs, known, strict=True) if len(pair[1].points) > old]


def _search_further(pairs: Sequence[tuple[Optimum, Limits]]) -> None:
    """Search again for each limit that a known point passes, from the furthest such point."""
    rows, origins = zip(*(_passed(limits) for _, limits in pairs), strict=True)
    optima, thorough = [optimum for optimum, _ in pairs], pairs[0][1].kind == "profile"
    found = profile_ends(optima, rows, thorough, origins=origins)
    for pair, asked, start, ends in zip(pairs, rows, origins, found, strict=True):
        if len(asked):
            furthest = SIDES * np.fmax(SIDES * ends.value, SIDES * start.value)
            value = np.where(np.isnan(furthest), pair[1].ends[:, asked], furthest)
            _add(*pair, asked, ends._replace(value=value))


def _passed(limits: Limits) -> tuple[Indices, Origins]:
    """The rows that some point takes beyond a limit, and the furthest point at each such end."""
    outwards = SIDES[..., None] * limits.points
    outwards = np.where(np.isnan(outwards), -np.inf, outwards)
    furthest, which = outwards.max(axis=1), outwards.argmax(axis=1)
    is_passed = furthest > SIDES * limits.ends + _PASSED
    rows = np.flatnonzero(is_passed.any(axis=0))
    value = np.where(is_passed, SIDES * furthest, np.nan)
    return rows, Origins(value[:, rows], limits.coordinates[which[:, rows]])


def _has_higher_peak(optimum: Optimum, limits: Limits) -> bool:
    """If a profile has shown one, no limit holds."""
    return bool(limits.highest > optimum.outcome.solution.loglik + 1e-4)


def _add(optimum: Optimum, limits: Limits, rows: Indices, ends: Ends) -> None:
    limits.searched[rows], limits.ends[:, rows] = True, ends.value
    limits.impossible[rows] |= (ends.impossible & np.isnan(ends.value)).any(axis=0)
    limits.highest = max(limits.highest, float(ends.highest.max()))
    reached = ~np.isnan(ends.points).all(axis=2)
    limits.points = np.vstack([limits.points, ends.points[reached]])
    limits.coordinates = np.vstack([limits.coordinates, ends.coordinates[reached]])
    off_boundary = reached & (optimum.estimates.boundary & ~optimum.design.deviations)[rows]
    limits.leaning |= _furthest(optimum, ends.points[off_boundary]) > _LEANS


def _furthest(optimum: Optimum, points: Floats) -> Floats:
    """By row, how many errors from its estimate it gets; 0 if it has no error."""
    estimates = optimum.estimates
    with np.errstate(all="ignore"):
        away = np.abs(points - estimates.value) / optimum.estimates.se
    away = np.where(np.isnan(away), 0.0, away).max(axis=0, initial=0.0)
    has_error = ~(estimates.fixed | estimates.confounded | estimates.boundary)
    return np.where(has_error & ~optimum.design.varying, away, 0.0)


def _moved(optimum: Optimum, limits: Limits) -> Flags:
    """The rows that the profiles of others took further than their errors allow."""
    if not limits.searched.any():
        return limits.searched
    moved = limits.leaning | (_furthest(optimum, limits.points) > _STRAYS)
    return moved & _open_rows(optimum)


def _conclude(optimum: Optimum, limits: Limits) -> None:
    estimates, deviations = optimum.estimates, optimum.design.deviations
    with np.errstate(all="ignore"):
        roots = Z**2 * optimum.estimates.se / np.abs(limits.ends - estimates.value)
    quadratic = limits.searched & near_quadratic(roots) & ~deviations
    limits.profiled = limits.searched & (~quadratic | (limits.kind == "profile"))
    # A value that leans only a little keeps its error, which then holds well enough.
    limits.leaning &= ~quadratic & (_furthest(optimum, limits.points) > _STRAYS)
    if np.any(limits.skipped & estimates.boundary):
        limits.skipped |= _open_rows(optimum) & ~limits.searched
    if _has_higher_peak(optimum, limits):
        limits.profiled = _open_rows(optimum) | optimum.design.varying
        limits.ends[:], limits.points = np.nan, limits.points[:0]
    uncertain = estimates.boundary | ~(optimum.estimates.se < _PRECISE_DEVIATION)
    if np.any(deviations & limits.searched & uncertain) and not _has_higher_peak(optimum, limits):
        limits.factor = integrated_factor(optimum, _with_variances(optimum, limits.points))


def _with_variances(optimum: Optimum, points: Floats) -> Floats:
    """The points, in which a variance has no limit where its deviation has none."""
    points, first = points.copy(), len(optimum.fitted)
    deviations = optimum.design.deviations
    for derived in optimum.design.derived:
        rows = first + np.arange(len(derived.arguments))
        if deviations[rows].all():
            points[:, derived.arguments[:, -1]] = 2 * points[:, rows]
        first += len(rows)
    return points
