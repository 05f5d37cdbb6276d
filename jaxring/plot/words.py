"""Words for the labels of a figure: age classes, and species."""

import re
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

import jaxring
from jaxring import Bootstrap, Comparison, Fit, Fits, Profile, Run
from jaxring.facade import behind
from jaxring.families.registry import FAMILIES
from jaxring.runs.manifest import with_names

_ORDINALS = ("first", "second", "third")
_SWITCHES: dict[str, Any] = {
    "young": {0: "older", 1: "first year"},
    "adult": {0: "younger", 1: "adult"},
}
# More age classes than this stay numbers, so that an axis has room for them.
_MOST_NAMED = 7


def in_words(table: pd.DataFrame, result: Any) -> pd.DataFrame:
    """A table with names for its age classes and species, as far as the result tells them."""
    classes, names = _setting_of(result)
    table = with_names(table, names)
    numbered = [name for name in ("age", *_SWITCHES) if name in table]
    numbered = [name for name in numbered if infer_dtype(table[name]) == "integer"]
    if "age" in numbered and table["age"].max() > _MOST_NAMED:
        numbered.remove("age")
    words = {name: _SWITCHES.get(name, partial(age_in_words, classes=classes)) for name in numbered}
    return table.assign(
        **{name: table[name].astype(object).map(words[name], na_action="ignore") for name in words}
    )


def age_in_words(age: int, classes: int | None) -> str:
    """The last class holds all older birds. Without the `classes`, only the first is known."""
    if classes is not None and age == classes - 1:
        return "adult" if age else "all ages"
    if classes is None and age:
        return f"age {age}"
    return f"{_ORDINALS[age]} year" if age < len(_ORDINALS) else f"{age + 1}th year"


def _setting_of(result: Any) -> tuple[int | None, Mapping[str, str]]:
    """A result's number of age classes, and the names of its species."""
    if isinstance(result, Run):
        return classes_in(result.manifest["model"]), result.manifest.get("species_names", {})
    if not isinstance(result, Fit | Fits | Bootstrap | Profile | Comparison):
        return None, {}
    inner: Any = behind(
        next(iter(result.fits.values())) if isinstance(result, Comparison) else result
    )
    fitted = getattr(inner, "fitted", inner)
    return behind(fitted.model).age_classes, fitted.data.species_names


@cache
def classes_in(model: str) -> int | None:
    """The number of age classes in the text of a model."""
    if given := re.search(r"age_classes=(\d+)", model):
        return int(given[1])
    family = FAMILIES.get(model.partition("(")[0])
    return 2 if family is None else behind(getattr(jaxring, family.name)()).age_classes
