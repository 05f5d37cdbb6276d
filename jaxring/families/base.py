"""The first half of the contract: a family, with its formulas and fixed values."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from jaxring.data.covariates import CovariateError
from jaxring.data.dataset import Dataset
from jaxring.design.fixed import Fix, Fixed, parse_fix
from jaxring.design.formulas import Formula, RandomTerm
from jaxring.design.terms import Terms
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.facade import Facade, behind
from jaxring.families.bound import Assumption, BoundModel, Unfit
from jaxring.families.description import HISTORIES, Description, Parameter
from jaxring.families.evidence import WithEvidence
from jaxring.families.registry import FAMILIES
from jaxring.likelihoods.exposure import EXPOSURE, Exposed

# Binds a model to one stratum.
Binder = Callable[[Any], BoundModel | Unfit]


class Specification(NamedTuple):
    """What a user asked for.

    Attributes:
        options: The family's own arguments that are not as usual.
        unstated: The parameters that have their `usual` formula until the data are known.
        supplied: Those that have since been given one.
        assumed: What those formulas leave out, as the study could never show it.
    """

    family: Description
    formulas: Mapping[str, Formula]
    fixes: Sequence[Fix]
    link: Link
    options: Mapping[str, Any]
    age_classes: int
    unstated: Sequence[str] = ()
    supplied: Sequence[str] = ()
    assumed: Sequence[Assumption] = ()

    @property
    def parameters(self) -> list[Parameter]:
        """Those that have a formula."""
        return [self.family.by_name[name] for name in self.formulas]

    @property
    def survival(self) -> Parameter | None:
        return next((each for each in self.parameters if each.role == "survival"), None)

    def is_one_value(self, parameter: str) -> bool:
        """Whether a value is given for a parameter as a whole, with an error or without."""
        return any(fix.parameter == parameter and not fix.labels for fix in self.fixes)

    @property
    def supplied_formulas(self) -> dict[str, str]:
        return {name: self.formulas[name].text for name in self.supplied}

    @property
    def is_random(self) -> bool:
        return any(formula.random for formula in self.formulas.values())

    @property
    def fixed(self) -> Fixed:
        return {fix.key: (fix.value, fix.error) if fix.error else fix.value for fix in self.fixes}

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that make this model again."""
        stated = [name for name in self.formulas if name not in self.unstated]
        arguments = {name: self.formulas[name].text for name in stated} | dict(self.options)
        if self.fixes:
            arguments["fixed"] = self.fixed
        return arguments if self.link == "logit" else arguments | {"link": self.link}


class Family(Facade[Specification], ABC):
    """A kind of model, with a formula for each of its parameters."""

    def __init__(
        self,
        family: Description,
        formulas: Mapping[str, str | None],
        fixed: Fixed | None,
        link: Link,
        options: Mapping[str, Any],
        age_classes: int = 0,
    ) -> None:
        if link not in get_args(Link):
            raise InputError(f"The link {link!r} is unknown. Use 'logit' or 'cloglog'.")
        if not isinstance(fixed, Mapping | None):
            raise InputError(
                f"`fixed` is {fixed!r}. Give a dictionary, such as {{'S[year=1962]': 0}}."
            )
        fixes = _parsed_fixes(family, fixed or {})
        parsed, unstated = {}, []
        for name, text in formulas.items():
            parameter = family.by_name[name]
            is_fixed = any(fix.parameter == name for fix in fixes)
            if text is None and parameter.is_optional and not is_fixed:
                continue
            parsed[name] = _parsed(parameter, text)
            if text is None:
                unstated.append(name)
        super().__init__(Specification(family, parsed, fixes, link, options, age_classes, unstated))

    def __repr__(self) -> str:
        inside = ", ".join(f"{name}={value!r}" for name, value in self._inner.arguments.items())
        return f"{type(self).__name__}({inside})"

    @abstractmethod
    def _binder(self, strata: Sequence[Any]) -> Binder:
        """Check the model against the data, and give what binds it to one of these strata."""

    @abstractmethod
    def _variable(self, data: Any, parameter: Parameter, name: str, context: str) -> str:
        """The variable that a name in a formula means. `context` begins any error."""

    def _has_evidence(self, stratum: Any) -> bool:
        """Whether anything at all could be estimated from a stratum."""
        return bool(stratum.found)

    def _terms(self, data: Dataset) -> dict[str, Terms]:
        """Each parameter's formula and fixed values, with their names looked up in the data."""
        terms = {}
        for parameter in self._inner.family.parameters:
            if parameter.is_optional and parameter.name not in self._inner.formulas:
                continue
            formula = self._inner.formulas.get(parameter.name) or Formula(parameter.name, "~ 1")
            of_birds = _effects_of_birds(formula, parameter, data)
            formula = formula.without(of_birds)
            variables = {
                name: self._variable(data, parameter, name, f"{formula} names")
                for name in formula.names
            }
            fixes, evidence = [], []
            for fix in self._inner.fixes:
                if fix.parameter != parameter.name:
                    continue
                if not fix.error:
                    fixes.append(self._resolved(fix, parameter, data))
                elif (
                    fix.labels
                    and parameter.scale == "probability"
                    and parameter.drawn_as != "moves"
                ):
                    evidence.append(self._resolved(fix, parameter, data))
            terms[parameter.name] = Terms(
                parameter.scale,
                formula,
                variables,
                fixes,
                evidence=evidence,
                has_bird_effect=bool(of_birds),
            )
        return terms

    def _resolved(self, fix: Fix, parameter: Parameter, data: Dataset) -> Fix:
        """A fixed value whose labels are variables."""
        context = f"The fixed parameter {fix.key} names"
        names = [self._variable(data, parameter, name, context) for name in fix.labels]
        return fix._replace(labels=dict(zip(names, fix.labels.values(), strict=True)))


