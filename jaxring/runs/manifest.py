"""What a run is: its model, data, settings and versions."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

import jaxring
from jaxring.data.dataset import Dataset
from jaxring.families.base import Family
from jaxring.families.bound import Study
from jaxring.families.recovery.checks import assumptions
from jaxring.families.wording import in_words
from jaxring.runs.analysis import plain
from jaxring.runs.folder import FORMAT_VERSION
from jaxring.runs.settings import Settings


def manifest_of(
    model: Family,
    data: Dataset,
    by: Sequence[str],
    strata: Iterable[Sequence[Any]],
    settings: Settings,
    fewest: int,
    studies: Sequence[Study],
) -> dict[str, Any]:
    """The manifest, in plain values. `strata` are their labels."""
    versions = {"jaxring": jaxring.__version__, "python": platform.python_version()}
    rules = [data._rules] if data._rules else []
    return {
        "format": "jaxring run",
        "format_version": FORMAT_VERSION,
        "model": repr(model),
        "model_in_words": [*in_words(model), *assumptions(studies)],
        "by": list(by),
        "min_recoveries": fewest,
        **settings._replace(derive=list(settings.derive), predict=list(settings.predict))._asdict(),
        "input": data._source,
        "input_digest": data._digest(),
        "input_in_words": [repr(data), *data._record_notes, *data._notes, *rules],
        "versions": versions | {name: version(name) for name in ("jax", "numpy", "scipy")},
        "strata": [plain(labels) for labels in strata],
    }
