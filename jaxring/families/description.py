"""What the command, the report and the contract know of a family. Nothing here loads JAX."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from jaxring.design.terms import Scale


HISTORIES = "encounter histories"


class Parameter(NamedTuple):
    """One of a family's parameters.

    Attributes:
        meaning: In a few words, for sentences and the axes of figures.
        variables: The built-in ones that its formula may use.
        flag_help: If it has a flag of its own, beside --formula, that flag's help.
        drawn_as: In a report: its estimates, those beside a line at par, only its curve, or arrows.
        has_formula: If not, it has a value for each of its cells.
        footnote: What is said wherever it is printed.
        topic: The word for it in the names of checks, as in "reporting_by_year".
        role: A rate that can be mistaken for survival "follows" survival's formula by default.
        usual: Its formula if none is given, before any terms are supplied.
        timing: Whether it has the age and the year of an interval, or of the occasion at its end.
            One that is used at both cannot change with either.
        holds_survival: Whether it changes with survival where nothing else does, as Brownie's
            f = (1 - S) r. It then follows survival even where the study cannot separate the two.
        leads: Whether it is an aim of the study, whose stated formula is followed as survival's is.
        is_optional: Whether the model lacks it, unless it is given a formula or a fixed value.
    """

    name: str
    meaning: str
    variables: Sequence[str]
    scale: "Scale" = "probability"
    flag_help: str = ""
    drawn_as: Literal["estimates", "relative", "curve", "moves"] = "estimates"
    has_formula: bool = True
    footnote: str = ""
    topic: str = ""
    role: Literal["survival", "follows", "other"] = "other"
    usual: str = "~ 1"
    timing: Literal["interval", "occasion", "both"] = "interval"
    holds_survival: bool = False
    leads: bool = False
    is_optional: bool = False

    @property
    def in_words(self) -> str:
        """Such as "the reporting rate (r)"."""
        return f"the {self.meaning} ({self.name})" if self.meaning else self.name


class Option(NamedTuple):
    """An argument of a family, as an option of the command. `convert` takes a value of `kind`."""

    argument: str
    flag: str
    metavar: str
    help: str
    kind: Any = str
    convert: Callable[[Any], Any] | None = None


class Description(NamedTuple):
    """A family.

    Attributes:
        name: That of its class.
        keyword: What --model calls it.
        takes: The kind of data, as `Dataset.holds` gives it.
        is_default: Whether the command takes it for its kind of data, or a function of the data
            and the names of the formulas that says so. The first such in the registry is taken.
        also_takes: Another kind of data that it can use.
    """

    name: str
    keyword: str
    takes: str
    parameters: Sequence[Parameter]
    options: Sequence[Option]
    is_default: bool | Callable[[Any, Collection[str]], bool] = False
    also_takes: str = ""

    def can_take(self, holds: str) -> bool:
        """Whether it can be fitted to data of this kind."""
        return holds in (self.takes, self.also_takes)

    @property
    def footnotes(self) -> list[str]:
        return [parameter.footnote for parameter in self.parameters if parameter.footnote]

    @property
    def by_name(self) -> Mapping[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    @property
    def formulas(self) -> list[str]:
        """The parameters that have one."""
        return [parameter.name for parameter in self.parameters if parameter.has_formula]

    @property
    def arguments(self) -> list[str]:
        return [*self.formulas, *(option.argument for option in self.options)]
