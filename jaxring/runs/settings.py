"""The options that decide a run's numbers, and their checks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxring.errors import InputError, listed
from jaxring.families.base import Family
from jaxring.inference.arguments import check_c_hat, check_replicates, check_seed
from jaxring.inference.selection.goodness import C_HATS

_BY_BOOTSTRAP = ("percentile", "bca")
_INTERVALS = ("auto", "delta", "profile", *_BY_BOOTSTRAP)
_USUAL_REPLICATES = 1000


class Settings(NamedTuple):
    """The arguments of `run`, as the manifest keeps them."""

    information: Any = "observed"
    method: Any = "direct"
    bootstrap: int | None = None
    bootstrap_method: Any = None
    seed: int | None = None
    intervals: Any = "auto"
    c_hat: float | str = 1.0
    goodness_of_fit: int | None = None
    derive: Sequence[str] = ()
    predict: Sequence[str] = ()

    @property
    def is_random(self) -> bool:
        """Whether anything is simulated."""
        return bool(self.bootstrap or self.goodness_of_fit)

    def checked(self, model: Family | None = None) -> "Settings":
        """The same with defaults filled in, and in plain types."""
        check_seed(self.seed)
        intervals = self.intervals or "auto"
        if intervals == "auto" and self.bootstrap is not None:
            intervals = "percentile"
        if intervals not in _INTERVALS:
            raise InputError(
                f"The intervals {intervals!r} are unknown. Use one of {listed(_INTERVALS)}."
            )
        if (intervals in _BY_BOOTSTRAP) != (self.bootstrap is not None):
            remedy = "Add --bootstrap 1000" if self.bootstrap is None else "Leave one of them out"
            needs = "need a" if self.bootstrap is None else "make no use of a"
            raise InputError(f"The intervals {intervals} {needs} bootstrap. {remedy}.")
        if self.bootstrap is not None:
            check_replicates(self.bootstrap, self.seed, self.bootstrap_method)

        tests, c_hat = self.goodness_of_fit, self.c_hat
        if isinstance(c_hat, str) and c_hat not in C_HATS:
            raise InputError(
                f"c_hat is {c_hat!r}. Give a number from 1 up, or one of {listed(C_HATS)}."
            )
        if tests == 0 and c_hat in ("bootstrap", "median"):
            raise InputError(
                f"The {c_hat} c_hat needs simulation. Give --goodness-of-fit 1000, or use fletcher."
            )
        if isinstance(c_hat, str) and not tests:
            tests = 0 if c_hat == "fletcher" else _USUAL_REPLICATES
        if tests not in (None, 0):
            check_replicates(tests, self.seed)
        if model is not None:
            check_c_hat(model, 2.0 if isinstance(c_hat, str) else c_hat)
        return self._replace(
            bootstrap=self.bootstrap and int(self.bootstrap),
            bootstrap_method=self.bootstrap and self.bootstrap_method,
            intervals=intervals,
            c_hat=c_hat if isinstance(c_hat, str) or model is None else float(c_hat),
            goodness_of_fit=tests and int(tests),
            derive=_texts("derive", self.derive, "life_expectancy"),
            predict=_texts("predict", self.predict, "frost=0,5,10"),
        )


def _texts(name: str, given: Any, example: str) -> list[str]:
    texts = [given] if isinstance(given, str) or not isinstance(given, Sequence) else list(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"`{name}` takes text such as {example!r}, so that a run can store it.")
    return texts
