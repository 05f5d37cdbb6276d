"""Completes a model: every parameter that was given no formula gets one that suits the data."""

from collections.abc import Hashable, Mapping, Sequence

from jaxring.data.dataset import Dataset
from jaxring.design.terms import Terms
from jaxring.facade import behind
from jaxring.families.base import (
    Family,
    bind_each,
    changed,
    require_suitable_data,
    terms_of,
    with_formulas,
)
from jaxring.families.bound import Assumption, BoundModel
from jaxring.families.cohorts.alternatives import name_of_check
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.following import (
    Term,
    survival_formula,
    terms_following,
    with_terms,
)
from jaxring.families.cohorts.separable import Separated, separated
from jaxring.families.description import Parameter

# By parameter.
Wanted = Mapping[str, Sequence[Term]]
Sorted = Mapping[str, Separated]


def completed(model: Family, data: Dataset) -> Family:
    """The whole model for these data."""
    return completed_by_stratum(model, data, [data])[1][0]


def completed_by_stratum(
    model: Family, data: Dataset, strata: Sequence[Dataset]
) -> tuple[Family, list[Family]]:
    """The model with every term that any stratum has, and the one that each would get alone."""
    asked = behind(model)
    if asked.assumed:
        # A whole model that is used again keeps its assumptions only where they are still needed.
        plain = changed(model, assumed=())
        again = completed_by_stratum(_as_stated(model), data, strata)[1]
        return model, [model if behind(each).assumed == asked.assumed else plain for each in again]
    if not asked.unstated:
        return model, [model] * len(strata)
    require_suitable_data(model, data)
    # Survival's formula depends only on whether a stratum has young birds.
    examples = {stratum.has_young: stratum for stratum in strata}
    bases = {has_young: _with_survival(model, each) for has_young, each in examples.items()}
    classes = [asked.age_classes]
    wanted = {
        base: _wanted(base, _survivals([base], [data]), classes, data) for base in bases.values()
    }
    models = [bases[stratum.has_young] for stratum in strata]
    found = _sorted(models, strata, wanted)

    # Strata with the same formulas have the very same model, and so can share their designs.
    known: dict[Hashable, Family] = {}
    for number, (base, terms) in enumerate(zip(models, found, strict=True)):
        key = (base, repr(terms))
        if key not in known:
            known[key] = _with_rates(base, terms)
        models[number] = known[key]
    fullest = bases[max(bases)]
    in_any = {
        name: Separated(
            [term for term in terms if any(term in each[name].kept for each in found)],
            [term for term in terms if all(term in each[name].inseparable for each in found)],
        )
        for name, terms in wanted[fullest].items()
    }
    return _with_rates(fullest, in_any), models


def completed_alike(models: Sequence[Family], data: Sequence[Dataset]) -> list[Family]:
    """Models that are to be compared, each with its data. They are all supplied the same formulas.

    Otherwise a variable could win a place in survival by what it explains of another rate.
    """
    bases = [
        _with_survival(_as_stated(model), each) for model, each in zip(models, data, strict=True)
    ]
    survivals = _survivals(bases, data)
    classes = [behind(base).age_classes for base in bases]
    wanted, found = {}, []
    for base, each in zip(bases, data, strict=True):
        wanted[base] = _wanted(base, survivals, classes, each)
        found += _sorted([base], [each], wanted)
    whole = []
    for base, own in zip(bases, found, strict=True):
        shared = {}
        for name in own:
            of_all = [other[name] for other in found if name in other]
            inseparable = [t for t in wanted[base][name] if any(t in o.inseparable for o in of_all)]
            kept = [t for t in wanted[base][name] if any(t in o.kept for o in of_all)]
            shared[name] = Separated([t for t in kept if t not in inseparable], inseparable)
        whole.append(_with_rates(base, shared))
    return whole


def _as_stated(model: Family) -> Family:
    """A model without the formulas that were supplied."""
    asked = behind(model)
    plain = with_formulas(model, dict.fromkeys(asked.supplied))
    return changed(plain, unstated=[*asked.unstated, *asked.supplied], supplied=(), assumed=())


def _with_survival(model: Family, data: Dataset) -> Family:
    asked = behind(model)
    if asked.survival is None or asked.survival.name not in asked.unstated:
        return model
    return with_formulas(model, {asked.survival.name: survival_formula(asked, data)})


