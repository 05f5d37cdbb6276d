"""Decides which values get profile limits, and which values the data give only weakly."""

from typing import Literal, NamedTuple

import numpy as np

from jaxring.arrays import Flags, Floats, Indices
from jaxring.design.covariance import Covariance
from jaxring.engine.members import take
from jaxring.inference.fitting.optimum import Optima, Optimum
from jaxring.inference.fitting.progress import Progress
from jaxring.inference.intervals import profile_search
from jaxring.inference.intervals.block_profiles import ends_by_blocks
from jaxring.inference.intervals.delta import Z
from jaxring.inference.intervals.profile_search import DROP, SIDES, Ends, Wanted
from jaxring.inference.intervals.quadratic import limits_hold, near_quadratic
from jaxring.inference.intervals.random_years import squared_error

Intervals = Literal["auto", "delta", "profile"]

# A value with a smaller error on the logit or log scale needs no look of its own. The second is for
# the standard deviation of random effects, whose error is above the first with under 22 years.
_PRECISE, _PRECISE_DEVIATION = 0.15, 0.25
# A value is in doubt if it moves so many errors while a boundary value goes to its limit, or while
# any other value does.
_LEANS, _STRAYS = 1.2, 2.4
# The most work for a default fit's profiles: limits times directions times cells.
_MOST_WORK = 50_000_000
# A fit by blocks trusts errors under the first, and profiles no more other rows than the second.
_PRECISE_IN_BLOCKS, _MOST_IN_BLOCKS = 0.5, 12
# A limit is searched for again if another row's takes its row so much further, on the logit or log
# scale. That can show yet other limits to be too near, and is repeated at most so many times.
_PASSED, _MOST_ROUNDS = 0.01, 5
# A number of birds whose limit is so many times those seen has none.
_COUNTLESS = 1e6


class Limits(NamedTuple):
    """What is known of one stratum beyond its standard errors. Flags are by row of its design.

    Attributes:
        kind: What was asked for.
        ends: (2, rows); the profile limits as logits or logs, as in `Ends`.
        searched: Whether they were looked for.
        profiled: Whether they take the place of those from the standard error.
        impossible: Whether one is missing because it breaks the model's constraints.
        leaning: Whether the row moves with a value on a boundary, far beyond its error.
        skipped: Whether a profile was called for, and the model is too large.
        unsettled: Whether its error does not hold, and it has no pair of profile limits either.
        points: (limits, rows); every row at each limit that was found. All of them fit the data.
        highest: The highest log-likelihood met on the way.
        squared_error: With uncertain random effects, what stands in for the covariance in limits.
    """

    kind: Intervals
    ends: Floats
    searched: Flags
    profiled: Flags
    impossible: Flags
    leaning: Flags
    skipped: Flags
    unsettled: Flags
    points: Floats
    highest: float
    squared_error: Covariance | None


