"""A kind of model: its formulas and fixed values, and how it is applied to strata."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, get_args

from jaxring.data.covariates import CovariateError
from jaxring.data.dataset import Dataset
from jaxring.design.fixed import Fixed, parse_fix
from jaxring.design.formulas import Formula
from jaxring.design.terms import Scale, Terms
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.families.bound import Study, Unfit
from jaxring.families.evidence import Informed

_FAMILIES_FOR = {
    "dead recoveries": "Seber, Brownie, Conditional, Causes or Poisson",
    "observations of collars": "Collars",
    "samples of dead and live animals": "RelativeMortality or TraitMortality",
}


class Family(ABC):
    """A kind of model, with a formula for each of its parameters."""

    _scales: ClassVar[Mapping[str, Scale]]
    _takes: ClassVar[str] = "dead recoveries"

    def __init__(
        self, formulas: Mapping[str, str], fixed: Fixed | None, link: Link = "logit"
    ) -> None:
        if link not in get_args(Link):
            raise InputError(f"The link {link!r} is unknown. Use 'logit' or 'cloglog'.")
        if not isinstance(fixed, Mapping | None):
            raise InputError(
                f"`fixed` is {fixed!r}. Give a dictionary, such as {{'S[year=1962]': 0}}."
            )
        self._formulas = {
            name: Formula(name, text, self._scales[name] == "odds")
            for name, text in formulas.items()
        }
        self._link = link
        self._hold(fixed or {})

    def __repr__(self) -> str:
        options = {name: formula.text for name, formula in self._formulas.items()} | self._options()
        inside = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"{type(self).__name__}({inside})"

    @property
    def _is_random(self) -> bool:
        return any(formula.random for formula in self._formulas.values())

    def _options(self) -> dict[str, Any]:
        """The arguments, other than formulas, that differ from their defaults."""
        fixed = {"fixed": self._fixed} if self._fixed else {}
        return fixed | ({} if self._link == "logit" else {"link": self._link})

    def _hold(self, fixed: Fixed) -> None:
        bounded = {name: scale in ("probability", "odds") for name, scale in self._scales.items()}
        self._fixes = [parse_fix(key, value, bounded) for key, value in fixed.items()]
        self._fixed = {
            fix.key: (fix.value, fix.error) if fix.error else fix.value for fix in self._fixes
        }

    def _fixing(self, key: str, value: float) -> Self:
        """The same model with one more value fixed, in place of any that it had for that key."""
        other = copy.copy(self)
        other._hold({key: value})
        same = other._fixes[0][1:3]
        other._hold(
            {fix.key: self._fixed[fix.key] for fix in self._fixes if fix[1:3] != same}
            | {key: value}
        )
        return other

    def _studies(self, strata: Sequence[Dataset]) -> list[Study | Unfit]:
        """Apply the model to each stratum of one set of data."""
        if strata[0]._holds != self._takes:
            raise InputError(
                f"The {type(self).__name__} family is for {self._takes}, and {strata[0]._source} "
                f"holds {strata[0]._holds}. Use {_FAMILIES_FOR[strata[0]._holds]}."
            )
        apply, evidence = self._applier(strata), [fix for fix in self._fixes if fix.error]
        faults: list[InputError] = []

        def study(stratum: Dataset) -> Study | Unfit:
            if not stratum._found:
                return Unfit("no_recoveries", "No animal was found, so nothing can be estimated.")
            try:
                own = apply(stratum)
                return Informed(own, evidence) if evidence and isinstance(own, Study) else own
            except CovariateError:
                raise
            except InputError as fault:
                faults.append(fault)
                return Unfit("unsuitable_model", str(fault))

        studies = [study(stratum) for stratum in strata]
        if faults and not any(isinstance(own, Study) for own in studies):
            raise faults[0]
        # A fixed value need not apply to every stratum, but must apply to one.
        matched = [own.design.matched for own in studies if isinstance(own, Study)]
        for fix in self._fixes:
            if matched and not any(fix.key in keys for keys in matched):
                raise next(iter(faults), None) or InputError(
                    f"The fixed parameter {fix.key} matches no birds in these data. Check its "
                    f"{listed(fix.labels) or 'name'} against the labels in the estimates; age "
                    "classes count from 0."
                )
        return studies

    @abstractmethod
    def _applier(self, strata: Sequence[Any]) -> Callable[[Any], Study | Unfit]:
        """Check the model against the data, and give what applies it to one of these strata."""

    def _terms(self, resolve: Callable[[str, str, str], str]) -> dict[str, Terms]:
        """Each parameter's terms, given `resolve(parameter, name, start of an error)`."""
        terms = {}
        for parameter, scale in self._scales.items():
            formula = self._formulas.get(parameter) or Formula(parameter, "~ 1")
            variables = {
                name: resolve(parameter, name, f"{formula} names") for name in formula.names
            }
            fixes = []
            for fix in self._fixes:
                if fix.parameter == parameter and not fix.error:
                    context = f"The fixed parameter {fix.key} names"
                    labels = {
                        resolve(parameter, name, context): label
                        for name, label in fix.labels.items()
                    }
                    fixes.append(fix._replace(labels=labels))
            terms[parameter] = Terms(scale, formula, variables, fixes)
        return terms


class SampleFamily(Family):
    """A family that compares dead animals with live ones."""

    _takes = "samples of dead and live animals"
    _usual_live: ClassVar[str]

    def __init__(self, formulas: Mapping[str, str], live: str, fixed: Fixed | None) -> None:
        super().__init__(formulas, fixed)
        if live not in ("exact", "sampled"):
            raise InputError(f"The live counts are said to be {live!r}. Use 'exact' or 'sampled'.")
        self._live = live

    def _options(self) -> dict[str, Any]:
        return ({} if self._live == self._usual_live else {"live": self._live}) | super()._options()
