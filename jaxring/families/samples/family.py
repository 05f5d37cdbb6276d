"""The base of the families that compare dead animals with live ones."""

from collections.abc import Mapping
from typing import Any, ClassVar

from jaxring.design.fixed import Fixed
from jaxring.errors import InputError
from jaxring.families.base import Family
from jaxring.families.description import Description


class SampleFamily(Family):
    """The live animals are the whole population, or a sample of it."""

    _usual_live: ClassVar[str]

    def __init__(
        self,
        family: Description,
        formulas: Mapping[str, str],
        live: str,
        fixed: Fixed | None,
        **options: Any,
    ) -> None:
        if live not in ("exact", "sampled"):
            raise InputError(f"The live counts are said to be {live!r}. Use 'exact' or 'sampled'.")
        self._exact = live == "exact"
        if live != self._usual_live:
            options["live"] = live
        given = {name: value for name, value in options.items() if value}
        super().__init__(family, formulas, fixed, "logit", given)
