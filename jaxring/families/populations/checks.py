"""The checks of a fit to a population: score tests of the terms and the flows that it lacks."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtri, expit, logit

from jaxring.arrays import Column, Floats
from jaxring.checks.scores import Residuals
from jaxring.checks.verdicts import LEVEL, LEVEL_OF_FORMULAS, Check, judged, with_dispersion
from jaxring.data.cohorts import distinct
from jaxring.data.idle import runs_of
from jaxring.design.language.syntax import as_term
from jaxring.errors import listed
from jaxring.families.base import Specification
from jaxring.families.cohorts.advice import Advice
from jaxring.families.cohorts.faults import TRACE
from jaxring.families.description import Parameter
from jaxring.families.populations.pasts import past_in_words, rows_of
from jaxring.likelihoods.populations import Flows

if TYPE_CHECKING:
    from jaxring.families.populations.bound import BoundPopulation

# That of the differences which give the scores.
_STEP = 1e-6
# The logit of 0.9999. A value on a boundary has no direction until it is brought in.
_INSIDE = 9.0
# The most cells times classes times directions that the checks of one stratum work out.
_MOST_WORK = 150_000_000
# Numbers suffer most from these faults, so each has a level of its own.
_LEVELS = {"unequal_catchability": 0.015, "closure": 0.005}
_TOO_LARGE = "The model is too large to be checked. Fit its groups apart with fit_many (--by)."
_FINDINGS = {
    "unequal_catchability": "Some birds are caught more readily than others. Those that are hard "
    "to catch are then undercounted, so that numbers come out too low, and survival too.",
    "closure": "Birds come or go between the visits, which the model takes to be closed. N is then "
    "not the number at any one time, and is usually too high. Use fewer visits, closer together, "
    "or fit POPAN. Trap-happy birds look like ones that arrive: for those, add marked to p.",
    "transients": "Newly marked birds are caught again less often than others, as transients are, "
    "which only pass through. They make survival too low, and recruitment and numbers too high.",
    "trap": "Birds that have just been caught are caught at the next occasion more often, or less "
    "often, than others. That biases numbers and survival.",
    "capture_by_marked": "Birds that have been caught in a session are caught again more often, "
    "or less often, than others. Trap-happy birds make numbers too low, and trap-shy ones make "
    "them too high.",
}
_OR_OPEN = (
    " Birds that come and go between the visits look like trap-happy ones, and N is then not the "
    "number at any one time. Follow this advice only if none can have: else use fewer visits."
)

Change = Callable[[], Flows[Floats]]


class _Alternative(NamedTuple):
    """Something that the model may lack.

    Attributes:
        changes: For each of its directions, what gives the flows after a small step along it.
        remedy: The parameter and the term that would allow for it, if there is one.
        is_one_sided: Whether only a step forwards has a meaning.
    """

    check: str
    changes: list[Change]
    finding: str
    remedy: tuple[str, str] | None = None
    is_one_sided: bool = False


class _Examined:
    """A fit's birds, divided by every label and by their whole past."""

    def __init__(self, bound: "BoundPopulation", values: Floats, asked: Specification) -> None:
        self.bound, self.asked, study, design = bound, asked, bound.study, bound.design
        labels = bound.setting.labels
        self.rows = rows_of(study, bound.pieces, bound.kinds, [*labels.values()], study.occasions)
        record = bound.pieces.record[self.rows.example]
        self.labels = {name: column[record] for name, column in labels.items()}
        self.pasts = self.rows.pasts
        self.values = np.where(design.moving, np.clip(values, -_INSIDE, _INSIDE), values)
        self._along = bound.likelihood.along(design.by_cell(self.values), self.pasts)
        # A term leaves alone a value that is fixed for some birds.
        is_open = np.where(design.moving, 1.0, 0.0)
        self._is_open = bound.likelihood.along(design.by_cell(is_open), self.pasts)
        self.flows = bound.likelihood.flows(self._along, self.pasts)
        self._logs = self._logs_of(self.flows)
        sizes = self.rows.cells.sum(axis=1, keepdims=True)
        self.expected = sizes * bound.chances(bound.flows(values, self.pasts), self.pasts)

    def scores(self, changes: list[Change]) -> Floats:
        """(directions, rows, slots): that of a bird in each cell."""
        each = [(self._logs_of(change()) - self._logs) / _STEP for change in changes]
        return np.reshape(each, (len(each), *self._logs.shape))

    def own(self) -> list[Change]:
        """The model's coefficients, and then its random effects."""
        moves = self.bound.own_moves(self.values)
        return [partial(self.bound.flows, self.values + _STEP * move, self.pasts) for move in moves]

    def term(self, parameter: str, columns: Column) -> list[Change]:
        """Those of a term whose columns broadcast to (columns, occasions, rows)."""

        def moved(column: Column) -> Flows[Floats]:
            is_open = self._is_open[parameter]
            change = _STEP * column[:, :, *[None] * (is_open.ndim - 2)] * is_open
            along = {**self._along, parameter: self._along[parameter] + change}
            return self.bound.likelihood.flows(along, self.pasts)

        return [partial(moved, column) for column in columns]

    def with_rate(self, parameter: str, value: float) -> Flows[Floats]:
        """The flows if the model had one more parameter, with this logit."""
        along = {**self._along, parameter: np.full((self.bound.study.occasions, 1), value)}
        return self.bound.likelihood.flows(along, self.pasts)

    def _logs_of(self, flows: Flows[Floats]) -> Floats:
        return np.log(np.maximum(self.bound.chances(flows, self.pasts), 1e-300))


