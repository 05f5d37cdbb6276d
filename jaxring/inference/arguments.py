"""Refuses the arguments that several public functions share, if they cannot be used."""

import secrets
from numbers import Integral, Real
from typing import get_args

from jaxring.data.dataset import Dataset, dataset_of
from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.families.base import Family
from jaxring.families.description import HISTORIES
from jaxring.inference.fitting.optimum import Information
from jaxring.inference.intervals.limits import Intervals
from jaxring.inference.intervals.replicates import Method

_LARGEST_CHUNK = 100_000
_LARGEST_C_HAT = 1000
_MOST_REPLICATES = 10_000_000
_MOST_VALUES = 500_000_000


def check_replicates(
    replicates: int, seed: int | None, method: str = "parametric", rows: int = 1
) -> None:
    """Refuse a bootstrap that cannot be run."""
    most = min(_MOST_REPLICATES, _MOST_VALUES // rows)
    if not isinstance(replicates, Integral) or not 2 <= replicates <= most:
        raise InputError(
            f"The number of replicates is {replicates!r}. Give a whole number from 2 to {most:,}; "
            "1,000 is usual."
        )
    check_seed(seed)
    if method not in get_args(Method):
        raise InputError(
            f"The bootstrap method {method!r} is unknown. Use 'parametric', 'birds' or 'cohorts'."
        )


def check_seed(seed: int | None) -> None:
    """Refuse a seed that NumPy cannot take."""
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 up.")


def seed_or_new(seed: int | None) -> int:
    """The seed that was given, or a new one that can be reported."""
    check_seed(seed)
    return secrets.randbits(32) if seed is None else int(seed)


def check_c_hat(model: Family, c_hat: object) -> None:
    """Refuse a variance inflation factor that makes no sense, or none for this model."""
    if not isinstance(c_hat, Real) or not 1 <= float(c_hat) <= _LARGEST_C_HAT:
        raise InputError(
            f"c_hat is {c_hat!r}. Give a number from 1 to {_LARGEST_C_HAT:,}; if its estimate is "
            "below 1, use 1."
        )
    if c_hat != 1 and behind(model).is_random:
        raise InputError(
            f"{model!r} has random effects, which take up the extra variation themselves, so a "
            "c_hat would count it twice. Use one or the other."
        )


def check_intervals(intervals: object) -> None:
    """Refuse a kind of limits that a fit cannot give."""
    if intervals not in get_args(Intervals):
        raise InputError(
            f"The intervals {intervals!r} are unknown. Use 'auto', 'delta' or 'profile'; for "
            "percentile or BCa limits, give the fit to `bootstrap`."
        )


def check_chunk_size(chunk_size: int | None) -> None:
    """Refuse a chunk size that is not a sensible count."""
    if chunk_size is not None and not (
        isinstance(chunk_size, Integral) and 1 <= chunk_size <= _LARGEST_CHUNK
    ):
        raise InputError(
            f"chunk_size is {chunk_size!r}. Give a whole number from 1 to {_LARGEST_CHUNK:,}, or "
            "leave it out."
        )


def data_for(model: Family, data: object) -> Dataset:
    """What is behind the data, with only the notes on its records that matter to the model."""
    dataset, asked = dataset_of(data), behind(model)
    is_of_live_birds = asked.family.takes == HISTORIES and "r" not in asked.formulas
    return dataset.without_word_of_deaths() if is_of_live_birds else dataset


def check_arguments(
    model: object, data: object, information: object = "observed", method: object = "direct"
) -> Dataset:
    """Refuse what is not a model, data, or a known option. Gives what is behind the data."""
    if not isinstance(model, Family):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a model first, such as Seber(S='~ "
            "age'), and then the data."
        )
    dataset = data_for(model, data)
    if information not in get_args(Information):
        raise InputError(
            f"The information {information!r} is unknown. Use 'observed' or 'expected'."
        )
    if method not in ("direct", "em"):
        raise InputError(f"The method {method!r} is unknown. Use 'direct' or 'em'.")
    if behind(model).is_random and (information, method) != ("observed", "direct"):
        raise InputError(
            "Random effects need the direct method and the observed information. Leave the method "
            "and the information out."
        )
    return dataset