class LimitsOfStrata:
    """The same for all strata of some optima, with a leading axis of strata and padded rows.

    Making it does the work. `squared_errors` has only the strata that need one.
    """

    def __init__(self, optima: Optima, kind: Intervals, progress: Progress | None = None) -> None:
        self.kind, self._optima, self._estimates = kind, optima, optima.found.estimates
        count, rows = self._estimates.value.shape
        flags = np.zeros((5, count, rows), dtype=bool)
        self.searched, self.profiled, self.impossible, self.leaning, self.skipped = flags
        self.ends, self.highest = np.full((count, 2, rows), np.nan), np.full(count, -np.inf)
        self.squared_errors: dict[int, Covariance] = {}
        # The points that the profiles have found, in the order in which they were found.
        self._points, self._owners = np.zeros((0, rows)), np.zeros(0, dtype=np.intp)
        self._coordinates = np.zeros((0, optima.problem.n_coordinates))
        # By end, how far outwards any of them takes each row, and which point does so.
        self._reach = np.full(self.ends.shape, -np.inf)
        self._furthest_point = np.zeros(self.ends.shape, dtype=np.intp)
        if kind == "delta":
            return

        self._peaks = profile_search.other_peaks(optima)
        if kind == "profile":
            self._profile(self._open_rows, progress)
        else:
            # The deviations of random effects come first, as the other limits rest on theirs.
            doubtful, deviations = self._in_doubt(), optima.strata.kinds.deviations
            self._profile(doubtful & deviations)
            self._profile(doubtful & ~deviations)
        self._reconcile()
        self._conclude()

    @property
    def unsettled(self) -> Flags:
        return self.skipped | (self.profiled & np.isnan(self.ends).any(axis=1))

    def by_stratum(self) -> list[Limits]:
        """Each stratum's own."""
        flags = [self.searched, self.profiled, self.impossible, self.leaning, self.skipped]
        of_all = np.stack([*flags, self.unsettled], axis=1)
        found = []
        for number, places in enumerate(self._optima.strata.places):
            ends, own_flags = self.ends[number][:, places], of_all[number][:, places]
            rest = self._points_of(number), float(self.highest[number])
            of_effects = self.squared_errors.get(number)
            found.append(Limits._make([self.kind, ends, *own_flags, *rest, of_effects]))
        return found

    def _points_of(self, number: int) -> Floats:
        return self._points[self._owners == number][:, self._optima.strata.places[number]]

    @property
    def _open_rows(self) -> Flags:
        """The reported rows that have a profile."""
        kinds, estimates = self._optima.strata.kinds, self._estimates
        has_none = estimates.fixed | estimates.confounded | kinds.varying
        return kinds.reported & ~has_none & self._optima.converged[:, None]

    @property
    def _has_higher_peak(self) -> Flags:
        """By stratum. If a profile has shown one, no limit holds."""
        return np.asarray(self.highest > self._optima.found.outcome.solution.loglik + 1e-4)

    def _in_doubt(self) -> Flags:
        """The rows whose standard errors cannot be seen to hold."""
        optima = self._optima
        errors, deviations = optima.errors, optima.strata.kinds.deviations
        doubtful = self._estimates.boundary | (deviations & ~(errors < _PRECISE_DEVIATION))
        doubtful |= optima.found.outcome.rival[:, None] < DROP * optima.c_hat
        doubtful |= optima.strata.kinds.skewed & ~(errors < _PRECISE)
        to_look_at = self._open_rows & ~(doubtful | deviations | (errors < _PRECISE))
        hold = errors < _PRECISE_IN_BLOCKS if optima.in_blocks else limits_hold(optima, to_look_at)
        return (self._open_rows & doubtful) | (to_look_at & ~hold)

    def _profile(self, rows: Flags, progress: Progress | None = None) -> None:
        """Search for both limits of these rows, unless that would be too much work."""
        optima, problem = self._optima, self._optima.problem
        rows = rows & ~self._has_higher_peak[:, None]
        directions = min(problem.n_directions, problem.n_coordinates)
        work = 2 * rows.sum(axis=1) * (directions * problem.cost + problem.work_of_solving)
        is_too_much = work > _MOST_WORK
        if optima.in_blocks is not None:
            is_too_much = rows.sum(axis=1) > _MOST_IN_BLOCKS
        if self.kind != "profile":
            skipped = rows & is_too_much[:, None] & ~optima.strata.kinds.deviations
            self.skipped |= skipped
            rows &= ~skipped
        if rows.any():
            wanted = profile_search.from_optima(optima, rows)
            self._add(wanted, self._ends_of(wanted, progress))

    def _ends_of(self, wanted: Wanted, progress: Progress | None = None) -> Ends:
        if self._optima.in_blocks is not None:
            return ends_by_blocks(self._optima, wanted, progress)
        thorough = self.kind == "profile"
        return profile_search.profile_ends(self._optima, wanted, self._peaks, thorough, progress)

    def _reconcile(self) -> None:
        """Make each row's limits take in the points that the other rows' profiles have found.

        A profile follows one crest of the likelihood. With few birds, another may reach further.
        """
        known = 0
        for _ in range(_MOST_ROUNDS):
            has_news = np.isin(np.arange(len(self._optima)), self._owners[known:])
            has_news, known = has_news & ~self._has_higher_peak, len(self._owners)
            if not has_news.any():
                return
            has_moved = self.leaning | (self._errors_away(self._reach) > _STRAYS)
            self._profile(has_news[:, None] & has_moved & self._open_rows & ~self.searched)
            self._search_further(has_news)

    def _search_further(self, chosen: Flags) -> None:
        """Search again for each limit that a known point passes, from the furthest such point."""
        is_passed = (self._reach > SIDES * self.ends + _PASSED) & chosen[:, None, None]
        if not is_passed.any():
            return
        stratum, end, row = np.nonzero(is_passed)
        side, reach = SIDES[end, 0], self._reach[is_passed]
        start = self._coordinates[self._furthest_point[is_passed]]
        wanted = Wanted(stratum, end, row, side * reach, start)
        ends = self._ends_of(wanted)
        self._add(wanted, ends._replace(value=side * np.fmax(side * ends.value, reach)))

    def _add(self, wanted: Wanted, ends: Ends) -> None:
        stratum, end, row = wanted[:3]
        self.searched[stratum, row], self.ends[stratum, end, row] = True, ends.value
        is_impossible = ends.impossible & np.isnan(ends.value)
        self.impossible[stratum[is_impossible], row[is_impossible]] = True
        np.maximum.at(self.highest, stratum, ends.highest)

        is_reached = ~np.isnan(ends.points).all(axis=1)
        stratum, row, ends = take((stratum, row, ends), is_reached)
        reach, which = _reach_of(ends.points, stratum, len(self._optima))
        is_further = reach > self._reach
        self._reach[is_further] = reach[is_further]
        self._furthest_point[is_further] = len(self._owners) + which[is_further]
        self._points = np.vstack([self._points, ends.points])
        self._coordinates = np.vstack([self._coordinates, ends.coordinates])
        self._owners = np.concatenate([self._owners, stratum])

        on_boundary = self._estimates.boundary & ~self._optima.strata.kinds.deviations
        leaves_it = on_boundary[stratum, row]
        reach = _reach_of(ends.points[leaves_it], stratum[leaves_it], len(self._optima))[0]
        self.leaning |= self._errors_away(reach) > _LEANS

    def _errors_away(self, reach: Floats) -> Floats:
        """By row, how many errors from its estimate it gets; 0 if it has no error."""
        estimates, errors = self._estimates, self._optima.errors
        with np.errstate(all="ignore"):
            away = np.fmax.reduce(reach - SIDES * estimates.value[:, None], axis=1) / errors
        has_no_error = estimates.fixed | estimates.confounded | estimates.boundary
        return np.where(~(has_no_error | self._optima.strata.kinds.varying) & (away > 0), away, 0.0)

    def _conclude(self) -> None:
        optima, estimates, kinds = self._optima, self._estimates, self._optima.strata.kinds
        with np.errstate(all="ignore"):
            is_countless = (kinds.seen > 0) & (self.ends[:, 1] > np.log(_COUNTLESS * kinds.seen))
            self.ends[:, 1][is_countless] = np.inf
            roots = Z**2 * optima.errors[:, None] / np.abs(self.ends - estimates.value[:, None])
        quadratic = self.searched & near_quadratic(roots) & ~kinds.deviations & ~kinds.skewed
        self.profiled = self.searched & (~quadratic | (self.kind == "profile"))
        # A value that leans only a little keeps its error, which then holds well enough.
        self.leaning &= ~quadratic & (self._errors_away(self._reach) > _STRAYS)
        has_skipped_boundary = np.any(self.skipped & estimates.boundary, axis=1, keepdims=True)
        self.skipped |= has_skipped_boundary & self._open_rows & ~self.searched

        is_void = self._has_higher_peak
        self.profiled[is_void] = (self._open_rows | kinds.varying)[is_void]
        self.ends[is_void] = np.nan
        self._points, self._owners = take((self._points, self._owners), ~is_void[self._owners])

        uncertain = estimates.boundary | ~(optima.errors < _PRECISE_DEVIATION)
        is_uncertain = np.any(kinds.deviations & self.searched & uncertain, axis=1)
        is_uncertain |= optima.converged & (optima.in_blocks is not None)
        for number in np.flatnonzero(is_uncertain & ~is_void).tolist():
            found = squared_error(Optimum(optima, number), self._points_of(number))
            if found is not None:
                self.squared_errors[number] = found


def _reach_of(points: Floats, owners: Indices, count: int) -> tuple[Floats, Indices]:
    """(strata, 2, rows): how far outwards their points take each row, and which point does so.

    The points are in the order of the strata that own them.
    """
    reach = np.full((count, 2, points.shape[1]), -np.inf)
    which = np.zeros(reach.shape, dtype=np.intp)
    if len(points):
        outwards = np.where(np.isnan(points[:, None]), -np.inf, SIDES * points[:, None])
        strata, firsts = np.unique(owners, return_index=True)
        reach[strata] = np.maximum.reduceat(outwards, firsts)
        numbers = np.arange(len(points))[:, None, None]
        numbers = np.where(outwards == reach[owners], numbers, len(points))
        which[strata] = np.minimum.reduceat(numbers, firsts)
    return reach, which