def checks_of(
    bound: "BoundPopulation", values: Floats, asked: Specification, c_hat: float
) -> list[Check]:
    """Those of one fit, with the failed first."""
    fit = _Examined(bound, values, asked)
    room = _MOST_WORK // (fit.rows.cells.size * bound.likelihood.classes.count)
    room -= len(bound.design.space.active) + bound.n_effects
    checks = _of_effort(fit, c_hat)
    if room < 0:
        return [*checks, Check("others", np.nan, "untested", _TOO_LARGE)]
    own = fit.scores(fit.own())
    residuals = Residuals(fit.rows.cells, fit.expected, True, own, bound.n_effects)
    dispersion = (np.nan, np.nan) if bound.kinds.weights else bound.dispersion(values, c_hat)

    alternatives, directions = [], []
    for alternative in sorted(_alternatives(fit), key=lambda each: len(each.changes)):
        room -= len(alternative.changes)
        if room < 0:
            checks.append(Check(alternative.check, np.nan, "untested", _TOO_LARGE))
            continue
        alternatives.append(alternative)
        directions.append(residuals.directions(fit.scores(alternative.changes)))
    # A fault in the records shows in every test, and calls for no new formula.
    advice = None if checks and checks[0].result == "failed" else Advice(asked, c_hat)
    found = _verdicts(alternatives, directions, residuals.inflated(c_hat), advice)
    names = {check.check for check in found}
    checks = [*(check for check in checks if check.check not in names), *found]
    checks.sort(key=lambda check: check.result != "failed")
    return with_dispersion(checks, *dispersion, c_hat, asked.is_random)


def _verdicts(
    alternatives: list[_Alternative],
    directions: list[Floats],
    residuals: Residuals,
    advice: Advice | None,
) -> list[Check]:
    """The fault that explains most fails first, and the others only for what it leaves."""
    left, checks = list(zip(alternatives, directions, strict=True)), []
    p_values = _p_values(left, residuals)
    shared = LEVEL_OF_FORMULAS / max(sum(not np.isnan(each) for each in p_values.values()), 1)
    levels = {check: _LEVELS.get(check, shared) for check in p_values}
    first, now, gains = dict(p_values), p_values, list[float]()
    while advice is not None:
        failing = [pair for pair in left if now[pair[0].check] < levels[pair[0].check]]
        failing = [pair for pair in failing if _p_value(*pair, residuals) < LEVEL_OF_FORMULAS]
        if not failing:
            break
        fault, along = max(failing, key=lambda pair: _gain(pair[1], residuals))
        gains.append(_gain(along, residuals))
        if gains[-1] < TRACE * gains[0]:
            break
        checks.append(Check(fault.check, now[fault.check], "failed", _message(fault, advice)))
        residuals = residuals.allowing_for(along)
        left = [pair for pair in left if pair[0].check != fault.check]
        now = _p_values(left, residuals)
    return [*checks, *(judged(check, first[check], levels[check]) for check in now)]


