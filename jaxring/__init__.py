"""Animal survival from ringing data.

The names in ``__all__`` are the public interface; every submodule but `datasets` is private.
They load on first use, so importing the package costs nothing and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxring import datasets
    from jaxring.data.recoveries import Data
    from jaxring.errors import InputError, JaxringWarning
    from jaxring.inference.bootstrapping import Bootstrap, bootstrap
    from jaxring.inference.fitting import fit, fit_many
    from jaxring.inference.results import Fit, Fits
    from jaxring.io.reading import read
    from jaxring.models.recovery import Brownie, Conditional, Seber

__version__ = "0.1.0"
__all__ = [
    "Bootstrap",
    "Brownie",
    "Conditional",
    "Data",
    "Fit",
    "Fits",
    "InputError",
    "JaxringWarning",
    "Seber",
    "bootstrap",
    "datasets",
    "fit",
    "fit_many",
    "read",
]

_HOMES = {
    "data.recoveries": ("Data",),
    "errors": ("InputError", "JaxringWarning"),
    "inference.bootstrapping": ("Bootstrap", "bootstrap"),
    "inference.fitting": ("fit", "fit_many"),
    "inference.results": ("Fit", "Fits"),
    "io.reading": ("read",),
    "models.recovery": ("Brownie", "Conditional", "Seber"),
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("jaxring.datasets")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"jaxring.{module}"), name)
    raise AttributeError(f"module 'jaxring' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
