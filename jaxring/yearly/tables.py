"""From the fitted model of a scheme to its yearly values, its changes and its indicator."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit

from jaxring.arrays import Column, Floats
from jaxring.design.covariance import Covariance
from jaxring.inference.intervals.delta import Z, is_wide
from jaxring.yearly.estimating import Estimated
from jaxring.yearly.series import Series
from jaxring.yearly.species import ALL, Species

SPANS = (10, 25)
# A species whose data end more years than this before the scheme's has no recent change.
_LATEST_END = 2
# On the logit scale. With a larger error the data give no value at all.
_LARGEST_ERROR = 3.0


class _Smooth(NamedTuple):
    """That of one series as logits, with the loadings of its effects."""

    series: Series
    logits: Floats
    covariance: Covariance
    loadings: csr_array

    @property
    def is_known(self) -> bool:
        return bool(self.covariance.errors.max() < _LARGEST_ERROR)

    @property
    def of_logs(self) -> Covariance:
        """The covariance of the log of survival."""
        return self.covariance.scaled(expit(-self.logits))

    @property
    def logs(self) -> Floats:
        return -np.logaddexp(0.0, -self.logits)


def tables_of(
    estimated: Estimated, every: Sequence[Series], species: Species
) -> dict[str, pd.DataFrame]:
    """The tables yearly, changes, indicator and species."""
    effects = estimated.marginal.design.effects
    without_years = effects.only(~estimated.is_yearly)
    last_year = max(series.years[-1] for series in every)
    yearly, changes, overview = [], [], []
    indicators = _Indicators(every, species)
    for series in every:
        loadings = csr_array(series.weights @ without_years)
        smooth = _Smooth(series, *estimated.of_values(series.weights, loadings), loadings)
        yearly.append(_yearly(estimated, smooth, csr_array(series.weights @ effects.loadings)))
        changes += [_change(estimated, smooth, span, last_year) for span in SPANS]
        overview.append(_overview(estimated, smooth, species))
        indicators.add(smooth)
    tables = {
        "yearly": pd.concat(yearly, ignore_index=True),
        "changes": pd.DataFrame(changes).astype({"first_year": "Int64", "last_year": "Int64"}),
        "indicator": pd.concat(list(indicators.tables()), ignore_index=True),
        "species": pd.DataFrame(overview),
    }
    return {name: table.astype({"age": "Int64"}) for name, table in tables.items()}


def _limits(logits: Floats, errors: Floats, prefix: str = "") -> dict[str, Floats]:
    """A probability, its standard error and its limits. All are blank if it is unknown."""
    logits = np.where(errors < _LARGEST_ERROR, logits, np.nan)
    return {
        prefix or "estimate": expit(logits),
        f"{prefix}_se".lstrip("_"): errors * expit(logits) * expit(-logits),
        f"{prefix}_lower".lstrip("_"): expit(logits - Z * errors),
        f"{prefix}_upper".lstrip("_"): expit(logits + Z * errors),
    }


def _yearly(estimated: Estimated, smooth: _Smooth, loadings: csr_array) -> pd.DataFrame:
    series = smooth.series
    logits, covariance = estimated.of_values(series.weights, loadings)
    own = _limits(np.where(series.has_birds, logits, np.nan), covariance.errors)
    of_smooth = _limits(smooth.logits, smooth.covariance.errors, "smooth")
    # A species' level is nearly always its own, and would hide how its ups and downs are borrowed.
    count = len(series.years)
    borrowed = estimated.departures.borrowed(loadings, np.eye(count) - 1 / count)
    conditions = [~series.has_birds, np.isnan(own["estimate"]), is_wide(own["lower"], own["upper"])]
    return pd.DataFrame(
        {"species": series.species, "age": series.age, "year": series.years}
        | own
        | of_smooth
        | {"released": series.released, "found": series.found}
        | {"borrowed": np.where(series.has_birds, borrowed, np.nan)}
        | {"flag": np.select(conditions, ["no_birds", "confounded", "weak"], "")}
    )


def _percent(change: Any, error: Any) -> dict[str, Any]:
    """From the change in a log."""
    return {
        "estimate": 100 * np.expm1(change),
        "se": 100 * np.exp(change) * error,
        "lower": 100 * np.expm1(change - Z * error),
        "upper": 100 * np.expm1(change + Z * error),
    }


def _change(estimated: Estimated, smooth: _Smooth, span: int, last_year: int) -> dict[str, Any]:
    series, years = smooth.series, smooth.series.years
    row: dict[str, Any] = {"species": series.species, "age": series.age, "years": span}
    row |= {"first_year": None, "last_year": None, **_percent(np.nan, np.nan), "borrowed": np.nan}
    if years[-1] < last_year - _LATEST_END:
        return row | {"flag": "ended"}
    if len(years) <= span:
        return row | {"flag": "too_short"}
    contrast = np.zeros((1, len(years)))
    contrast[0, [-1 - span, -1]] = -1.0, 1.0
    if smooth.covariance.errors[[-1 - span, -1]].max() >= _LARGEST_ERROR:
        return row | {"flag": "confounded"}
    row |= {"first_year": years[-1 - span], "last_year": years[-1]}
    row |= _percent((contrast @ smooth.logs)[0], smooth.of_logs.errors_of(contrast)[0])
    borrowed = estimated.departures.borrowed(smooth.loadings, contrast)[0]
    return row | {"borrowed": borrowed, "flag": ""}


def _overview(estimated: Estimated, smooth: _Smooth, species: Species) -> dict[str, Any]:
    """A series' survival in its last year, by the smooth."""
    series, last = smooth.series, np.eye(len(smooth.logits))[-1:]
    limits = _limits(smooth.logits[-1:], smooth.covariance.errors[-1:])
    goes_own_way = bool(estimated.goes_own_way[smooth.covariance.block[-1]])
    return {
        "species": series.species,
        "name": species.names[series.species],
        "group": species.groups[series.species],
        "age": series.age,
        "first_year": series.years[0],
        "last_year": series.years[-1],
        **{name: values[0] for name, values in limits.items()},
        "released": series.released.sum(),
        "found": series.found.sum(),
        "borrowed": estimated.departures.borrowed(smooth.loadings, last)[0],
        "flag": "confounded" if np.isnan(limits["estimate"][0]) else "own_way" * goes_own_way,
    }


