"""Decides when a job has climbed enough to repay a slower compilation.

A program can be compiled in a third of the time, and then runs a fifth as fast. The two
builds differ in the last digits, so the choice must not depend on the clock, on the threads or on
earlier calls. Each piece of a job therefore has its own allowance of work in the quick build.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# In steps times cells times coordinates: about half of what the slower compilation takes.
_OF_A_JOB = 8e6
# A job of so many fits, with their restarts and profiles, has no allowance.
_MANY_FITS = 100
_STEPS_OF_A_FIT = 30


@dataclass
class Allowance:
    """The work that one thread may still do in the quick build."""

    work: float = _OF_A_JOB


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def allowance() -> Allowance:
    """That of the piece under way. Outside any, each call is a job of its own."""
    return _current.get() or Allowance()


def is_ample_for(work_of_step: int) -> bool:
    """Whether a whole fit with such steps is likely to end in the quick build."""
    return _STEPS_OF_A_FIT * work_of_step <= _OF_A_JOB


def for_fits(count: int) -> float:
    """What is left of the allowance for a job of so many fits."""
    return allowance().work if count < _MANY_FITS else 0.0


@contextmanager
def allowing(work: float) -> Iterator[None]:
    """Give a piece of a job its allowance."""
    token = _current.set(Allowance(work))
    try:
        yield
    finally:
        _current.reset(token)
