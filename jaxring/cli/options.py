"""Options that several commands share."""

from collections.abc import Sequence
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


def number_or_name(text: str) -> float | str:
    """A number, if the text is one."""
    try:
        return float(text)
    except ValueError:
        return text.strip()


Seed = Annotated[
    int | None,
    option("--seed", "K", "The seed of any simulation. Default: a new one, which is printed."),
]
AsJson = Annotated[bool, option("--json", None, "Print one JSON object in place of the tables.")]
LastYear = Annotated[
    int | None,
    option("--last-year", "YEAR", "The last year of observation. Default: where the data end."),
]
