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
            metavar="FILE",
            help="Recoveries, as a table or a MARK file; observations of collars; or dead animals.",
        ),
    ],
    ringed: Annotated[
        Path | None, _option("--ringed", "FILE", "A table of numbers ringed.")
    ] = None,
    covariates: Annotated[
        Path | None, _option("--covariates", "FILE", "A table of yearly covariates.")
    ] = None,
    live: Annotated[
        Path | None, _option("--live", "FILE", "A table of live animals, to compare the dead with.")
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
            "seber, brownie, conditional, causes, poisson, collars, relative or trait. Default: "
            "by the data; for recoveries, seber if numbers ringed are known, else conditional.",
        ),
    ] = None,
    survival: Annotated[
        str | None,
        _option("--S", "FORMULA", "Survival, as in '~ age + trend'. A formula defaults to '~ 1'."),
    ] = None,
    reporting: Annotated[
        str | None,
        _option(
            "--r",
            "FORMULA",
            "The reporting rate of dead birds. For causes, the default is '~ cause'.",
        ),
    ] = None,
    recovery: Annotated[
        str | None, _option("--f", "FORMULA", "The recovery rate (brownie, collars).")
    ] = None,
    share: Annotated[
        str | None, _option("--m", "FORMULA", "Each cause's share of the deaths (causes).")
    ] = None,
    retention: Annotated[
        str | None, _option("--P", "FORMULA", "Collar retention; age is the collar's (collars).")
    ] = None,
    resighting: Annotated[
        str | None, _option("--g", "FORMULA", "The resighting rate (collars).")
    ] = None,
    beta: Annotated[
        str | None, _option("--beta", "FORMULA", "Each type's relative death rate (relative).")
    ] = None,
    alpha: Annotated[
        str | None,
        _option("--alpha", "FORMULA", "The mean death rate (relative). Default: '~ period'."),
    ] = None,
    mortality: Annotated[
        str | None, _option("--mortality", "FORMULA", "Log mortality, as in '~ length' (trait).")
    ] = None,
    live_counts: Annotated[
        str | None,
        _option("--live-counts", "KIND", "exact (default for relative) or sampled (for trait)."),
    ] = None,
    reference: Annotated[
        list[str] | None,
        _option("--reference", "TRAIT=X", "Where mortality is 1 (trait). Repeatable."),
    ] = None,
    at: Annotated[
        list[str] | None,
        _option("--at", "TRAIT=X,Y", "Where to give the curve (trait). Repeatable."),
    ] = None,
    age_classes: Annotated[
        int | None, _option("--age-classes", "N", "How many levels age has. Default: 2.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        _option(
            "--fix",
            "NAME=VALUE",
            "Hold a value, as in 'r[cause=shot]=0.3'; add '+-0.05' for its standard error. "
            "Repeatable.",
        ),
    ] = None,
    link: Annotated[str | None, _option("--link", "LINK", "logit (default) or cloglog.")] = None,
    method: Annotated[
        str, _option("--method", "METHOD", "direct (default), or em for collars.")
    ] = "direct",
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
    drawing: Annotated[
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

        resampling = analysis.resampling(bootstrap, seed, drawing)
        if out is not None:
            output.prepare_folder(out)
        ages = None if ring_ages is None else ring_ages.split(",")
        read: Any = jaxring.read
        data = read(
            file,
            ringed,
            covariates,
            live=live,
            last_year=last_year,
            first_year=first_year,
            ring_ages=ages,
        )
        family = analysis.choose_model(
            model,
            data,
            {
                "S": survival,
                "r": reporting,
                "f": recovery,
                "m": share,
                "P": retention,
                "g": resighting,
            }
            | {"beta": beta, "alpha": alpha, "mortality": mortality},
            fix or [],
            age_classes=age_classes,
            link=link,
            live=live_counts,
            reference=analysis.trait_values("--reference", reference, several=False),
            at=analysis.trait_values("--at", at, several=True),
        )
        result = analysis.analyse(family, data, by or [], information, method, resampling)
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
