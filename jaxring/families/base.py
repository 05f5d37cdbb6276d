"""The first half of the contract: a family, with its formulas and fixed values."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from jaxring.data.covariates import CovariateError
from jaxring.data.dataset import Dataset
from jaxring.design.fixed import Fix, Fixed, parse_fix
from jaxring.design.formulas import Formula
from jaxring.design.terms import Terms
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.facade import Facade, behind
from jaxring.families.bound import BoundModel, Unfit
from jaxring.families.description import HISTORIES, Description, Parameter
from jaxring.families.evidence import WithEvidence
from jaxring.families.registry import FAMILIES

# Binds a model to one stratum.
Binder = Callable[[Any], BoundModel | Unfit]


class Specification(NamedTuple):
    """What a user asked for. `options` are the family's own arguments that are not as usual."""

    family: Description
    formulas: Mapping[str, Formula]
    fixes: Sequence[Fix]
    link: Link
    options: Mapping[str, Any]
    age_classes: int

    @property
    def is_random(self) -> bool:
        return any(formula.random for formula in self.formulas.values())

    @property
    def fixed(self) -> Fixed:
        return {fix.key: (fix.value, fix.error) if fix.error else fix.value for fix in self.fixes}

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that make this model again."""
        arguments = {name: formula.text for name, formula in self.formulas.items()} | {
            **self.options
        }
        if self.fixes:
            arguments["fixed"] = self.fixed
        return arguments if self.link == "logit" else arguments | {"link": self.link}


class Family(Facade[Specification], ABC):
    """A kind of model, with a formula for each of its parameters."""

    def __init__(
        self,
        family: Description,
        formulas: Mapping[str, str],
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
        parsed = {
            name: Formula(name, text, may_be_empty=family.by_name[name].scale == "odds")
            for name, text in formulas.items()
        }
        fixes = _parsed_fixes(family, fixed or {})
        super().__init__(Specification(family, parsed, fixes, link, options, age_classes))

    def __repr__(self) -> str:
        inside = ", ".join(f"{name}={value!r}" for name, value in self._inner.arguments.items())
        return f"{type(self).__name__}({inside})"

    @abstractmethod
    def _binder(self, strata: Sequence[Any]) -> Binder:
        """Check the model against the data, and give what binds it to one of these strata."""

    @abstractmethod
    def _variable(self, data: Any, parameter: Parameter, name: str, context: str) -> str:
        """The variable that a name in a formula means. `context` begins any error."""

    def _terms(self, data: Dataset) -> dict[str, Terms]:
        """Each parameter's formula and fixed values, with their names looked up in the data."""
        terms = {}
        for parameter in self._inner.family.parameters:
            formula = self._inner.formulas.get(parameter.name) or Formula(parameter.name, "~ 1")
            variables = {
                name: self._variable(data, parameter, name, f"{formula} names")
                for name in formula.names
            }
            fixes = []
            for fix in self._inner.fixes:
                if fix.parameter == parameter.name and not fix.error:
                    context = f"The fixed parameter {fix.key} names"
                    names = [self._variable(data, parameter, name, context) for name in fix.labels]
                    labels = dict(zip(names, fix.labels.values(), strict=True))
                    fixes.append(fix._replace(labels=labels))
            terms[parameter.name] = Terms(parameter.scale, formula, variables, fixes)
        return terms


def bind(model: Family, strata: Sequence[Dataset]) -> list[BoundModel | Unfit]:
    """Bind a model to each stratum of one set of data."""
    asked, holds = behind(model), strata[0].holds
    if not asked.family.can_take(holds):
        others = [family.name for family in FAMILIES.values() if family.can_take(holds)]
        reader = (
            ", or read histories with read_histories" if asked.family.takes == HISTORIES else ""
        )
        raise InputError(
            f"The {type(model).__name__} family is for {asked.family.takes}, and "
            f"{strata[0].source} holds {holds}. Use "
            f"{listed(others, 20).replace(' and ', ' or ')}{reader}."
        )
    binder = model._binder(strata)  # noqa: SLF001
    evidence = [fix for fix in asked.fixes if fix.error]
    faults: list[InputError] = []

    def bind_one(stratum: Dataset) -> BoundModel | Unfit:
        if not stratum.found:
            return Unfit("no_recoveries", "No animal was found, so nothing can be estimated.")
        try:
            bound = binder(stratum)
            if evidence and isinstance(bound, BoundModel):
                return WithEvidence(bound, evidence)
            return bound
        except CovariateError:
            raise
        except InputError as fault:
            faults.append(fault)
            return Unfit("unsuitable_model", str(fault))

    outcomes = [bind_one(stratum) for stratum in strata]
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
    asked, other = behind(model), copy.copy(model)
    (new,) = _parsed_fixes(asked.family, {key: value})
    kept = [
        fix for fix in asked.fixes if (fix.parameter, fix.labels) != (new.parameter, new.labels)
    ]
    Facade.__init__(other, asked._replace(fixes=[*kept, new]))
    return other


def _parsed_fixes(family: Description, fixed: Fixed) -> list[Fix]:
    bounded = {name: kind.scale in ("probability", "odds") for name, kind in family.by_name.items()}
    return [parse_fix(key, value, bounded) for key, value in fixed.items()]
