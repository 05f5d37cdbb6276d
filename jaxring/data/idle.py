"""Tells from the numbers caught at which occasions nobody searched in a state."""

import numpy as np

from jaxring.arrays import Column, Flags

# A state that has had this many captures at one occasion does not have none at the next by chance.
_MANY = 10
# With fewer such occasions, it may be a stage of life that all birds pass through together.
_FEWEST_WORKED = 3


def runs_of(flags: Flags) -> list[Column]:
    """The places of each run of true values."""
    places = np.flatnonzero(flags)
    return np.split(places, np.flatnonzero(np.diff(places) > 1) + 1) if len(places) else []


def idle_occasions(caught: Column) -> list[int]:
    """Those without any capture, where the captures stop dead or start in full.

    The first occasion is never one of them, as no bird can be recaptured at it.
    """
    idle: list[int] = []
    if np.count_nonzero(caught >= _MANY) < _FEWEST_WORKED:
        return idle
    for run in runs_of(caught == 0):
        beside = caught[max(run[0] - 1, 0) : run[-1] + 2]
        idle += run[run > 0].tolist() if beside.max() >= _MANY else []
    return idle
