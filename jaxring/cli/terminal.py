"""Standard error: notes, errors and the progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from jaxring import errors
from jaxring.errors import InputError, JaxringWarning


def printable(text: str) -> str:
    """Text that cannot steer a terminal and that its encoding can show, whatever the data held."""
    encoding = sys.stdout.encoding or "utf-8"
    return errors.printable(text).encode(encoding, "backslashreplace").decode(encoding)


def note(message: object) -> None:
    """Tell the user something that is not the result."""
    print(printable(f"Note: {message}"), file=sys.stderr)


def warning(message: object, *_: Any, **__: Any) -> None:
    """Tell the user something about a result that calls for action."""
    print(printable(f"Warning: {message}"), file=sys.stderr)


def show_warnings_as_such() -> None:
    """Within `reporting`: the data have been read, and what follows is about the results."""
    warnings.showwarning = warning


@contextmanager
def reporting() -> Iterator[None]:
    """Show what reading warns of as notes, and turn bad input into one message and status 2."""

    def show(message: object, *_: Any, **__: Any) -> None:
        note(message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxringWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            print(printable(f"Error: {error}"), file=sys.stderr)
            raise typer.Exit(2) from None


@contextmanager
def progress_bar(task: str, in_bytes: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A callback for (done, total). The bar shows on a terminal only, and leaves no trace."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn(task),
        progress.BarColumn(),
        progress.DownloadColumn() if in_bytes else progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    hidden = not console.is_terminal
    with progress.Progress(
        *columns, console=console, transient=True, disable=hidden, redirect_stdout=False
    ) as bar:
        shown = bar.add_task(task, total=None)
        yield lambda done, total: bar.update(shown, completed=done, total=total)
