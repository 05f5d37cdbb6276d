"""The commands. Nothing heavy is imported until one runs."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import jaxring
from jaxring.cache import use_cache
from jaxring.cli.compare import compare
from jaxring.cli.datasets import datasets
from jaxring.cli.export import export
from jaxring.cli.fit import fit
from jaxring.cli.options import option
from jaxring.cli.plan import plan
from jaxring.cli.tabulate import tabulate
from jaxring.cli.trends import trends
from jaxring.cli.windows import with_files_expanded

_INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxring {jaxring.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, option("--version", None, "Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Estimate animal survival from ringing (banding) data.

    \b
    Example:
      jaxring fit mallards --S "~ age" --r "~ age" --report mallards.html
    """


for command in (fit, trends, compare, plan, tabulate, export, datasets):
    app.command()(command)


def start() -> None:
    """Run as a process of its own, which may set JAX up as it likes."""
    use_cache()
    # Imports make many objects that live to the end. Searching them for garbage, as they come and
    # again at exit, would take a fifth of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    words = sys.argv[1:]
    if os.name == "nt":
        words = with_files_expanded(words, typer.main.get_group(app).commands)
    try:
        app(words, prog_name="jaxring")
    except SystemExit as end:
        if end.code != _INTERRUPTED:
            raise
        # The files are in order by now, and Python would wait for any thread that still computes.
        sys.stdout.flush()
        os._exit(_INTERRUPTED)
