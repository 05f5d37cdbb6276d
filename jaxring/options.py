"""Reads the text of options."""

from collections.abc import Sequence

from jaxring.errors import InputError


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
