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
    from jaxring.database.results import Run, load
    from jaxring.database.running import run
    from jaxring.database.saving import save
    from jaxring.engine.implicit import Maximum, maximise
    from jaxring.errors import InputError, JaxringWarning
    from jaxring.inference.bootstrapping import Bootstrap, bootstrap
    from jaxring.inference.cave import compare_causes, constant_survival
    from jaxring.inference.chi_square import ChiSquare
    from jaxring.inference.choice import Comparison, compare
    from jaxring.inference.deriving import derive
    from jaxring.inference.embedding import Embedded, embed
    from jaxring.inference.fitting import fit, fit_many
    from jaxring.inference.goodness import GoodnessOfFit, goodness_of_fit
    from jaxring.inference.life_tables import life_expectancy, mean_survival, survival_to
    from jaxring.inference.manly import direct_estimates, explicit_estimates
    from jaxring.inference.nested import likelihood_ratio
    from jaxring.inference.planning import Plan, plan_study
    from jaxring.inference.prediction import predict
    from jaxring.inference.profiling import Profile, profile
    from jaxring.inference.results import Fit, Fits
    from jaxring.inference.what_if import sensitivity, simulate
    from jaxring.io.mark_export import write_mark
    from jaxring.io.reading import read
    from jaxring.models.causes import Causes
    from jaxring.models.collars import Collars
    from jaxring.models.custom import CustomFamily
    from jaxring.models.poisson import Poisson
    from jaxring.models.recovery import Brownie, Conditional, Seber
    from jaxring.models.relative import RelativeMortality
    from jaxring.models.traits import TraitMortality
    from jaxring.records.tabulation import Tabulation, tabulate
    from jaxring.report.page import write_report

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
    "database.results": ("Run", "load"),
    "database.running": ("run",),
    "database.saving": ("save",),
    "engine.implicit": ("Maximum", "maximise"),
    "errors": ("InputError", "JaxringWarning"),
    "inference.bootstrapping": ("Bootstrap", "bootstrap"),
    "inference.chi_square": ("ChiSquare",),
    "inference.cave": ("compare_causes", "constant_survival"),
    "inference.choice": ("Comparison", "compare"),
    "inference.deriving": ("derive",),
    "inference.embedding": ("Embedded", "embed"),
    "inference.goodness": ("GoodnessOfFit", "goodness_of_fit"),
    "inference.life_tables": ("life_expectancy", "mean_survival", "survival_to"),
    "inference.nested": ("likelihood_ratio",),
    "inference.planning": ("Plan", "plan_study"),
    "inference.prediction": ("predict",),
    "inference.profiling": ("Profile", "profile"),
    "inference.fitting": ("fit", "fit_many"),
    "inference.manly": ("direct_estimates", "explicit_estimates"),
    "inference.results": ("Fit", "Fits"),
    "inference.what_if": ("sensitivity", "simulate"),
    "io.mark_export": ("write_mark",),
    "io.reading": ("read",),
    "models.causes": ("Causes",),
    "models.collars": ("Collars",),
    "models.custom": ("CustomFamily",),
    "models.poisson": ("Poisson",),
    "models.recovery": ("Brownie", "Conditional", "Seber"),
    "models.relative": ("RelativeMortality",),
    "models.traits": ("TraitMortality",),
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
