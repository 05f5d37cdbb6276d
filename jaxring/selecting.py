"""`where`: some of the birds, years or causes of death of the data."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxring.arrays import Column, Flags
from jaxring.data.captures import could_be_pairs, is_in_pairs
from jaxring.data.dataset import Dataset, dataset_of
from jaxring.data.live import MISSED, NO_SEARCH, Histories, HistoryData
from jaxring.data.recoveries import CohortData, Data, age_labels
from jaxring.data.table import canonical
from jaxring.design.formula_notes import compared_labels
from jaxring.design.language import FormulaError
from jaxring.design.language.expressions import Evaluator, label_as_text, require_listed
from jaxring.design.language.syntax import Node, parse
from jaxring.errors import InputError, listed

Kind = TypeVar("Kind", Data, Histories)

# Quoted text, which stays as it is, or another spelling of an operator.
_SPELLING = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)|(?<![<>=!])=(?!=)|&&|\|\||\b(?:and|or)\b""")
_OPERATORS = {"=": "==", "&&": "&", "and": "&", "||": "|", "or": "|"}
_OF_ENCOUNTERS = ("year", "recovery_year", "cause")


def where(data: Kind, condition: str) -> Kind:
    """The part of the data that meets a condition, which is written as inside ``I()`` in a formula.

    Args:
        data: From `read` or `read_histories`.
        condition: Tests that are joined by ``&``. One on a grouping column, ``ring_age``,
            ``ring_year`` or an individual covariate selects birds. One on ``year`` makes the study
            begin and end there. One on ``cause`` keeps all birds, and counts those that died of
            other causes as never found.

    Examples:
        >>> data = jr.where(jr.datasets.load("mallards"), "ring_age == 'adult' & year <= 1968")
        >>> data.last_year, data.ringed["ring_age"].unique().tolist()
        (1968, ['adult'])
    """
    dataset: Dataset = dataset_of(data)
    if not isinstance(condition, str):
        raise InputError(f"The condition is {condition!r}. Give text, such as 'year >= 1990'.")
    if dataset.holds not in ("dead recoveries", "encounter histories"):
        raise InputError(f"Only recoveries and histories can be selected, and not {dataset.holds}.")
    selected: Any = dataset
    try:
        tests = _tests(parse(_SPELLING.sub(lambda m: m[1] or _OPERATORS[m[0]], condition)))
        # Each test is made on all the data, so that its labels are checked against all.
        if isinstance(dataset, HistoryData):
            selected = _of_histories(dataset, tests)
        elif isinstance(dataset, CohortData):
            selected = _of_recoveries(dataset, tests)
    except FormulaError as fault:
        reason = re.sub(r" Write it as in R.*", " Write it like 'year >= 1990'.", str(fault))
        raise InputError(f"The condition {condition!r} {reason}") from None
    note = f"Only the data where {condition.strip()} are used, out of {dataset!r}."
    public: Kind = replace(selected, notes=(*dataset.notes, note)).public()
    return public


def _tests(node: Node) -> list[Node]:
    if node.is_operator("&"):
        return [test for part in node.arguments for test in _tests(part)]
    require_listed(node)
    return [node]


def _of_recoveries(data: CohortData, tests: list[Node]) -> CohortData:
    cohorts = data.cohorts
    years = np.arange(cohorts.ring_year.min(), cohorts.last_year + 1)
    birds = {**cohorts.groups, "ring_age": age_labels(cohorts.ring_age)}
    others = {"year": years, "recovery_year": years}
    if cohorts.kinds != (None,):
        others["cause"] = np.array(cohorts.kinds, dtype=object)
    chosen = _chosen(data, tests, birds | {"ring_year": cohorts.ring_year}, others)
    if not chosen["recovery_year"][0]:
        raise FormulaError(
            "leaves out early recoveries of birds that it keeps, which would bias survival. Use "
            "year, which leaves out the birds that were ringed in those years too."
        )
    first, last = years[_span(chosen["year"] & chosen["recovery_year"])]
    kept = chosen[""] & (cohorts.ring_year >= first) & (cohorts.ring_year <= last)
    counted = kept[cohorts.cohort] & (cohorts.recovery_year <= last)
    if "cause" in chosen:
        counted &= chosen["cause"][cohorts.kind]
    cohorts = replace(cohorts.only(counted), last_year=int(last))
    if not len(cohorts.count):
        raise FormulaError(f"leaves no recoveries of {data.source}.")
    if cohorts.ringed is None:
        kept &= cohorts.recovered > 0
    some = cohorts.select(np.flatnonzero(kept), np.arange(len(cohorts.count)))
    return replace(data, cohorts=some.occurring())


