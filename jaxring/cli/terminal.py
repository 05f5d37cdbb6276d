"""Standard error: notes, errors and the progress bar."""

import errno
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import typer

from jaxring import cache, errors
from jaxring.errors import InputError, JaxringWarning

_OF_CACHE = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '(\w+)'")


def printable(text: str) -> str:
    """Text that cannot steer a terminal and that its encoding can show, whatever the data held."""
    encoding = sys.stdout.encoding or "utf-8"
    return errors.printable(text).encode(encoding, "backslashreplace").decode(encoding)


def note(message: object) -> None:
    """Tell the user something that is not the result."""
    print(printable(f"Note: {message}"), file=sys.stderr)


def warning(message: object) -> None:
    """Tell the user something about a result that calls for action."""
    print(printable(f"Warning: {message}"), file=sys.stderr)


def show_warnings_as_such() -> None:
    """Within `reporting`: the data have been read, and what follows is about the results."""
    warnings.showwarning = partial(_show, warning)


def _show(say: Callable[[object], None], message: object, *_: Any, **__: Any) -> None:
    """JAX warns of each entry of its cache that it cannot read or write, and never replaces one."""
    if not (entry := _OF_CACHE.match(str(message))):
        say(message)
    elif cache.forget(entry[1]):
        note("A damaged entry was removed from the cache of compiled programs. No result changes.")


@contextmanager
def reporting() -> Iterator[None]:
    """Show what reading warns of as notes, and turn bad input into one message and status 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxringWarning)
        warnings.showwarning = partial(_show, note)
        try:
            yield
        except InputError as error:
            print(printable(f"Error: {error}"), file=sys.stderr)
            raise typer.Exit(2) from None
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            # Python would try once more to write what is left, as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            remedy = "Free some space, and run the command again."
            print(
                f"Error: The output cannot be written: {error.strerror}. {remedy}", file=sys.stderr
            )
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
