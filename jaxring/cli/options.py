"""Options that several commands share."""

from typing import Annotated, Any

import typer


def option(flag: str, value: str | None, text: str, **more: Any) -> Any:
    """An option whose help gives its own default."""
    return typer.Option(flag, metavar=value, help=text, show_default=False, **more)


Seed = Annotated[
    int | None,
    option("--seed", "K", "The seed of any simulation. Default: a new one, which is printed."),
]
AsJson = Annotated[bool, option("--json", None, "Print one JSON object in place of the tables.")]
LastYear = Annotated[
    int | None,
    option("--last-year", "YEAR", "The last year of observation. Default: where the data end."),
]
