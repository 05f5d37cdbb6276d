"""What jaxring raises and warns with."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

# Control characters, the marks that reorder text, and what XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


class InputError(ValueError):
    """The data, the model or an option cannot be used. The message says how to mend it.

    Examples:
        >>> try:
        ...     jr.Seber(fixed={"S": 2})
        ... except jr.InputError as error:
        ...     print(str(error)[:16])
        S is fixed at 2.
    """


class JaxringWarning(UserWarning):
    """Something to know about the data or a result before relying on it.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=jr.JaxringWarning):
        ...     fit = jr.fit(jr.Seber("~ age", "~ age"), jr.datasets.load("gulls"))
        >>> len(fit.messages) > 0
        True
    """


class StrataWarning(JaxringWarning):
    """Says that some strata have messages in the summary."""


def warn(messages: Iterable[str], category: type[Warning] = JaxringWarning, depth: int = 1) -> None:
    """Raise each message as a warning, from the line that called the function `depth` above."""
    for message in messages:
        warnings.warn(message, category, stacklevel=2 + depth)


def listed(items: Iterable[object], most: int = 6) -> str:
    """Items for a sentence, such as "a, b and c" or "a, b and 5 more"."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def printable(text: str) -> str:
    """Text that cannot steer a terminal or a page, whatever the data held."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    close = get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
