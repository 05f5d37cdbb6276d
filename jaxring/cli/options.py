"""Options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxring.errors import InputError


def option(flag: str, value: str | None, text: str, **more: Any) -> Any:
    """An option whose help gives its own default."""
    return typer.Option(flag, metavar=value, help=text, show_default=False, **more)


def pairs(flag: str, texts: Sequence[str] | None, example: str) -> dict[str, str]:
    """The values of a repeated option of the form NAME=VALUE."""
    found = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value or name in found:
            raise InputError(
                f"{flag} {text!r} cannot be used. Write it like {example!r}, once for each name."
            )
        found[name] = value
    return found


Ringed = Annotated[Path | None, option("--ringed", "FILE", "A table of numbers ringed.")]
LastYear = Annotated[
    int | None,
    option("--last-year", "YEAR", "The last year of observation. Default: the latest in the data."),
]
FirstYear = Annotated[
    int | None, option("--first-year", "YEAR", "The first year of a MARK file. Default: 1.")
]
RingAges = Annotated[
    str | None,
    option(
        "--ring-ages", "AGES", "The age at ringing of each group in a MARK file, as in adult,young."
    ),
]
Groups = Annotated[
    int | None,
    option("--groups", "N", "How many numbers after each of MARK's histories are frequencies."),
]
