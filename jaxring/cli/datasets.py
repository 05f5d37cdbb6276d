"""`jaxring datasets`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

import jaxring
from jaxring.cli import terminal
from jaxring.cli.options import option
from jaxring.errors import InputError


def datasets(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One data set.", show_default=False)
    ] = None,
    out: Annotated[
        Path | None, option("--out", "DIR", "Write its tables there, as templates for your own.")
    ] = None,
) -> None:
    """List the bundled data sets, or write one out. `jaxring fit NAME` fits one.

    \b
    Example:
      jaxring datasets mallards --out my-bound
    """
    with terminal.reporting():
        from jaxring.datasets.bundled import files_of
        from jaxring.io import files

        if out is None:
            for listed in [name] if name else jaxring.datasets.names():
                text = f"{listed:<10}{jaxring.datasets.citation(listed)}"
                typer.echo(terminal.printable(textwrap.fill(text, 100, subsequent_indent=" " * 10)))
            return
        if name is None:
            raise InputError(
                "Name the data set to write, as in: jaxring datasets mallards --out DIR"
            )
        tables = files_of(name).values()
        files.prepare_folder(out, [path.name for path in tables])
        for path in tables:
            files.write_new(out / path.name, path.read_bytes())
            typer.echo(terminal.printable(str(out / path.name)))
