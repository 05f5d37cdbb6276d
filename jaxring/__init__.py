"""Animal survival from ringing data.

The names in ``__all__`` are the public interface; of the submodules, only `datasets` and `plot`
are public. Names load on first use, so importing the package costs nothing and changes nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxring import datasets, plot
    from jaxring.data.recoveries import Data
    from jaxring.data.samples import Samples
    from jaxring.engine.implicit import Maximum, maximise
    from jaxring.errors import InputError, JaxringWarning
    from jaxring.families.collars.family import Collars
    from jaxring.families.custom.family import CustomFamily
    from jaxring.families.recovery.causes import Causes
    from jaxring.families.recovery.cave import compare_causes, constant_survival
    from jaxring.families.recovery.manly import direct_estimates, explicit_estimates
    from jaxring.families.recovery.poisson import Poisson
    from jaxring.families.recovery.seber import Brownie, Conditional, Seber
    from jaxring.families.samples.relative import RelativeMortality
    from jaxring.families.samples.traits import TraitMortality
    from jaxring.inference.derived.deriving import derive
    from jaxring.inference.derived.embedding import Embedded, embed
    from jaxring.inference.derived.life_tables import life_expectancy, mean_survival, survival_to
    from jaxring.inference.derived.planning import Plan, plan_study
    from jaxring.inference.derived.prediction import predict
    from jaxring.inference.derived.simulation import sensitivity, simulate
    from jaxring.inference.fitting.fit import fit, fit_many
    from jaxring.inference.fitting.fitted import Fit, Fits
    from jaxring.inference.intervals.bootstrap import Bootstrap, bootstrap
    from jaxring.inference.intervals.profile import Profile, profile
    from jaxring.inference.selection.chi_square import ChiSquare
    from jaxring.inference.selection.choice import Comparison, compare
    from jaxring.inference.selection.goodness import GoodnessOfFit, goodness_of_fit
    from jaxring.inference.selection.nested import likelihood_ratio
    from jaxring.io.mark_export import write_mark
    from jaxring.io.reading import read
    from jaxring.records.tabulation import Tabulation, tabulate
    from jaxring.report.page import write_report
    from jaxring.runs.results import Run, load
    from jaxring.runs.running import run
    from jaxring.runs.saving import save

__version__ = "0.3.0"
__all__ = [
    "Bootstrap",
    "Brownie",
    "Causes",
    "ChiSquare",
    "Collars",
    "Comparison",
    "Conditional",
    "CustomFamily",
    "Data",
    "Embedded",
    "Fit",
    "Fits",
    "GoodnessOfFit",
    "InputError",
    "JaxringWarning",
    "Maximum",
    "Plan",
    "Poisson",
    "Profile",
    "RelativeMortality",
    "Run",
    "Samples",
    "Seber",
    "Tabulation",
    "TraitMortality",
    "bootstrap",
    "compare",
    "compare_causes",
    "constant_survival",
    "datasets",
    "derive",
    "direct_estimates",
    "embed",
    "explicit_estimates",
    "fit",
    "fit_many",
    "goodness_of_fit",
    "life_expectancy",
    "likelihood_ratio",
    "load",
    "maximise",
    "mean_survival",
    "plan_study",
    "plot",
    "predict",
    "profile",
    "read",
    "run",
    "save",
    "sensitivity",
    "simulate",
    "survival_to",
    "tabulate",
    "write_mark",
    "write_report",
]

_HOMES = {
    "data.recoveries": ("Data",),
    "data.samples": ("Samples",),
    "runs.results": ("Run", "load"),
    "runs.running": ("run",),
    "runs.saving": ("save",),
    "engine.implicit": ("Maximum", "maximise"),
    "errors": ("InputError", "JaxringWarning"),
    "inference.intervals.bootstrap": ("Bootstrap", "bootstrap"),
    "inference.selection.chi_square": ("ChiSquare",),
    "families.recovery.cave": ("compare_causes", "constant_survival"),
    "inference.selection.choice": ("Comparison", "compare"),
    "inference.derived.deriving": ("derive",),
    "inference.derived.embedding": ("Embedded", "embed"),
    "inference.selection.goodness": ("GoodnessOfFit", "goodness_of_fit"),
    "inference.derived.life_tables": ("life_expectancy", "mean_survival", "survival_to"),
    "inference.selection.nested": ("likelihood_ratio",),
    "inference.derived.planning": ("Plan", "plan_study"),
    "inference.derived.prediction": ("predict",),
    "inference.intervals.profile": ("Profile", "profile"),
    "inference.fitting.fit": ("fit", "fit_many"),
    "families.recovery.manly": ("direct_estimates", "explicit_estimates"),
    "inference.fitting.fitted": ("Fit", "Fits"),
    "inference.derived.simulation": ("sensitivity", "simulate"),
    "io.mark_export": ("write_mark",),
    "io.reading": ("read",),
    "families.recovery.causes": ("Causes",),
    "families.collars.family": ("Collars",),
    "families.custom.family": ("CustomFamily",),
    "families.recovery.poisson": ("Poisson",),
    "families.recovery.seber": ("Brownie", "Conditional", "Seber"),
    "families.samples.relative": ("RelativeMortality",),
    "families.samples.traits": ("TraitMortality",),
    "records.tabulation": ("Tabulation", "tabulate"),
    "report.page": ("write_report",),
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "plot"):
        return import_module(f"jaxring.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxring.{module}"), name)
    raise AttributeError(f"module 'jaxring' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
