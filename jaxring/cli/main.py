"""The commands and their options. Nothing heavy is imported until a command runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import terminal

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _option(flag: str, value: str | None, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=value, help=text, show_default=False, **more)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"jaxring {jaxring.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, _option("--version", None, "Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Estimate animal survival from ringing (banding) data."""


@app.command()
def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table of recoveries, or a MARK file of recovery matrices."
        ),
    ],
    ringed: Annotated[
        Path | None, _option("--ringed", "FILE", "A table of numbers ringed.")
    ] = None,
    covariates: Annotated[
        Path | None, _option("--covariates", "FILE", "A table of yearly covariates.")
    ] = None,
    last_year: Annotated[
        int | None,
        _option(
            "--last-year", "YEAR", "The last year of observation. Default: the latest in the data."
        ),
    ] = None,
    first_year: Annotated[
        int | None,
        _option("--first-year", "YEAR", "The year of a MARK file's first row. Default: 1."),
    ] = None,
    ring_ages: Annotated[
        str | None,
        _option(
            "--ring-ages",
            "AGES",
            "The age at ringing of each group in a MARK file, as in adult,young.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        _option(
            "--model",
            "FAMILY",
            "seber, brownie or conditional. Default: seber if numbers ringed are known, else "
            "conditional.",
        ),
    ] = None,
    survival: Annotated[
        str | None,
        _option(
            "--S", "FORMULA", "Survival, as in '~ age + trend'. Every formula defaults to '~ 1'."
        ),
    ] = None,
    reporting: Annotated[
        str | None, _option("--r", "FORMULA", "The reporting rate of dead birds.")
    ] = None,
    recovery: Annotated[
        str | None, _option("--f", "FORMULA", "The recovery rate, in the Brownie family.")
    ] = None,
    age_classes: Annotated[
        int | None, _option("--age-classes", "N", "How many levels age has. Default: 2.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        _option("--fix", "NAME=VALUE", "Hold a value, as in 'S[age=0, year=1962]=0'. Repeatable."),
    ] = None,
    link: Annotated[str, _option("--link", "LINK", "logit (default) or cloglog.")] = "logit",
    information: Annotated[
        str,
        _option(
            "--information",
            "KIND",
            "Standard errors from the observed (default) or expected information.",
        ),
    ] = "observed",
    by: Annotated[
        list[str] | None,
        _option("--by", "COLUMN", "Fit each stratum of this column apart. Repeatable."),
    ] = None,
    bootstrap: Annotated[
        int | None, _option("--bootstrap", "N", "Give percentile intervals from N replicates.")
    ] = None,
    method: Annotated[
        str | None,
        _option("--bootstrap-method", "METHOD", "parametric (default), or birds to resample them."),
    ] = None,
    seed: Annotated[
        int | None,
        _option("--seed", "K", "The bootstrap's seed. Default: a new one, which is printed."),
    ] = None,
    as_json: Annotated[
        bool, _option("--json", None, "Print one JSON object in place of the table.")
    ] = False,
    out: Annotated[
        Path | None, _option("--out", "DIR", "Also write summary.csv and estimates.csv there.")
    ] = None,
) -> None:
    """Fit a survival model to recoveries.

    \b
    Example:
      jaxring fit recoveries.csv --ringed ringed.csv --S '~ age' --bootstrap 1000

    Notes go to standard error. The exit status is 1 if a fit did not converge, and 2 for bad input.
    """
    with terminal.reporting():
        from jaxring.cli import analysis, output

        formulas = {"S": survival, "r": reporting, "f": recovery}
        resampling = analysis.resampling(bootstrap, seed, method)
        if out is not None:
            output.prepare_folder(out)
        ages = None if ring_ages is None else ring_ages.split(",")
        data = jaxring.read(
            file, ringed, covariates, last_year=last_year, first_year=first_year, ring_ages=ages
        )
        family = analysis.choose_model(
            model, data, formulas, fix or [], age_classes=age_classes, link=link
        )
        result = analysis.analyse(family, data, by or [], information, resampling)
        try:
            if out is not None:
                output.write_folder(out, result)
        finally:
            # A full disk should not cost the result too.
            typer.echo(
                output.as_json(result) if as_json else terminal.printable(output.as_table(result))
            )
    if not result.converged:
        raise typer.Exit(1)