def _p_values(tested: list[tuple[_Alternative, Floats]], residuals: Residuals) -> dict[str, float]:
    """For each check, the least p-value of its alternatives times their number, or else NaN."""
    made: dict[str, list[float]] = {alternative.check: [] for alternative, _ in tested}
    for alternative, directions in tested:
        if not np.isnan(p_value := _p_value(alternative, directions, residuals)):
            made[alternative.check].append(p_value)
    return {check: min(len(own) * min(own), 1.0) if own else np.nan for check, own in made.items()}


def _p_value(alternative: _Alternative, directions: Floats, residuals: Residuals) -> float:
    if len(directions) > 1:
        return float(residuals.test_spread(directions))
    return float(residuals.test_slopes(directions, alternative.is_one_sided)[0])


def _gain(directions: Floats, residuals: Residuals) -> float:
    statistic, df = residuals.chi_square(directions)
    return statistic - chdtri(df - 1, 0.05) if df > 1 else statistic


def _message(fault: _Alternative, advice: Advice) -> str:
    if fault.remedy is None:
        return fault.finding
    parameter, term = fault.remedy
    advice.add(parameter, term, instead_of=("trend", "Time") if term == "year" else ())
    return f"{fault.finding} {advice.model()}".strip()


def _alternatives(fit: _Examined) -> Iterator[_Alternative]:
    yield from _of_flows(fit)
    study, asked = fit.bound.study, fit.asked
    caught, session = np.asarray(fit.pasts.caught).T, fit.bound.pieces.session[fit.rows.example]
    for name, column in past_in_words(study, caught, study.session == session[:, None]).items():
        if name in asked.family.by_name["p"].variables:
            check = "trap" if name == "caught" else "capture_by_marked"
            finding = _FINDINGS[check] + (_OR_OPEN if study.kind != "open" else "")
            yield _Alternative(check, fit.term("p", column.T[None]), finding, ("p", name))
    for parameter in asked.parameters:
        if parameter.topic:
            yield from _of_parameter(fit, parameter)


def _of_parameter(fit: _Examined, parameter: Parameter) -> Iterator[_Alternative]:
    study, name, formula = fit.bound.study, parameter.name, fit.asked.formulas[parameter.name]
    random = {factor.lower() for term in formula.random for factor in term.factors}

    def alternative(topic: str, columns: Column, finding: str, term: str) -> _Alternative:
        subject = f"T{parameter.in_words[1:]} {finding}, and the model does not allow for that."
        harm = "That can bias the other estimates." if name == "p" else "Its limits are then wrong."
        check = f"{parameter.topic}_by_{topic}"
        return _Alternative(check, fit.term(name, columns), f"{subject} {harm}", (name, term))

    if "year" in parameter.variables:
        time = study.calendar.times[np.maximum(study.session - (parameter.timing == "interval"), 0)]
        trend = (time - time.mean())[None, :, None]
        yield alternative("year", trend, "rises or falls over the years", "trend")
        if not random & {"year", "time", "session"}:
            term = "random(year)" if name != "p" or study.kind == "open" else "year"
            yield alternative(
                "year", _levels(study.session)[..., None], "varies between years", term
            )
    if "visit" in parameter.variables:
        term = "visit" if study.kind == "closed" else "year:visit"
        each = _levels(np.arange(study.occasions))[..., None]
        yield alternative("visit", each, "varies between visits", term)
    for column, labels in fit.labels.items():
        levels = _levels(labels)
        if len(levels) > 1 and column.lower() not in random:
            levels = levels[:1] if len(levels) == 2 else levels
            yield alternative(column, levels[:, None], f"differs by {column}", as_term(column))


def _levels(labels: Column) -> Column:
    level, examples = distinct([labels], len(labels))
    return np.asarray(level == np.arange(len(examples))[:, None])


