"""Keeps what the package needs from a public object out of that object's public names."""

from typing import Generic, TypeVar

Inner = TypeVar("Inner", covariant=True)


class Facade(Generic[Inner]):
    """A public object, in front of a private one whose attributes the package may read."""

    def __init__(self, inner: Inner) -> None:
        self._inner = inner


def behind(facade: Facade[Inner]) -> Inner:
    """The private object behind a public one."""
    return facade._inner  # noqa: SLF001
