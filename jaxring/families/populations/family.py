"""What the families of populations share: from histories to a model of their next captures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import logit

from jaxring.arrays import Column, Flags, Floats
from jaxring.data.captures import doubts_about_layout
from jaxring.data.cohorts import distinct
from jaxring.data.live import RESIDENT, HistoryData
from jaxring.data.recoveries import age_labels
from jaxring.data.table import canonical
from jaxring.design.cells import Cells
from jaxring.design.fixed import Fixed
from jaxring.design.formulas import Formula, one_each
from jaxring.design.individual import Concerned, References, Uses, references_for, uses_of
from jaxring.design.layout import Design, lay_out
from jaxring.design.terms import Terms, variables_of
from jaxring.errors import InputError, listed
from jaxring.families.base import Binder, Family
from jaxring.families.bound import BoundModel
from jaxring.families.changing import references_over_time, refuse_filled_gaps, values_over_time
from jaxring.families.cohorts.individual import covariates_of, groups_of, refuse_codes_as_slopes
from jaxring.families.description import Description, Parameter
from jaxring.families.populations import derived
from jaxring.families.populations.bound import BoundPopulation, Setting
from jaxring.families.populations.cells import Groups
from jaxring.families.populations.pasts import Kinds
from jaxring.families.populations.study import Kind, Study, study_of
from jaxring.families.unequal import Unequal, with_response
from jaxring.likelihoods.exposure import SURVIVALS
from jaxring.likelihoods.populations import UNSEEN, Entries, Populations

_RESPONSES = ("marked", "caught")
_OWN_NAMES = (*_RESPONSES, "mixture", "visit", "session")
_ON_LOSSES = (
    "Birds that were not released are treated as in MARK's Link-Barker model. Growth is what it "
    "would have been without those losses, if they took no recruits with them, and else a little "
    "less. MARK's Pradel types overstate it."
)


class PopulationFamily(Family):
    """A family in which marked and unmarked birds share their rates."""

    _kind: ClassVar[Kind]

    def __init__(
        self,
        family: Description,
        formulas: Mapping[str, str | None],
        fixed: Fixed | None,
        options: Mapping[str, Any],
    ) -> None:
        super().__init__(family, formulas, fixed, "logit", options)
        for fix in self._inner.fixes:
            if fix.parameter == "N" or (fix.parameter == "pent" and (fix.value or fix.error)):
                raise InputError(
                    f"{fix.key} cannot be given. N follows from the birds seen, and a share of "
                    "entries can only be fixed at 0."
                )
            if fix.parameter not in self._inner.formulas:
                raise InputError(f"{fix.key} is fixed, and this model has no {fix.parameter}.")

    @property
    def _entries(self) -> Entries:
        forms: tuple[Entries, ...] = ("f", "growth", "seniority", "pent")
        return next((form for form in forms if form in self._inner.formulas), "closed")

    @property
    def _is_full(self) -> bool:
        return self._entries == "pent" or self._inner.options.get("likelihood") == "full"

    def _has_evidence(self, stratum: HistoryData) -> bool:
        """A removal study has no recaptures, so that is judged when its `Study` is made."""
        return bool(stratum.birds.count.any())

    def _variable(self, data: HistoryData, parameter: Parameter, name: str, context: str) -> str:
        own = [*data.groups, *data.individual]
        if name in _OWN_NAMES and name in map(canonical, own):
            raise InputError(
                f"{context} {name!r}, which is both a column of {data.source} and a variable of "
                "this family. Rename the column."
            )
        if name == RESIDENT and name in own:
            raise InputError(
                f"{context} {name!r}, which a bird has only once it is caught, and this family is "
                "about the uncaught birds too. Use it in CJS, or give Pradel transients='~ 1'."
            )
        known = [*parameter.variables, *own]
        if data.covariates is not None and {"year", "visit"} & set(parameter.variables):
            known += data.covariates.names
        time = "visit" if "visit" in parameter.variables else "year"
        return data.resolve({"time": time, "session": "year"}.get(name, name), known, context)

    def _binder(self, strata: Sequence[Any]) -> Binder:
        first = strata[0]
        terms = {n: part for n, part in self._terms(first).items() if n in self._inner.formulas}
        refuse_codes_as_slopes(terms, first)
        uses = uses_of(terms, first.individual)
        if first.lacks_unmeasured and "N" in self._inner.family.by_name:
            raise InputError(
                f"The birds of {first.source} that lack a covariate were dropped, so N would be "
                "too low. Read the histories without missing='drop', or with missing='mean'."
            )
        if uses.covariates and self._is_full:
            instead = "Pradel" if self._entries == "pent" else "likelihood='huggins'"
            raise InputError(
                f"The full likelihood needs {listed(uses.covariates)} of the birds that were never "
                f"caught, and nobody knows that. Use {instead}, or make groups with factor()."
            )
        if "N" in terms and (terms["N"].formula.random or "N" in uses.slopes):
            raise InputError(f"{terms['N'].formula} can only name groups, as in '~ sex'.")
        rates = {name: part for name, part in terms.items() if name != "N"}
        unequal = Unequal(self._inner, rates, first)
        survival = next((name for name in SURVIVALS if name in terms), "")
        likelihood = Populations(self._entries, survival, tuple(uses.slopes), unequal.classes)
        cautions = (
            tuple(doubts_about_layout(strata, family=type(self).__name__))
            if first.birds.visits is None
            else ()
        )

        def bind_one(data: HistoryData) -> BoundModel:
            bound = self._bound(study_of(data, self._kind), terms, uses, unequal, likelihood)
            bound.cautions = cautions
            return bound

        return bind_one

    def _bound(
        self,
        study: Study,
        terms: Mapping[str, Terms],
        uses: Uses,
        unequal: Unequal,
        likelihood: Populations,
    ) -> BoundModel:
        labels = groups_of(study.data, terms, uses)
        labels.pop(RESIDENT, None)
        if study.kind == "closed" and (study.data.gives_ages or "ring_age" in variables_of(terms)):
            labels["ring_age"] = age_labels(study.data.birds.ring_age)
        groups = Groups(study, self._told_apart(study, labels, terms))
        if self._is_full:
            _require_one_effort(study, groups)
        if self._entries == "pent":
            _require_one_span(study, groups)
        references = _references(study, terms, uses)
        responses = [name for name in _RESPONSES if name in terms["p"].used]
        weights = {name: birds.weights for name, birds in references.items()}
        kinds = Kinds(groups.of_record, groups.count, responses, weights)
        design = self._design(study, groups, unequal, references, responses)

        has_losses = bool(study.data.birds.lost.any())
        as_in_mark = has_losses and self._inner.options.get("losses") == "pradel"
        chances = unequal.guesses(_typical_rates(study), tuple(uses.slopes))
        guesses = {name: logit(chance) for name, chance in chances.items()}
        setting = Setting(guesses, labels, self._is_full, as_in_mark)
        bound = BoundPopulation(study, groups, kinds, design, likelihood, setting)
        if has_losses and not as_in_mark and self._entries in derived.FORMS:
            bound.notes += (_ON_LOSSES,)
        return bound

    def _told_apart(
        self, study: Study, labels: Mapping[str, Column], terms: Mapping[str, Terms]
    ) -> dict[str, Column]:
        """As in MARK each group of the data has an N of its own, unless N has a formula."""
        used, table = variables_of(terms), study.data.covariates
        if table is not None and used & set(table.names):
            used |= set(table.keys)
        by_all = "N" in self._inner.family.by_name and "N" not in terms
        varies = {name for name, column in labels.items() if len(set(column)) > 1}
        return {n: column for n, column in labels.items() if n in used or (by_all and n in varies)}

    def _design(
        self,
        study: Study,
        groups: Groups,
        unequal: Unequal,
        references: Mapping[str, References],
        responses: Sequence[str],
    ) -> Design:
        terms = dict(unequal.terms)
        shown = {name: _cells(name, part, study, groups) for name, part in terms.items()}
        for name in responses:
            shown["p"] = _after_a_visit(with_response(shown["p"], name), study)
        shown["p"] = unequal.by_class("p", shown["p"])
        cells = dict(shown)
        for name, birds in references.items():
            terms[name], cells[name] = birds.terms, birds.in_every(cells[name])
            shown[name] = birds.of_mean_bird(cells[name])
        if "pent" in terms:
            # Its formula is of odds, which are no chances to predict.
            terms["pent"] = terms["pent"]._replace(builder=terms["pent"].formula.matrix)
        everywhere = groups.at_occasions(np.ones((1, 1), dtype=bool))
        own_terms, own_cells = unequal.added(everywhere)
        has_numbers = "N" in self._inner.family.by_name
        if has_numbers:
            own_terms[UNSEEN], own_cells[UNSEEN] = _of_unseen(study, groups)
        design = lay_out(terms | own_terms, cells | own_cells, "logit").with_nothing_out_of_reach()

        # A closed study has no other aim than its numbers, so they come first.
        if study.kind == "closed":
            design = derived.with_numbers(design, study, groups)
        for name, part in terms.items():
            if name == "pent":
                design = derived.with_entries(design, study, groups, part.used)
            else:
                design = design.reporting(name, shown[name], part.used)
            if name in derived.FORMS:
                design = derived.with_other_forms(design, name)
        design = unequal.reported(design, everywhere)
        if has_numbers and study.kind != "closed":
            design = derived.with_numbers(design, study, groups)
        if "pent" in terms:
            design = derived.with_numbers_alive(design, study, groups)
        # Birds that are away show only as a lack of captures, so this rate is a difference.
        design = replace(design, skewed=("leave",))
        return design.with_coefficients_of(*(name for name in design.regressions if name != UNSEEN))


def _cells(parameter: str, terms: Terms, study: Study, groups: Groups) -> Cells:
    """Those in which a parameter matters."""
    if parameter in ("p", "transients"):
        return groups.at_occasions(groups.searched, terms.used)
    if parameter == "pent":
        return groups.at_occasions((study.waits > 0)[:, None], terms.used)
    # No marked bird is away yet in the first interval.
    return groups.of_intervals(terms.used, first=int(parameter == "stay_away"))


def _after_a_visit(cells: Cells, study: Study) -> Cells:
    """The cells of p without those that no past can lead to."""
    occasion = np.unravel_index(cells.position, cells.shape)[1]
    is_first = occasion == 0 if study.kind == "open" else study.visit[occasion] == 1
    past = {
        name: cells.variables[name].values == 1 for name in _RESPONSES if name in cells.variables
    }
    is_possible = ~(is_first & np.any([*past.values()], axis=0))
    if len(past) == 2:
        is_possible &= past["marked"] | ~past["caught"]
        is_possible &= past["caught"] | ~past["marked"] | (study.visit[occasion] > 2)
    return cells.select(is_possible)


def _of_unseen(study: Study, groups: Groups) -> tuple[Terms, Cells]:
    """Each population in which any bird was caught has its own share of birds that were not."""
    chosen: Flags = np.zeros((study.occasions, groups.count), dtype=bool)
    names = list(groups.labels)
    if study.kind == "robust":
        chosen[study.openings], names = groups.seen > 0, [*names, "year"]
    else:
        chosen[0] = True
    variables = {name: name for name in names}
    terms = Terms("probability", Formula(UNSEEN, "~ 1"), variables, [], one_each if names else None)
    return terms, groups.at_occasions(chosen)


def _require_one_effort(study: Study, groups: Groups) -> None:
    dots = np.packbits(study.searched, axis=1).T.astype(int)
    if len(distinct([groups.of_record, *dots], len(groups.of_record))[1]) > groups.count:
        raise InputError(
            f"The birds of one population in {study.data.source} have dots at different occasions, "
            "so it is not known when those that were never caught were sought. Give each site its "
            "own N, as in N='~ site', or use Huggins's likelihood or Pradel's."
        )


def _require_one_span(study: Study, groups: Groups) -> None:
    """POPAN's numbers are of the whole study, and another group's entries must not make them up."""
    shorter = np.flatnonzero(~groups.searched[0] | ~groups.searched[-1])
    if len(shorter):
        labels = [f"{name} {column[shorter[0]]}" for name, column in groups.labels.items()]
        raise InputError(
            f"In {study.data.source}, {listed(labels)} has dots at the first occasion or the last, "
            "so the birds that were ever there cannot be counted over the whole study. Fit the "
            "groups apart with fit_many (--by), each over its own years, or fit Pradel."
        )


def _references(study: Study, terms: Mapping[str, Terms], uses: Uses) -> dict[str, References]:
    """Those of each parameter that has individual covariates."""
    data, found = study.data, {}
    columns = covariates_of(data, terms, uses)
    of_all = Concerned("year", dict.fromkeys(study.calendar.names.tolist(), data.birds.count > 0))
    for parameter, names in uses.slopes.items():
        if not set(names) & set(data.changing):
            own = {name: columns[name] for name in names}
            found[parameter] = references_for(terms[parameter], own, data.birds.count, of_all)
            continue
        is_interval = parameter not in ("p", "transients")
        needed = (study.waits > 0) & np.ones_like(study.searched) if is_interval else study.searched
        if study.kind == "robust":
            marked_in = study.session[study.caught.argmax(axis=1)]
            needed = needed & (study.session - is_interval >= marked_in[:, None])
        own = {name: columns[name][:, None] for name in names if name not in data.changing}
        for name in set(names) & set(data.changing):
            own[name] = _by_occasion(study, name, needed, is_interval)
        found[parameter] = references_over_time(
            terms[parameter], own, data.birds.count, needed, of_all
        )
    return found


def _by_occasion(study: Study, name: str, needed: Flags, is_interval: bool) -> Floats:
    """A covariate that changes. In the robust design it has a column by session, or by visit."""
    data, visits = study.data, study.places[-1] + 1
    by_visit = study.kind == "closed" or (
        study.kind == "robust" and not is_interval and max(data.changing[name]) == visits
    )
    if study.kind == "closed" and data.birds.visits is None:
        times, step = study.calendar.names.tolist(), np.arange(study.occasions)
    elif by_visit:
        times, step = list(range(1, visits + 1)), study.places
    else:
        skipped = study.skipped
        times = data.calendar_of(skipped + int(study.session[-1])).names.tolist()
        step = np.maximum(skipped + study.session - is_interval, 0)
    by_step = np.zeros((len(needed), len(times)), dtype=bool)
    np.logical_or.at(by_step.T, step, needed.T)
    values = values_over_time(data, name, times, by_step)[:, step]
    if not is_interval:
        refuse_filled_gaps(
            data, name, values[needed & study.caught], values[needed & ~study.caught]
        )
    return values


def _typical_rates(study: Study) -> dict[str, Floats | float]:
    """Probabilities to start from. A rate with the log link has the odds of one."""
    birds, occasion = study.data.birds.count, np.arange(study.occasions)
    known = (occasion > study.caught.argmax(axis=1)[:, None]) & study.searched
    if study.kind != "closed":
        known &= occasion < study.last[:, None]
    p = np.clip(
        (birds @ (known & study.caught).sum(axis=1) + 1) / (birds @ known.sum(axis=1) + 3),
        0.02,
        0.9,
    )
    wait = study.waits[study.waits > 0].mean() if study.kind != "closed" else 1.0
    survival = float(np.clip(0.65 ** (1 / wait), 1e-3, 1 - 1e-6))
    rates = dict.fromkeys(("phi", "S", "seniority"), survival)
    rates |= {"p": float(p), "f": (1 - survival) / (2 - survival), "growth": 0.5, "pent": 0.25}
    return {**rates, "leave": 0.2, "stay_away": 0.2, "transients": 0.15}
