"""`jaxring fit`."""

import logging
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import terminal
from jaxring.cli.options import FirstYear, Groups, LastYear, RingAges, Ringed, option
from jaxring.errors import InputError, JaxringWarning


def fit(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Recoveries, as a table, a MARK file or a folder from tabulate; observations of "
            "collars; or dead animals.",
        ),
    ],
    ringed: Ringed = None,
    covariates: Annotated[
        Path | None, option("--covariates", "FILE", "A table of yearly covariates.")
    ] = None,
    live: Annotated[
        Path | None, option("--live", "FILE", "A table of live animals, to compare the dead with.")
    ] = None,
    last_year: LastYear = None,
    first_year: FirstYear = None,
    ring_ages: RingAges = None,
    groups: Groups = None,
    model: Annotated[
        str | None,
        option(
            "--model",
            "FAMILY",
            "seber, brownie, conditional, causes, poisson, collars, relative or trait. Default: "
            "by the data; for recoveries, seber if numbers ringed are known, else conditional.",
        ),
    ] = None,
    survival: Annotated[
        str | None,
        option("--S", "FORMULA", "Survival, as in '~ age + trend'. A formula defaults to '~ 1'."),
    ] = None,
    reporting: Annotated[
        str | None,
        option(
            "--r",
            "FORMULA",
            "The reporting rate of dead birds. For causes, the default is '~ cause'.",
        ),
    ] = None,
    recovery: Annotated[
        str | None, option("--f", "FORMULA", "The recovery rate (brownie, collars).")
    ] = None,
    share: Annotated[
        str | None, option("--m", "FORMULA", "Each cause's share of the deaths (causes).")
    ] = None,
    retention: Annotated[
        str | None, option("--P", "FORMULA", "Collar retention; age is the collar's (collars).")
    ] = None,
    resighting: Annotated[
        str | None, option("--g", "FORMULA", "The resighting rate (collars).")
    ] = None,
    beta: Annotated[
        str | None, option("--beta", "FORMULA", "Each type's relative death rate (relative).")
    ] = None,
    alpha: Annotated[
        str | None,
        option("--alpha", "FORMULA", "The mean death rate (relative). Default: '~ period'."),
    ] = None,
    mortality: Annotated[
        str | None, option("--mortality", "FORMULA", "Log mortality, as in '~ length' (trait).")
    ] = None,
    live_counts: Annotated[
        str | None,
        option("--live-counts", "KIND", "exact (default for relative) or sampled (for trait)."),
    ] = None,
    reference: Annotated[
        list[str] | None,
        option("--reference", "TRAIT=X", "Where mortality is 1 (trait). Repeatable."),
    ] = None,
    at: Annotated[
        list[str] | None,
        option("--at", "TRAIT=X,Y", "Where to give the curve (trait). Repeatable."),
    ] = None,
    age_classes: Annotated[
        int | None, option("--age-classes", "N", "How many levels age has. Default: 2.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        option(
            "--fix",
            "NAME=VALUE",
            "Hold a value, as in 'r[cause=shot]=0.3'; add '+-0.05' for its standard error. "
            "Repeatable.",
        ),
    ] = None,
    link: Annotated[str | None, option("--link", "LINK", "logit (default) or cloglog.")] = None,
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
        int | None, option("--bootstrap", "N", "Give percentile intervals from N replicates.")
    ] = None,
    drawing: Annotated[
        str | None,
        option("--bootstrap-method", "METHOD", "parametric (default), or birds to resample them."),
    ] = None,
    seed: Annotated[
        int | None,
        option("--seed", "K", "The bootstrap's seed. Default: a new one, which is printed."),
    ] = None,
    as_json: Annotated[
        bool, option("--json", None, "Print one JSON object in place of the table.")
    ] = False,
    out: Annotated[
        Path | None,
        option("--out", "DIR", "Keep the results there as they finish. The same command resumes."),
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")
    ] = None,
) -> None:
    """Fit a survival model to recoveries.

    \b
    Example:
      jaxring fit recoveries.csv --ringed ringed.csv --S '~ age' --bootstrap 1000

    Notes go to standard error. The exit status is 1 if a fit did not converge, and 2 for bad input.
    """
    with terminal.reporting():
        from jaxring.cli import model as models
        from jaxring.cli import output

        _check_bootstrap(bootstrap, seed, drawing)
        read: Any = jaxring.read
        data = read(
            *(file, ringed, covariates),
            live=live,
            last_year=last_year,
            first_year=first_year,
            ring_ages=ring_ages,
            groups=groups,
        )
        if ringed is None and file.name == "recoveries.csv" and _beside(file, data):
            terminal.note(
                f"{file.with_name('ringed.csv')} was not read. To use it, give it with --ringed."
            )
        formulas = {"S": survival, "r": reporting, "f": recovery, "m": share, "P": retention}
        formulas |= {"g": resighting, "beta": beta, "alpha": alpha, "mortality": mortality}
        family = models.choose_model(
            *(model, data, formulas, fix or []),
            age_classes=age_classes,
            link=link,
            live=live_counts,
            reference=models.trait_values("--reference", reference, several=False),
            at=models.trait_values("--at", at, several=True),
        )
        columns = [
            name for own in by or [] for name in ([own] if own in data._groups else own.split(","))
        ]
        if scheduler:
            # Dask logs its own tracebacks on the way to an error that is reported here.
            logging.disable(logging.ERROR)
        run: Any = jaxring.run
        with terminal.progress_bar("Strata" if columns else "Fitting") as progress:
            # Each stratum's messages are shown below, with its label.
            warnings.filterwarnings("ignore", r"\d+ of \d+ strata have", JaxringWarning)
            result = run(
                *(family, data, columns),
                min_recoveries=min_recoveries,
                bootstrap=bootstrap,
                seed=seed,
                out=out,
                client=scheduler,
                information=information,
                method=method,
                bootstrap_method=drawing or "parametric",
                progress=progress,
            )
        output.show(result, data, as_json, out)
    if not output.converged(result):
        raise typer.Exit(1)


def _beside(file: Path, data: Any) -> bool:
    return getattr(data, "ringed", True) is None and file.with_name("ringed.csv").exists()


def _check_bootstrap(replicates: int | None, seed: int | None, method: str | None) -> None:
    """Before any file is read."""
    from jaxring.inference.bootstrapping import check_options

    if replicates is not None:
        check_options(replicates, seed, method or "parametric")
    elif method is not None:
        raise InputError("--bootstrap-method was given without --bootstrap. Add --bootstrap 1000.")
    elif seed is not None:
        terminal.note("--seed has no effect without --bootstrap.")