class _Indicators:
    """Geometric means of the species' smooths, for all of them and for each group.

    Each year's step is the mean step of the species that have both years, so that a species can
    join or leave without moving the index.
    """

    def __init__(self, every: Sequence[Series], species: Species) -> None:
        self._groups = species.groups
        self._members: dict[tuple[str, int | None], list[_Smooth]] = {}
        first, last = min(each.years[0] for each in every), max(each.years[-1] for each in every)
        self._years = np.arange(first, last + 1)

    def add(self, smooth: _Smooth) -> None:
        """Count a series in, if its smooth is known."""
        if smooth.is_known:
            for group in filter(None, [ALL, self._groups[smooth.series.species]]):
                self._members.setdefault((group, smooth.series.age), []).append(smooth)

    def tables(self) -> Iterator[pd.DataFrame]:
        """That of each group and age, with all species first."""
        if not self._members:
            yield _index_table(ALL, None, self._years[:0], *np.zeros((3, 0)))
        for group, age in sorted(self._members, key=lambda key: (key[0] != ALL, key[0], key[1])):
            yield self._table(group, age)

    def _table(self, group: str, age: int | None) -> pd.DataFrame:
        members, years = self._members[group, age], self._years
        is_in = np.array([np.isin(years, smooth.series.years) for smooth in members])
        has_step = np.pad(is_in[:, 1:] & is_in[:, :-1], [(0, 0), (1, 0)])
        steps = np.eye(len(years)) - np.eye(len(years), k=-1)
        logs, own = np.zeros((2, len(years)))
        shared: Any = 0.0
        by_block: dict[int, Floats] = {}
        for smooth, known, stepping in zip(members, is_in, has_step, strict=True):
            share = stepping / np.maximum(has_step.sum(axis=0), 1)
            weights = np.cumsum(share[:, None] * steps, axis=0)[:, known]
            covariance, block = smooth.of_logs, int(smooth.covariance.block[-1])
            logs += weights @ smooth.logs
            shared = shared + weights @ covariance.shared
            by_block[block] = by_block.get(block, 0.0) + weights @ covariance.own
        for factor in by_block.values():
            own += np.vecdot(factor, factor)
        errors = np.sqrt(own + np.vecdot(shared, shared))
        # After a year that no species bridges, nothing links the index to its first year.
        first = int(np.argmax(is_in.any(axis=0)))
        is_gap = (has_step.sum(axis=0) == 0) & (years > years[first])
        logs[np.logical_or.accumulate(is_gap)] = np.nan
        kept = is_in.any(axis=0)
        return _index_table(group, age, years[kept], logs[kept], errors[kept], is_in.sum(0)[kept])


def _index_table(
    group: str, age: int | None, years: Column, logs: Floats, errors: Floats, species: Column
) -> pd.DataFrame:
    index = _percent(logs, errors)
    index |= {name: 100 + index[name] for name in ("estimate", "lower", "upper")}
    return pd.DataFrame({"group": group, "age": age, "year": years} | index | {"species": species})


def revisions_of(new: dict[str, pd.DataFrame], old: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The values of an earlier report that have since moved by more than their standard error."""
    keys = {
        "yearly": ["species", "age", "year"],
        "changes": ["species", "age", "years"],
        "indicator": ["group", "age", "year"],
    }
    parts = []
    for name, labels in keys.items():
        earlier = old[name][[*labels, "estimate", "se"]].set_axis(
            [*labels, "previous", "previous_se"], axis=1
        )
        both = earlier.merge(new[name][[*labels, "estimate", "se"]], on=labels)
        has_moved = (both["estimate"] - both["previous"]).abs() > both["previous_se"] + 1e-9
        parts.append(both[has_moved].assign(table=name))
    columns = ["table", "species", "group", "age", "year", "years", "previous", "previous_se"]
    table = pd.concat(parts, ignore_index=True)[[*columns, "estimate", "se"]]
    table = table.astype(dict.fromkeys(["age", "year", "years"], "Int64"))
    return table.astype({"species": object, "group": object}).fillna({"species": "", "group": ""})
