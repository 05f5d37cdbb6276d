"""What a run is: its model, data, settings and versions."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import pandas as pd

import jaxring
from jaxring.data.dataset import Dataset
from jaxring.facade import behind
from jaxring.families.base import Family
from jaxring.families.wording import in_words
from jaxring.runs.folder import FORMAT_VERSION
from jaxring.runs.settings import Settings
from jaxring.runs.stored import plain

_LIMITS = {
    "auto": "limits from the standard errors, or from the profile where those do not hold",
    "delta": "limits from the standard errors",
    "profile": "profile-likelihood limits",
    "percentile": "percentile limits",
    "bca": "BCa limits",
}


def manifest_of(
    model: Family,
    data: Dataset,
    by: Sequence[str],
    strata: Iterable[Sequence[Any]],
    settings: Settings,
    fewest: int,
    assumptions: Sequence[str],
) -> dict[str, Any]:
    """The manifest, in plain values. `strata` are their labels."""
    rules = [words for words in (data.rules, data.years_in_words) if words]
    return {
        "format": "jaxring run",
        "format_version": FORMAT_VERSION,
        "model": repr(model),
        "supplied": list(behind(model).supplied),
        "model_in_words": [*in_words(model), *assumptions],
        "by": list(by),
        "min_recoveries": fewest,
        **settings._replace(derive=list(settings.derive), predict=list(settings.predict))._asdict(),
        "input": data.source,
        "species_names": dict(data.species_names),
        "input_digest": data.digest(),
        "input_in_words": [repr(data), *data.record_notes, *data.notes, *rules],
        "versions": versions_in_use(),
        "strata": [plain(labels) for labels in strata],
    }


def versions_in_use() -> dict[str, str]:
    """Those on which a result may depend."""
    versions = {"jaxring": jaxring.__version__, "python": platform.python_version()}
    return versions | {name: version(name) for name in ("jax", "numpy", "scipy")}


def intervals_in_words(manifest: Mapping[str, Any]) -> str:
    """The kind of limits, and what they were made with."""
    parts = [f"95% {_LIMITS[manifest['intervals']]}"]
    if manifest["intervals"] == "profile" and (manifest["derive"] or manifest["predict"]):
        parts.append("but derived values' as in a plain fit")
    if manifest["bootstrap"]:
        parts.append(f"{manifest['bootstrap']:,} replicates ({manifest['bootstrap_method']})")
    if manifest["c_hat"] != 1:
        parts.append(f"c_hat {manifest['c_hat']}")
    if manifest["seed"] is not None:
        parts.append(f"seed {manifest['seed']}")
    return ", ".join(parts)


def with_names(table: pd.DataFrame, species_names: Mapping[str, str]) -> pd.DataFrame:
    """A table to be shown, in which each species has its name after its code."""
    if not species_names or "species" not in table:
        return table
    return table.assign(species=table["species"].map(partial(named, names=species_names)))


def named(species: Any, names: Mapping[str, str]) -> Any:
    """Such as "1320 Mallard". The zeros in front of a code may have been lost."""
    for code in (str(species), str(species).zfill(4), str(species).zfill(5)):
        if code in names:
            return f"{species} {names[code]}"
    return species


def name_of_stratum(manifest: Mapping[str, Any], labels: Sequence[Any], between: str) -> str:
    """Its labels, with any species' name."""
    names = manifest.get("species_names", {})
    pairs = zip(manifest["by"], labels, strict=True)
    return between.join(
        str(named(label, names) if by == "species" else label) for by, label in pairs
    )
