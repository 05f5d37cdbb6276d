"""`jaxring export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import terminal
from jaxring.cli.options import FirstYear, Groups, LastYear, RingAges, Ringed, option, pairs


def export(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Recoveries, as for fit.")],
    out: Annotated[Path, option("--out", "FILE", "The .inp file to write.")],
    ringed: Ringed = None,
    only: Annotated[
        list[str] | None, option("--only", "COLUMN=LABEL", "Write one stratum. Repeatable.")
    ] = None,
    last_year: LastYear = None,
    first_year: FirstYear = None,
    ring_ages: RingAges = None,
    groups: Groups = None,
) -> None:
    """Write recoveries as an input file for Program MARK.

    \b
    Example:
      jaxring export counts --only species=15150 --out shrikes.inp
    """
    with terminal.reporting():
        stratum = pairs("--only", only, "species=15150")
        read: Any = jaxring.read
        data = read(
            file,
            ringed,
            last_year=last_year,
            first_year=first_year,
            ring_ages=ring_ages,
            groups=groups,
        )
        jaxring.write_mark(data, out, only=stratum)