def _of_histories(data: HistoryData, tests: list[Node]) -> HistoryData:
    birds, step = data.birds, 2 if is_in_pairs(data) else 1
    met = (birds.codes != MISSED) & (birds.codes != NO_SEARCH)
    occasions, marked = met.shape[1] // step, met.argmax(axis=1) // step
    names = {canonical(name) for test in tests for name in test.names}
    may_be_pairs = step == 1 and data.durations is None and could_be_pairs(birds.codes)
    if may_be_pairs and names & {"year", "ring_year"}:
        raise FormulaError(
            f"names years, and it is not known whether {data.source} has one character for each "
            "occasion or two. Give its durations, which may all be 1."
        )
    years = data.calendar_of(occasions - 1).names
    columns = {**birds.groups, "ring_age": age_labels(birds.ring_age), **birds.individual}
    chosen = _chosen(data, tests, columns | {"ring_year": years[marked]}, {"year": years})
    first, last = _span(chosen["year"])
    end = step * (last + 1)
    # A bird that was lost at a later capture was released at its last one here.
    birds = replace(birds, codes=birds.codes[:, :end], lost=birds.lost & ~met[:, end:].any(axis=1))
    sessions = None if data.sessions is None else data.sessions[data.sessions <= last]
    if birds.visits is not None and sessions is not None:
        birds = replace(birds, visits=birds.visits[:, : len(sessions)])
    kept = np.flatnonzero(chosen[""] & (marked >= first) & (marked <= last))
    if not len(kept) or first == last:
        raise FormulaError(f"leaves no birds of {data.source} that could be met again.")
    idle = data.idle and {key: [n for n in own if n <= last] for key, own in data.idle.items()}
    cut = occasions - 1 - last
    durations = None if data.durations is None else data.durations[: len(data.durations) - cut]
    if "ring_year" in names or np.any(marked < first):
        data = replace(data, lacks_birds="they were selected by their year of marking")
    birds = birds.select(kept).merged()
    return replace(data, birds=birds, durations=durations, idle=idle, sessions=sessions)


def _chosen(
    data: Dataset, tests: list[Node], birds: Mapping[str, Column], others: Mapping[str, Column]
) -> dict[str, Flags]:
    """Which values of each of the `others` pass the tests and, under "", which birds do."""
    columns = {**birds, **others}
    chosen = {name: np.ones(len(column), dtype=bool) for name, column in others.items()}
    chosen[""] = np.ones(len(birds["ring_age"]), dtype=bool)
    for written in tests:
        test = _with_bare_labels(written, {canonical(name) for name in columns})
        meant = {name: data.resolve(name, [*columns], "The condition names") for name in test.names}
        subjects = {name if name in _OF_ENCOUNTERS else "" for name in meant.values()}
        if len(subjects) != 1:
            raise FormulaError(
                f"has the test {test.written}, which must be about the birds, the year or the "
                "cause alone. Join such tests with &."
            )
        variables = {name: columns[column] for name, column in meant.items()}
        factors = {name for name, column in variables.items() if column.dtype == object}
        _require_known_labels(test, {name: variables[name] for name in factors})
        passes = Evaluator(variables, factors, {}).value(test)
        if getattr(passes, "dtype", None) != np.dtype(bool):
            raise FormulaError(
                f"has {test.written}, which is no test. Write one like year >= 1990."
            )
        chosen[subjects.pop()] &= passes
    return chosen


def _with_bare_labels(node: Node, known: set[str]) -> Node:
    """The test in which a label without quotation marks, as in cause == shot or 01860, is text."""

    def as_label(part: Node) -> Node:
        if part.is_call("c"):
            return replace(part, arguments=tuple(map(as_label, part.arguments)))
        is_bare = part.kind == "name" and canonical(part.value) not in known
        is_code = part.kind == "constant" and re.fullmatch(r"0\d+", part.value)
        return Node("text", part.value) if is_bare or is_code else part

    if node.is_operator("==", "!=", "%in%"):
        return replace(node, arguments=(node.arguments[0], as_label(node.arguments[1])))
    return replace(node, arguments=tuple(_with_bare_labels(each, known) for each in node.arguments))


def _require_known_labels(test: Node, factors: Mapping[str, Column]) -> None:
    """A label that is misspelt would drop birds, or keep them, without a word."""
    for name, label in compared_labels(test):
        known = sorted(set(map(label_as_text, factors.get(name, ()))))
        if known and label_as_text(label) not in known:
            raise FormulaError(
                f"compares {name} with {label!r}, which matches nothing. It has "
                f"{listed(map(repr, known), 12)}."
            )


def _span(years: Flags) -> list[int]:
    """The places of the first and the last year that were chosen."""
    chosen = np.flatnonzero(years)
    if not len(chosen) or np.any(np.diff(chosen) > 1):
        raise FormulaError(
            "must leave one unbroken run of the years of the data. To leave out the birds that "
            "were ringed in some years, use ring_year."
        )
    return [int(chosen[0]), int(chosen[-1])]
