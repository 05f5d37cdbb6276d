"""`jaxring compare`."""

from itertools import combinations, product
from typing import Annotated, Any

import typer

import jaxring
from jaxring.cli import groups, terminal
from jaxring.cli.groups import File, Given
from jaxring.cli.options import AsJson, Seed, option
from jaxring.errors import InputError, listed
from jaxring.families.registry import FAMILIES
from jaxring.options import number_or_name


@groups.taking(
    reading=groups.DATA,
    formulas=groups.formulas(FAMILIES.values(), " Repeatable."),
    modelling=groups.modelling(FAMILIES.values()),
)
def compare(
    file: File,
    reading: Given,
    formulas: Given,
    modelling: Given,
    c_hat: Annotated[
        str,
        option(
            "--c-hat",
            "C",
            "Rank by QAICc with this number, or with the largest model's estimate: bootstrap, "
            "median or fletcher.",
        ),
    ] = "1",
    tests: Annotated[
        bool, option("--tests", None, "Test each model against those that it is a special case of.")
    ] = False,
    bootstrap: Annotated[
        int | None, option("--bootstrap", "N", "Make those tests by simulation, from N replicates.")
    ] = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Fit every combination of some formulas, rank the models, and average their estimates.

    \b
    Example:
      jaxring compare mallards --S "~ age" --S "~ age * year" --r "~ 1" --r "~ age" --tests

    The exit status is 1 if a fit did not converge, and 2 for bad input.
    """
    with terminal.reporting():
        from jaxring.cli import output
        from jaxring.cli.inputs import read_data
        from jaxring.cli.model import all_formulas, choose_model
        from jaxring.facade import behind
        from jaxring.families.wording import footnotes
        from jaxring.inference.arguments import seed_or_new
        from jaxring.inference.selection.choice import on_supplied_alike
        from jaxring.runs.settings import Settings

        seed, factor = seed_or_new(seed), number_or_name(c_hat)
        settings = Settings(
            bootstrap=bootstrap, bootstrap_method="parametric", intervals=None, c_hat=factor
        ).checked()
        candidates = all_formulas(formulas)
        data = read_data(file, reading, modelling["model"], candidates)
        models = [
            choose_model(data, dict(zip(candidates, texts, strict=True)), modelling)
            for texts in product(*map(dict.fromkeys, candidates.values()))
        ]
        terminal.show_warnings_as_such()
        result = _ranked(models, data, factor, settings.goodness_of_fit or 0, seed)
        tables = {"models": result.table, "estimates": result.estimates}
        if tests or bootstrap:
            tables["tests"] = _tests(result, bootstrap or 0, seed)
        figures: dict[str, Any] = {"c_hat": result.c_hat}
        figures["seed"] = seed if settings.is_random else None
        titles = {"estimates": "Model-averaged estimates", "tests": "Likelihood-ratio tests"}
        supplied = on_supplied_alike(result.supplied)
        heading = "\n".join(
            [
                f"Data: {data!r} {behind(data).years_in_words}".strip(),
                *supplied,
                *footnotes(models[0]),
            ]
        )
        if as_json:
            figures["supplied"] = list(result.supplied)
        output.show_tables(heading, figures, tables, titles, result.messages, as_json)
    if (result.table["status"] != "converged").any():
        raise typer.Exit(1)


def _ranked(models: list[Any], data: Any, c_hat: float | str, replicates: int, seed: int) -> Any:
    import warnings

    if not isinstance(c_hat, str):
        return jaxring.compare(models, data, c_hat=c_hat)
    with warnings.catch_warnings(action="ignore", category=jaxring.JaxringWarning):
        fits = jaxring.compare(models, data).fits
    largest = max(fits.values(), key=lambda fit: fit.rank)
    estimate = jaxring.goodness_of_fit(largest, replicates, seed=seed).c_hat[c_hat]
    if estimate != estimate:
        raise InputError(
            f"{largest.model!r} has no {c_hat} c_hat. Ask for another, or give a number."
        )
    terminal.note(f"The {c_hat} c_hat of {largest.model!r} is {estimate:.3f}.")
    return jaxring.compare(fits, c_hat=max(estimate, 1.0))


def _tests(result: Any, replicates: int, seed: int) -> Any:
    import pandas as pd

    from jaxring.inference.selection.nested import is_nested, ratio_test, size_of

    fits = {name: fit for name, fit in result.fits.items() if fit.status == "converged"}
    rows, notes = [], dict[str, list[str]]()
    for simple, general in combinations(sorted(fits, key=lambda name: size_of(fits[name])), 2):
        if is_nested(fits[simple], fits[general]):
            test, messages = ratio_test(fits[simple], fits[general], replicates, seed)
            rows.append((simple, general, test.statistic, test.df, test.p_value))
            for message in messages:
                notes.setdefault(message, []).append(f"{simple} against {general}")
    for message, pairs in notes.items():
        terminal.note(f"{listed(pairs, 3)}: {message}")
    if not rows:
        terminal.note("No model is a special case of another, so there are no tests.")
    return pd.DataFrame(rows, columns=["simple", "general", "statistic", "df", "p_value"])
