"""Notes on recaptures that are reported in only some years, or by only some sites."""

import numpy as np
import pandas as pd

from jaxring.arrays import Column, Flags
from jaxring.errors import listed
from jaxring.records.events import STATION, Vocabulary
from jaxring.records.recaptures import Seasons
from jaxring.records.schedule import Window

# A year or a site reports no recaptures to speak of if so many are due, and it has this share.
_DUE, _SHARE = 10.0, 0.1
_KIND = ["species", "age"]


def notes_on(
    ringed: pd.DataFrame,
    seen: pd.DataFrame,
    caught: Column,
    occasions: Seasons,
    idle: Flags | None,
    vocabulary: Vocabulary,
) -> list[str]:
    """`caught` says in which seasons each of the birds `seen` was caught, and `idle` in which each
    site was not worked.
    """
    first, searched = occasions.first, occasions.searched
    seasons = caught.sum(axis=1)
    if not np.any(seasons > 1):
        return [
            "No bird was caught again in a later season, so the histories hold nothing on "
            "recapture. Check the window; many schemes keep no local recaptures."
        ]
    following = seen["ring_year"].to_numpy() - first + 1
    next_season = np.pad(caught, [(0, 0), (0, 1)])[np.arange(len(seen)), following]
    # Only birds whose next season was searched can show anything.
    ringed = ringed[(ringed["ring_year"] + 1).isin(searched)]
    if idle is not None:
        ringed = ringed[~idle[ringed[STATION], ringed["ring_year"] + 1 - first]]
    notes = []
    years = _silent(ringed, seen[next_season], "ring_year")
    if len(years) and isinstance(occasions.schedule, Window):
        notes.append(
            f"In {listed(sorted(years.index + 1), 12)}, {years['found'].sum():,.0f} birds of the "
            f"year before were recaptured, where the other years lead one to expect "
            f"{years['due'].sum():,.0f}. Recaptures seem to be reported in only some years, which "
            "biases survival unless p differs by year: fit with --formula 'p ~ year'."
        )
    for column in (STATION, "scheme", *vocabulary.extra):
        sites = _silent(ringed, seen[seasons > 1], column)
        if len(sites):
            name = "site" if column == STATION else vocabulary[column].name
            labels = listed(sorted(vocabulary[column].texts[number] for number in sites.index))
            notes.append(
                f"Of the {sites['ringed'].sum():,.0f} birds of the {name} {labels}, "
                f"{sites['found'].sum():,.0f} were recaptured, where the others lead one to expect "
                f"{sites['due'].sum():,.0f}. Recaptures seem to be reported by only some sites. "
                "The others' birds then count as dead or gone, so apparent survival comes out too "
                "low. Keep the sites apart with --group, and fit only those that report."
            )
            break
    return notes


def _silent(ringed: pd.DataFrame, recaptured: pd.DataFrame, column: str) -> pd.DataFrame:
    """By label, the birds ringed, found and due, where far too few were found."""
    kind = [name for name in _KIND if name in ringed]
    if column not in ringed:
        return pd.DataFrame()
    cells = ringed.groupby([column, *kind])["ringed"].sum().to_frame()
    cells["found"] = recaptured.groupby([column, *kind]).size()
    cells = cells.fillna(0)
    # The usual share is that where anything is reported.
    reports = cells["found"].groupby(column).transform("sum") > 0
    usual = cells.mul(reports, axis="index").groupby(kind).transform("sum")
    cells["due"] = cells["ringed"] * usual["found"] / usual["ringed"].clip(lower=1)
    totals = cells.groupby(column).sum()
    return totals[(totals["due"] >= _DUE) & (totals["found"] <= _SHARE * totals["due"])]
