"""`CustomFamily`: a recovery model that a user writes."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from jaxring.design.fixed import Fixed
from jaxring.engine.programs import on_numpy
from jaxring.engine.space import Link
from jaxring.errors import InputError, listed
from jaxring.families.bound import BoundModel
from jaxring.families.cohorts import OPTIONS, VARIABLES
from jaxring.families.cohorts.bound import LaidOut
from jaxring.families.cohorts.cell_by_cell import BoundCellByCell
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.description import Description, Parameter
from jaxring.families.registry import PARAMETERS

_TRIAL_YEARS = 6


class CustomFamily(CohortFamily):
    """The base of a recovery model of your own, which then works like any other.

    A subclass sets `parameters` and writes the static method `chances`. Without numbers ringed,
    the likelihood is given recovery.

    Args:
        age_classes: As for `Seber`.
        fixed: As for `Seber`.
        link: As for `Seber`.
        formulas: One for each parameter. One with a built-in name, such as S or r, has the same
            default as there, and any other is constant.

    Attributes:
        parameters: By name, a typical value to start from. All are probabilities.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Constant(jr.CustomFamily):
        ...     parameters = {"S": 0.6, "r": 0.1}
        ...     @staticmethod
        ...     def chances(rates):
        ...         alive = jnp.cumprod(jnp.append(1.0, rates["S"][:-1]))
        ...         return alive * (1 - rates["S"]) * rates["r"]
        >>> Constant(S="~ age")
        Constant(S='~ age')
    """

    parameters: ClassVar[Mapping[str, float]] = {}

    def __init__(
        self,
        *,
        age_classes: int = 2,
        fixed: Fixed | None = None,
        link: Link = "logit",
        **formulas: str | None,
    ) -> None:
        family = own_description(type(self), formulas, "dead recoveries", VARIABLES)
        _check_chances(type(self))
        formulas = dict.fromkeys(self.parameters) | formulas
        super().__init__(family, formulas, age_classes, fixed, link)

    @staticmethod
    def chances(rates: Mapping[str, Array]) -> Array:
        """The chance that a ringed bird is recovered in each year, from that of its ringing on.

        `rates` holds each parameter's value for this bird in those years. Write it with
        ``jax.numpy``, and let no year's chance depend on the rates of a later year.
        """
        raise InputError("A CustomFamily needs a static method `chances`. See its documentation.")

    def _bound(self, laid_out: LaidOut) -> BoundModel:
        return BoundCellByCell(laid_out, type(self).chances, self.parameters)


def own_description(
    family: Any, formulas: Collection[str], takes: str, variables: Sequence[str]
) -> Description:
    """That of a user's class, whose `parameters` are checked against the formulas given."""
    name, starts = family.__name__, family.parameters
    if not starts or not all(
        str(key).isidentifier() and isinstance(start, Real) and 0 < float(start) < 1
        for key, start in starts.items()
    ):
        raise InputError(
            f"{name} needs `parameters`, such as {{'S': 0.6, 'r': 0.1}}: names, and values "
            "between 0 and 1 to start from."
        )
    for unknown in set(formulas) - set(starts):
        raise InputError(f"{name} has no parameter {unknown}. Use {listed(starts)}.")
    parameters: list[Parameter] = []
    for key in starts:
        like = PARAMETERS.get(key, Parameter(key, "", ()))
        is_unique = like.topic and all(like.topic != other.topic for other in parameters)
        topic = like.topic if is_unique else key
        parameters.append(Parameter(key, like.meaning, variables, topic=topic, role=like.role))
    return Description(name, "", takes, parameters, OPTIONS)


@cache
def _check_chances(family: type[CustomFamily]) -> None:
    """Years past the end of a study are filled in, so looking ahead would give wrong answers."""
    start = np.array(list(family.parameters.values()))[:, None]
    later = np.arange(_TRIAL_YEARS) >= np.arange(_TRIAL_YEARS, 0, -1)[:, None, None]
    trials = np.where(later, 0.9 * start, start).swapaxes(0, 1)
    name = f"{family.__name__}.chances"
    try:
        found = on_numpy(jax.vmap(family.chances))(
            dict(zip(family.parameters, trials, strict=True))
        )
    except (TypeError, KeyError) as error:
        raise InputError(
            f"{name} cannot be evaluated: {str(error).splitlines()[0]}. Make it a @staticmethod of "
            "`rates` alone, use only the names in `parameters`, and write it with jax.numpy."
        ) from error
    if found.shape != (_TRIAL_YEARS,) * 2:
        raise InputError(
            f"{name} gives the shape {found.shape[1:]} for {_TRIAL_YEARS} years. Give one chance "
            "a year."
        )
    if not (np.all(found[0] >= 0) and found[0].sum() < 1):
        raise InputError(
            f"{name} gives {listed(found[0].round(3))} at the starting values. Chances cannot be "
            "negative, and must add up to less than 1."
        )
    if not np.allclose(np.where(later[:, 0], found[0], found), found[0], rtol=1e-10, atol=0):
        raise InputError(
            f"{name} lets a year's chance depend on later years. Use only that year and earlier "
            "ones."
        )
