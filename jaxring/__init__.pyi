# ruff: noqa: I001

# The registry of families: a line for each, in the order in which the command lists them.
from .families.recovery.seber import Seber as Seber
from .families.recovery.seber import Brownie as Brownie
from .families.recovery.seber import Conditional as Conditional
from .families.recovery.causes import Causes as Causes
from .families.recovery.poisson import Poisson as Poisson
from .families.states.multistate import Multistate as Multistate
from .families.states.barker import Barker as Barker
from .families.live.families import CJS as CJS
from .families.live.families import Burnham as Burnham
from .families.live.known_fate import KnownFate as KnownFate
from .families.populations.families import Pradel as Pradel
from .families.populations.families import POPAN as POPAN
from .families.populations.families import Closed as Closed
from .families.populations.families import Robust as Robust
from .families.collars.family import Collars as Collars
from .families.samples.relative import RelativeMortality as RelativeMortality
from .families.samples.traits import TraitMortality as TraitMortality

# Every other public name.
from . import datasets as datasets, plot as plot
from .cache import use_cache as use_cache
from .data.live import Histories as Histories
from .data.recoveries import Data as Data
from .data.samples import Samples as Samples
from .engine.implicit import Maximum as Maximum, maximise as maximise
from .errors import InputError as InputError, JaxringWarning as JaxringWarning
from .families.custom.family import CustomFamily as CustomFamily
from .families.live.capture_tests import capture_tests as capture_tests
from .families.recovery.cave import (
    compare_causes as compare_causes,
    constant_survival as constant_survival,
)
from .families.recovery.manly import explicit_estimates as explicit_estimates
from .families.samples.direct import direct_estimates as direct_estimates
from .families.states.custom import HiddenStates as HiddenStates
from .inference.derived.embedding import Embedded as Embedded, embed as embed
from .inference.derived.explained import variance_explained as variance_explained
from .inference.derived.life_tables import (
    life_expectancy as life_expectancy,
    mean_survival as mean_survival,
    survival_to as survival_to,
)
from .inference.derived.planning import Plan as Plan, plan_study as plan_study
from .inference.derived.prediction import predict as predict
from .inference.derived.simulation import sensitivity as sensitivity, simulate as simulate
from .inference.fitting.fit import fit as fit, fit_many as fit_many
from .inference.fitting.fitted import Fit as Fit, Fits as Fits
from .inference.intervals.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
from .inference.intervals.profile import Profile as Profile, profile as profile
from .inference.selection.chi_square import ChiSquare as ChiSquare
from .inference.selection.choice import Comparison as Comparison, compare as compare
from .inference.selection.goodness import (
    GoodnessOfFit as GoodnessOfFit,
    goodness_of_fit as goodness_of_fit,
)
from .inference.selection.nested import likelihood_ratio as likelihood_ratio
from .io.history_reading import read_histories as read_histories
from .io.mark_export import write_mark as write_mark
from .io.reading import read as read
from .records.tabulation import Tabulation as Tabulation, tabulate as tabulate
from .report.page import write_report as write_report
from .runs.deriving import derive as derive
from .runs.results import Run as Run, load as load
from .runs.running import run as run
from .runs.saving import save as save
from .selecting import where as where
from .yearly.trends import Trends as Trends, load_trends as load_trends, trends as trends

__version__: str
