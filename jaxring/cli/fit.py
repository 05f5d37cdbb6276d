"""`jaxring fit`."""

import logging
import os
import shlex
import subprocess
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import groups, terminal
from jaxring.cli.groups import File, Given
from jaxring.cli.options import AsJson, Seed, option
from jaxring.errors import InputError, StrataWarning
from jaxring.facade import behind
from jaxring.families.registry import FAMILIES
from jaxring.options import number_or_name


@groups.taking(
    reading=groups.DATA,
    formulas=groups.formulas(FAMILIES.values()),
    modelling=groups.modelling(FAMILIES.values()),
)
def fit(
    context: typer.Context,
    file: File,
    reading: Given,
    formulas: Given,
    modelling: Given,
    method: Annotated[
        str, option("--method", "METHOD", "direct (default), or em for collars.")
    ] = "direct",
    information: Annotated[
        str,
        option(
            "--information",
            "KIND",
            "Standard errors from the observed (default) or expected information.",
        ),
    ] = "observed",
    by: Annotated[
        list[str] | None,
        option(
            "--by",
            "COLUMN",
            "Fit each stratum apart. For several columns, repeat it or use commas.",
        ),
    ] = None,
    min_recoveries: Annotated[
        int, option("--min-recoveries", "N", "With --by, list strata with fewer, and skip them.")
    ] = 0,
    bootstrap: Annotated[
        int | None, option("--bootstrap", "N", "Give intervals from N replicates.")
    ] = None,
    drawing: Annotated[
        str | None,
        option(
            "--bootstrap-method",
            "METHOD",
            "parametric (default), or birds or cohorts to resample those.",
        ),
    ] = None,
    intervals: Annotated[
        str | None,
        option(
            "--intervals",
            "KIND",
            "auto (default), delta or profile; with --bootstrap, percentile (default) or bca.",
        ),
    ] = None,
    goodness_of_fit: Annotated[
        int | None,
        option(
            "--goodness-of-fit",
            "N",
            "Test the fit and estimate c-hat, from N replicates; 0 for no simulation.",
        ),
    ] = None,
    c_hat: Annotated[
        str,
        option(
            "--c-hat",
            "C",
            "Inflate variances by this number, or by the estimate bootstrap, median or fletcher.",
        ),
    ] = "1",
    derive: Annotated[
        list[str] | None,
        option(
            "--derive",
            "QUANTITY",
            "life_expectancy, 'survival_to(3)', mean_survival, variance_explained, or your own, "
            "as in 'both = S[age=0] * S[age=1]' or 'harvest = f / (0.8 +- 0.04)'. Repeatable.",
        ),
    ] = None,
    predict: Annotated[
        list[str] | None,
        option(
            "--predict", "COVARIATE", "Predict along it, as in frost or frost=0,5,10. Repeatable."
        ),
    ] = None,
    seed: Seed = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        option("--out", "DIR", "Keep the results there as they finish. The same command resumes."),
    ] = None,
    report: Annotated[
        Path | None, option("--report", "FILE", "Write the results, with plots, as one HTML page.")
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
    ] = None,
) -> None:
    """Fit a survival model to recoveries or recaptures.

    \b
    Examples:
      jaxring fit mallards --S "~ age" --r "~ age" --report mallards.html
      jaxring fit recoveries.csv --ringed ringed.csv --S "~ age" --bootstrap 1000
      jaxring fit dipper.inp --groups male,female --formula "phi ~ group"

    A rate that is given no formula takes the variables of survival. Warnings and notes go to
    standard error. The exit status is 1 if a fit did not converge, and 2 for bad input.
    """
    with terminal.reporting():
        from jaxring.cli import output
        from jaxring.cli.inputs import read_data
        from jaxring.cli.model import all_formulas, choose_model, one_formula_each
        from jaxring.inference.arguments import data_for
        from jaxring.runs.settings import Settings

        settings = Settings(
            information=information,
            method=method,
            bootstrap=bootstrap,
            bootstrap_method=drawing or "parametric",
            seed=seed,
            intervals=intervals,
            c_hat=number_or_name(c_hat),
            goodness_of_fit=goodness_of_fit,
            derive=derive or (),
            predict=predict or (),
        )
        # Before any file is read.
        if bootstrap is None and drawing is not None:
            raise InputError(
                "--bootstrap-method was given without --bootstrap. Add --bootstrap 1000."
            )
        if not settings.checked().is_random and seed is not None:
            terminal.note("--seed has no effect without --bootstrap.")
        if report is not None:
            from jaxring.report.page import prepare

            prepare(report)

        data = read_data(file, reading, modelling["model"], all_formulas(formulas))
        family = choose_model(data, one_formula_each(formulas), modelling)
        columns = []
        for text in by or []:
            columns += [text] if text in behind(data).groups else text.split(",")
        if scheduler:
            # Dask logs its own tracebacks on the way to an error that is reported here.
            logging.disable(logging.ERROR)
        run: Any = jaxring.run
        terminal.show_warnings_as_such()
        with terminal.progress_bar("Strata" if columns else "Fitting") as progress:
            # Each stratum's messages are shown below, with its label.
            warnings.simplefilter("ignore", StrataWarning)
            result = run(
                family,
                data,
                columns,
                min_recoveries=min_recoveries,
                out=out,
                client=scheduler,
                progress=progress,
                **settings._asdict(),
            )
        output.show(result, data_for(family, data), as_json, out)
        if report is not None:
            _write_report(result, report, file, _command(context, result.manifest["seed"]))
    if not output.converged(result):
        raise typer.Exit(1)


def _command(context: typer.Context, seed: int | None) -> str:
    """The command that was given, with the seed that it used, and files without their folders."""
    words, given = ["jaxring", "fit"], context.params | {"seed": seed}
    for parameter in context.command.params:
        value = given.get(parameter.name or "")
        flag = [name for name in parameter.opts[:1] if name.startswith("-")]
        if value is not None and value != parameter.default:
            for item in value if isinstance(value, list | tuple) else [value]:
                is_path = parameter.metavar in ("FILE", "DIR")
                text = Path(os.path.abspath(str(item))).name if is_path else str(item)
                words += flag if item is True else [*flag, text]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _write_report(run: Any, path: Path, file: Path, command: str) -> None:
    from jaxring.report.page import write_page

    excluded = (file if file.is_dir() else file.parent) / "excluded.csv"
    tabulated = (
        file.is_dir() or file.name in ("recoveries.csv", "histories.csv")
    ) and excluded.is_file()
    with terminal.progress_bar("Report") as progress:
        write_page(run, path, excluded if tabulated else None, command, progress)
    terminal.note(f"The report is in {path}.")