def _survivals(models: Sequence[Family], data: Sequence[Dataset]) -> list[Terms]:
    """The survival of each model that has one, and any other rate that leads."""
    found = []
    for model, each in zip(models, data, strict=True):
        terms, survival = terms_of(model, each), behind(model).survival
        found += [] if survival is None else [terms[survival.name]]
        found += [terms[each.name] for each in behind(model).parameters if each.leads]
    return found


def _wanted(
    model: Family, survivals: Sequence[Terms], classes: Sequence[int], data: Dataset
) -> dict[str, list[Term]]:
    """The terms for each rate without a formula, to go with these formulas of survival."""
    asked, wanted = behind(model), {}
    for parameter in asked.parameters:
        if parameter.role == "follows" and parameter.name in asked.unstated:
            terms = terms_following(survivals, parameter, classes, data)
            wanted[parameter.name] = [] if asked.is_one_value(parameter.name) else terms
    return wanted


def _sorted(
    models: Sequence[Family], strata: Sequence[Dataset], wanted: Mapping[Family, Wanted]
) -> list[Sorted]:
    """For each stratum, which of the terms that its model wants it could separate."""
    nothing = [{name: Separated([], []) for name in wanted[model]} for model in models]
    if not any(terms for model in set(models) for terms in wanted[model].values()):
        return [*nothing]
    trials = {model: _for_trial(model) for model in set(models)}
    found: list[Sorted] = [*nothing]
    for number, bound in enumerate(bind_each([trials[model] for model in models], strata)):
        if isinstance(bound, BoundCohorts):
            # Without numbers ringed, reporting can change only as survival might.
            sources = {name: each.source for name, each in bound.design.laid_out.items()}
            terms = wanted[models[number]]
            tried = {name: terms[name] for name in terms if sources[name].scale != "relative"}
            if any(tried.values()):
                found[number] = nothing[number] | separated(bound, behind(models[number]), tried)
        elif isinstance(bound, BoundModel):
            # The fit itself flags whatever cannot be estimated.
            terms = wanted[models[number]]
            found[number] = {name: Separated(list(terms[name]), []) for name in terms}
    return found


def _for_trial(model: Family) -> Family:
    """A value from elsewhere separates terms as a fixed one does, and random effects hide none."""
    asked = behind(model)
    fixes = [fix._replace(error=0.0) for fix in asked.fixes]
    formulas = {name: formula.without(formula.random) for name, formula in asked.formulas.items()}
    return changed(model, fixes=fixes, formulas=formulas)


def _with_rates(model: Family, terms: Sorted) -> Family:
    """The whole model, from one that has survival's formula."""
    asked, texts, assumed = behind(model), {}, []
    for name, (kept, inseparable) in terms.items():
        parameter = asked.family.by_name[name]
        if parameter.holds_survival:
            # It differs wherever survival does, so to hold it constant would always be wrong.
            kept, inseparable = [*kept, *inseparable], []
        of_age = [term for term in kept if term.kind == "age"]
        # The age classes hold the first year of life.
        if any(term.variable == "age" for term in of_age[1:]):
            kept = [term for term in kept if term != of_age[0]]
        texts[name] = with_terms(parameter, [term.text for term in kept])
        by_kind = {_topic(term): term for term in reversed(inseparable)}
        assumed += [_assumption(parameter, term, bool(of_age)) for term in by_kind.values()]
    supplied = [name for name in asked.formulas if name in asked.unstated]
    return changed(with_formulas(model, texts), unstated=(), supplied=supplied, assumed=assumed)


def _topic(term: Term) -> str:
    return {"age": "age", "trend": "year"}.get(term.kind, term.variable)


def _assumption(parameter: Parameter, term: Term, has_first_year: bool) -> Assumption:
    how, remedy = f"differ by {term.variable}", ""
    if term.kind == "trend":
        how = "change over the years"
    elif term.kind == "new":
        how = "differ for birds that have just been marked"
    elif term.kind == "age" and has_first_year:
        how = "change with age after the first year of life"
    elif term.kind == "age":
        how = "change with age"
        remedy = (
            " To do without this assumption, add birds that were marked as adults, or fix a value "
            f"of {parameter.name}."
        )
    text = (
        f"It is assumed that {parameter.in_words} does not {how}, as this study could never tell "
        f"that from a difference in survival or in another rate. If it does, survival may be "
        f"biased.{remedy}"
    )
    return Assumption(parameter.name, name_of_check(parameter, _topic(term)), text)
