"""`jaxring export`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxring
from jaxring.cli import groups, terminal
from jaxring.cli.groups import Given
from jaxring.cli.options import option
from jaxring.facade import behind
from jaxring.options import pairs


@groups.taking(reading={**groups.RECOVERIES, **groups.HISTORIES})
def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Recoveries or histories, as for fit.")
    ],
    out: Annotated[Path, option("--out", "FILE", "The .inp file to write.")],
    reading: Given,
    only: Annotated[
        list[str] | None, option("--only", "COLUMN=LABEL", "Write one stratum. Repeatable.")
    ] = None,
    histories: Annotated[
        bool, option("--histories", None, "Read and write encounter histories.")
    ] = False,
) -> None:
    """Write recoveries or encounter histories as an input file for Program MARK.

    \b
    Example:
      jaxring export counts --only species=15150 --out shrikes.inp
    """
    with terminal.reporting():
        from jaxring.cli.inputs import read_data

        stratum = pairs("--only", only, "species=15150")
        data = read_data(file, reading, "burnham" if histories else None, {})
        for note in behind(data).record_notes:
            terminal.note(note)
        jaxring.write_mark(data, out, only=stratum)
