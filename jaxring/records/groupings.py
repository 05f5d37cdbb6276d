"""Finds groups that were decided by recovery, in tables that cannot say when a label was given."""

from collections.abc import Mapping

import pandas as pd
from scipy.special import bdtrc

from jaxring.records.events import Vocabulary

_NEARLY_ALL, _FEWER = 0.9, 0.5
_BEYOND_DOUBT = 1e-6
_TIMES = 2


def without_hindsight(
    ringed: pd.DataFrame,
    recoveries: pd.DataFrame,
    groups: Mapping[str, str],
    vocabulary: Vocabulary,
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The counts, without the labels that only recovered birds have. Labels are still numbers."""
    kind = [name for name in ("species", "age") if name in ringed]
    for column, name in groups.items():
        if column in ("species", "scheme", "mark"):
            continue
        shares = _recovered(ringed, recoveries, kind, column, vocabulary)
        surely = shares[shares["chance"] < _BEYOND_DOUBT]
        learnt = surely[(surely["known"] >= _NEARLY_ALL) & (surely["unknown"] < _FEWER)].index
        if len(learnt):
            ringed = _relabelled(ringed, kind, learnt, column, "ringed")
            recoveries = _relabelled(recoveries, kind, learnt, column, "count")
            notes.append(
                f"In some or all species and ages, nearly every bird of known {name} was "
                f"recovered, and few of the others. So the {name} was learnt at recovery, and "
                "there it counts as unknown for all."
            )
        suspect = surely[surely["known"] > _TIMES * surely["unknown"]].drop(learnt, errors="ignore")
        if len(suspect):
            worst = suspect.loc[suspect["chance"].idxmin()]
            notes.append(
                f"Among birds of one species and age, {worst['known']:.1%} of those of known "
                f"{name} were recovered, and {worst['unknown']:.1%} of the others. If the {name} "
                f"was partly learnt at recovery, do not fit by {name}."
            )
    return ringed, recoveries


def _recovered(
    ringed: pd.DataFrame,
    recoveries: pd.DataFrame,
    kind: list[str],
    column: str,
    vocabulary: Vocabulary,
) -> pd.DataFrame:
    """By kind, the shares recovered with and without a label, and the chance of such a gap."""
    blank = [number for number, text in enumerate(vocabulary[column].texts) if text == "0"]

    def totals(table: pd.DataFrame, counted: str) -> pd.DataFrame:
        known = ~table[column].isin([0, *blank])
        both = table[kind].assign(known=table[counted] * known, unknown=table[counted] * ~known)
        return both.groupby(kind).sum()

    birds = totals(ringed, "ringed")
    birds = birds[(birds > 0).all(axis=1)]
    found = totals(recoveries, "count").reindex(birds.index, fill_value=0).astype(int)
    expected = birds["known"] / birds.sum(axis=1)
    chance = bdtrc(found["known"] - 1, found.sum(axis=1).astype(int), expected)
    return (found / birds).assign(chance=chance)


def _relabelled(
    table: pd.DataFrame, kind: list[str], which: pd.Index, column: str, counted: str
) -> pd.DataFrame:
    labels = table[column].where(~table.set_index(kind).index.isin(which), 0)
    keys = [name for name in table if name != counted]
    return table.assign(**{column: labels}).groupby(keys, as_index=False)[counted].sum()
