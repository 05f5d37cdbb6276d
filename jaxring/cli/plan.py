"""`jaxring plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import groups, terminal
from jaxring.cli.groups import Given
from jaxring.cli.options import AsJson, Seed, option
from jaxring.facade import behind
from jaxring.families.cohorts import AGE_CLASSES
from jaxring.families.registry import FAMILIES

_OF_COHORTS = [family for family in FAMILIES.values() if AGE_CLASSES in family.options]


@groups.taking(
    reading={name: groups.DATA[name] for name in ("covariates", "last_year")},
    formulas=groups.formulas(_OF_COHORTS),
    modelling=groups.modelling(_OF_COHORTS),
)
def plan(
    ringed: Annotated[
        Path, typer.Argument(metavar="RINGED", help="A table of the numbers to be ringed.")
    ],
    assume: Annotated[
        list[str],
        option(
            "--assume",
            "NAME=VALUE",
            "A true value, as in 'S[age=0]=0.4'; a slope, as in S:trend=-0.02; or the spread of "
            "random years, as in S_sd=0.2. Repeatable.",
        ),
    ],
    reading: Given,
    formulas: Given,
    modelling: Given,
    replicates: Annotated[
        int, option("--replicates", "N", "How many studies to simulate. Default: 1000.")
    ] = 1000,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Say what a planned study could estimate, with what precision, bias and power.

    \b
    Example:
      jaxring plan ringed.csv --S "~ trend" --assume S=0.6 --assume r=0.1 --assume S:trend=-0.03
    """
    with terminal.reporting():
        from jaxring.cli import output
        from jaxring.cli.model import choose_model, keyed_values, one_formula_each
        from jaxring.families.wording import footnotes, heading

        model = choose_model(None, one_formula_each(formulas), modelling)
        with terminal.progress_bar("Studies") as progress:
            result = jaxring.plan_study(
                model,
                ringed,
                keyed_values("--assume", assume),
                replicates,
                seed=seed,
                progress=progress,
                **reading,
            )
        figures: dict[str, Any] = {
            "replicates": replicates,
            "n_failed": result.n_failed,
            "seed": result.seed,
            "recoveries": result.recoveries,
        }
        tables = {"estimates": result.estimates, "coefficients": result.coefficients}
        lines = "\n".join([*heading(result.model), *footnotes(model)])
        if as_json:
            figures |= {"model": repr(result.model), "supplied": behind(result.model).supplied}
        output.show_tables(f"Model: {lines}", figures, tables, {}, result.messages, as_json)