def _effects_of_birds(formula: Formula, parameter: Parameter, data: Dataset) -> list[RandomTerm]:
    """The random terms in which each bird is a level."""
    if "mixture" not in parameter.variables:
        return []
    found = [term for term in formula.random if any(map(data.names_birds, term.factors))]
    for term in found:
        if len(term.factors) > 1 or term.multiplier.names:
            raise InputError(
                f"{formula} gives each bird several effects. It can have one on each rate: write "
                "random(bird) alone."
            )
    return found


def require_suitable_data(model: Family, data: Dataset) -> None:
    """Refuse data of a kind that the family is not for."""
    asked, holds = behind(model), data.holds
    if not asked.family.can_take(holds):
        others = [family.name for family in FAMILIES.values() if family.can_take(holds)]
        reader = (
            ", or read histories with read_histories" if asked.family.takes == HISTORIES else ""
        )
        raise InputError(
            f"The {type(model).__name__} family is for {asked.family.takes}, and "
            f"{data.source} holds {holds}. Use "
            f"{listed(others, 20).replace(' and ', ' or ')}{reader}."
        )


def terms_of(model: Family, data: Dataset) -> dict[str, Terms]:
    """Each parameter's formula and fixed values, with their names looked up in the data."""
    require_suitable_data(model, data)
    return model._terms(data)  # noqa: SLF001


def bind(model: Family, strata: Sequence[Dataset]) -> list[BoundModel | Unfit]:
    """Bind a model to each stratum of one set of data."""
    return bind_each([model] * len(strata), strata)


def bind_each(models: Sequence[Family], strata: Sequence[Dataset]) -> list[BoundModel | Unfit]:
    """The same with a model for each stratum. They differ only in their supplied formulas."""
    require_suitable_data(models[0], strata[0])
    asked = behind(models[0])
    binders = {model: model._binder(strata) for model in dict.fromkeys(models)}  # noqa: SLF001
    evidence = [fix for fix in asked.fixes if fix.error]
    faults: list[InputError] = []

    def bind_one(model: Family, stratum: Dataset) -> BoundModel | Unfit:
        if not model._has_evidence(stratum):  # noqa: SLF001
            return Unfit("no_recoveries", "No animal was found, so nothing can be estimated.")
        try:
            bound = binders[model](stratum)
            if isinstance(bound, BoundModel) and EXPOSURE in bound.design.space.index:
                bound.objective = replace(bound.objective, loglik=Exposed(bound.objective.loglik))
                bound.has_one_peak = False
            if evidence and isinstance(bound, BoundModel):
                return WithEvidence(bound, evidence)
            return bound
        except CovariateError:
            raise
        except InputError as fault:
            faults.append(fault)
            return Unfit("unsuitable_model", str(fault))

    outcomes = list(map(bind_one, models, strata))
    matched = [bound.design.matched for bound in outcomes if isinstance(bound, BoundModel)]
    if faults and not matched:
        raise faults[0]
    # A fixed value need not apply to every stratum, but must apply to one.
    for fix in asked.fixes:
        if matched and not any(fix.key in keys for keys in matched):
            raise next(iter(faults), None) or InputError(
                f"The fixed parameter {fix.key} matches no birds in these data. Check its "
                f"{listed(fix.labels) or 'name'} against the labels in the estimates; age "
                "classes count from 0."
            )
    return outcomes


def bind_whole(model: Family, data: Dataset) -> BoundModel:
    """Bind a model to the whole of the data."""
    (bound,) = bind(model, [data])
    if isinstance(bound, Unfit):
        raise InputError(f"{data.source}: {bound.message}")
    return bound


def with_fixed(model: Family, key: str, value: float) -> Family:
    """The same model with one more value fixed, in place of any that it had for that key."""
    asked = behind(model)
    (new,) = _parsed_fixes(asked.family, {key: value})
    kept = [
        fix for fix in asked.fixes if (fix.parameter, fix.labels) != (new.parameter, new.labels)
    ]
    return changed(model, fixes=[*kept, new])


def with_formulas(model: Family, texts: Mapping[str, str | None]) -> Family:
    """The same model with other formulas. None stands for a parameter's usual one."""
    asked = behind(model)
    parsed = {name: _parsed(asked.family.by_name[name], text) for name, text in texts.items()}
    return changed(model, formulas={**asked.formulas, **parsed})


def changed(model: Family, **fields: Any) -> Family:
    """A copy of the model, with other values for these fields of its `Specification`."""
    other = copy.copy(model)
    Facade.__init__(other, behind(model)._replace(**fields))
    return other


def _parsed(parameter: Parameter, text: str | None) -> Formula:
    text = parameter.usual if text is None else text
    return Formula(parameter.name, text, may_be_empty=parameter.scale == "odds")


def _parsed_fixes(family: Description, fixed: Fixed) -> list[Fix]:
    bounded = {name: kind.scale in ("probability", "odds") for name, kind in family.by_name.items()}
    return [parse_fix(key, value, bounded) for key, value in fixed.items()]
