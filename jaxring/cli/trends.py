"""`jaxring trends`."""

from pathlib import Path
from typing import Annotated

import jaxring
from jaxring.cli import groups, terminal
from jaxring.cli.groups import File, Given
from jaxring.cli.options import option
from jaxring.errors import InputError

_READING = {name: kind for name, kind in groups.DATA.items() if name not in ("covariates", "live")}


@groups.taking(reading=_READING)
def trends(
    file: File,
    out: Annotated[
        Path,
        option("--out", "DIR", "Where the tables and report.html go. The same command resumes."),
    ],
    reading: Given,
    species: Annotated[
        Path | None,
        option("--species", "FILE", "A table with the columns species, and name, group or both."),
    ] = None,
    previous: Annotated[
        Path | None,
        option("--previous", "DIR", "Last year's folder, to start from and to compare with."),
    ] = None,
    by: Annotated[
        str | None, option("--by", "COLUMN", "The column of the species. Default: species.")
    ] = None,
    model: Annotated[
        str | None,
        option("--model", "FAMILY", "seber, conditional, cjs or burnham. Default: by the data."),
    ] = None,
) -> None:
    """Report yearly survival, trends and an indicator for all species.

    \b
    Examples:
      jaxring trends counts --out report-2024
      jaxring trends counts --species species.csv --previous report-2023 --out report-2024

    It needs no formula. All species are fitted in one model, so that rare ones borrow from the
    rest, and reporting or recapture may change too. Histories from constant-effort sites also
    give growth and recruitment.
    """
    with terminal.reporting():
        from jaxring.cli.inputs import has_histories, read_data
        from jaxring.cli.output import show_trends
        from jaxring.data.encounters import ARE_LIVE

        try:
            data = read_data(file, reading, model or ("cjs" if has_histories(file) else None), {})
        except InputError as error:
            # There is no formula to say that the file is to be read as histories.
            if model is not None or ARE_LIVE not in str(error):
                raise
            data = read_data(file, reading, "cjs", {})
        terminal.show_warnings_as_such()
        with terminal.progress_bar("Trends") as progress:
            result = jaxring.trends(
                data, species, out=out, previous=previous, by=by, family=model, progress=progress
            )
        show_trends(result, data, out)