def _of_flows(fit: _Examined) -> Iterator[_Alternative]:
    """Changes that are in none of the model's rates."""
    flows, pasts, study, asked = fit.flows, fit.pasts, fit.bound.study, fit.asked

    def alternative(
        check: str, remedy: tuple[str, str] | None = None, **changed: Floats
    ) -> _Alternative:
        finding = _FINDINGS[check]
        if check == "transients" and remedy is None and "transients" not in asked.formulas:
            finding += " Pradel and CJS can allow for them."
        return _Alternative(check, [partial(flows._replace, **changed)], finding, remedy, True)

    # Each class becomes two, which differ so little in p that their variance is one step.
    apart = np.sqrt(_STEP) * np.array([-1, 1])[:, None, None, None]
    p = np.concatenate(expit(logit(flows.p) + apart), axis=1)
    shares = np.tile(flows.shares / 2, (1, 2, 1))
    has_classes = fit.bound.likelihood.classes.count > 1
    other = "mixture" if fit.bound.likelihood.classes.varying else "random(bird)"
    remedy = ("p", other if has_classes else "random(bird)")
    yield alternative("unequal_catchability", remedy, p=p, shares=shares)

    if study.kind != "open":
        is_within = (study.visit > 1)[:, None, None]
        unmarked = (pasts.listens & pasts.is_unmarked)[:, None]
        yield alternative("closure", stays=flows.stays * (1 - _STEP * is_within))
        yield alternative("closure", entering=flows.entering + _STEP * is_within * unmarked)
    if "transients" in asked.family.by_name and "transients" not in asked.formulas:
        passing = fit.with_rate("transients", np.log(_STEP)).passing
        assert passing is not None
        yield alternative("transients", ("transients", "1"), passing=passing)
    elif study.kind != "closed":
        pieces, example = fit.bound.pieces, fit.rows.example
        marked_in = study.session[study.caught.argmax(axis=1)][pieces.record[example]]
        is_new = (study.session[:, None] == marked_in + 1) & (study.waits > 0)[:, None]
        is_new &= ~np.asarray(pasts.is_unmarked) & _is_all_new(fit)
        kept = 1 - _STEP * is_new[:, None]
        changed = {"stays": flows.stays * kept}
        if flows.leaves is not None:
            changed["leaves"] = flows.leaves * kept
        yield alternative("transients", None, **changed)


def _is_all_new(fit: _Examined) -> Column:
    """By row, whether all its birds were marked in the session of their last capture."""
    study, pieces = fit.bound.study, fit.bound.pieces
    is_old = study.session[study.caught.argmax(axis=1)][pieces.record] != pieces.session
    return np.asarray(np.bincount(fit.rows.of_piece, is_old) == 0)


def _of_effort(fit: _Examined, c_hat: float) -> list[Check]:
    """It fails if a site or a group has a run of sessions without any of the captures due."""
    study = fit.bound.study
    places: Mapping[str, Column] = fit.labels
    if study.kind == "closed" or not places:
        return []
    cells = np.stack([fit.rows.cells, fit.expected])[..., :-1]
    found, due = np.add.reduceat(cells, study.openings, axis=2)
    runs = []
    for name, labels in places.items():
        for own in _levels(labels):
            for run in runs_of(~found[own].any(axis=0)):
                runs.append((due[own][:, run].sum(), f"{name} {labels[own][0]}", run))
    tests = sum(len(set(labels)) for labels in places.values()) * found.shape[1]
    p_values = [min(tests * np.exp(-lacking / c_hat), 1.0) for lacking, _, _ in runs]
    findings = []
    for p_value, (_, place, run) in zip(p_values, runs, strict=True):
        years = study.calendar.names[run].tolist()
        if p_value < LEVEL:
            findings.append(f"{place} in {years[0]}" + (f"-{years[-1]}" if years[1:] else ""))
    if not findings:
        return [judged("idle_years", min(p_values, default=1.0))]
    message = (
        f"No bird at all was caught for {listed(findings)}, where many were due. A site that opens "
        "late makes the population seem to grow, and one that closes makes it seem to fall. If "
        "nobody searched, write dots there, also before a bird's first capture, as `tabulate` does."
    )
    return [Check("idle_years", min(p_values), "failed", message)]
