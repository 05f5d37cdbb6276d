"""`derive`: a function of the parameters that the user writes, of a fit or of a stored run."""

import numpy as np
import pandas as pd
from scipy.special import logit

from jaxring.arrays import Floats
from jaxring.errors import InputError
from jaxring.facade import behind
from jaxring.inference.covariances import covariance_in
from jaxring.inference.derived.constants import with_errors_of_constants
from jaxring.inference.derived.deriving import Scale, check_scale, of_function, require_in_range
from jaxring.inference.derived.expressions import Expression, Written
from jaxring.inference.fitting.fitted import Fit
from jaxring.inference.intervals.bootstrap import Bootstrap
from jaxring.inference.intervals.delta import Z, from_real
from jaxring.inference.intervals.numbers import WIDER
from jaxring.inference.results import Result
from jaxring.inference.tables import Numbers, Reported, joined, say
from jaxring.runs.results import Run


def derive(
    result: Fit | Bootstrap | Run, function: Written, *, scale: Scale = "identity"
) -> pd.DataFrame:
    """Estimate any function of the parameters, with an error and 95% limits.

    A function of confounded parameters is given exactly when it is itself estimable.

    Args:
        result: A fit or a bootstrap, whose kind of limits it gets. Or a run, whose strata each get
            limits from the covariance that it holds, and no value that rests on a confounded one.
        function: A JAX function such as ``lambda p: p["S[age=0]"] * p["S[age=1]"]``. A key selects
            rows of the estimates, as in `fixed`. It may give a vector, or a dictionary by name.
            Or text such as ``"both = S[age=0] * S[age=1]"``. A constant with a standard error is
            written ``"f / (0.8 +- 0.04)"``, or ``p["0.8 +- 0.04"]``; equal ones are one constant.
        scale: Where the delta method's limits are symmetric: ``"logit"`` suits a probability, and
            ``"log"`` anything positive.

    Returns:
        A table with the columns of `Fit.estimates`.

    Warns:
        JaxringWarning: For each kind of value that is flagged or left blank.

    Examples:
        >>> fit = jr.fit(jr.Seber(S="~ age", r="~ age"), jr.datasets.load("mallards"))
        >>> both = jr.derive(fit, lambda p: p["S[age=0]"] * p["S[age=1]"], scale="logit")
        >>> both["estimate"].round(2).tolist()
        [0.35]
    """
    if not isinstance(result, Run):
        return of_function(result, function, scale).for_user()
    check_scale(scale)
    by, strata = behind(result)
    parts, faults, expressions = [], [], dict[str, Expression]()
    for stratum in strata:
        try:
            labels, numbers, messages = _of_stratum(stratum, function, scale, expressions)
        except InputError as fault:
            faults.append(f"{stratum.name} is left out. {fault}" if by else str(fault))
            continue
        rows = len(numbers.flag)
        own = {
            name: np.full(rows, each, object) for name, each in zip(by, stratum.labels, strict=True)
        }
        named = [f"{stratum.name}: {text}" if by else text for text in messages]
        parts.append(Reported({**labels, **own}, numbers, named))
    if not parts:
        raise InputError(faults[0])
    whole = joined(parts, by)
    return whole._replace(messages=[*faults, *whole.messages]).for_user()


def _of_stratum(
    stratum: Result, function: Written, scale: str, expressions: dict[str, Expression]
) -> Reported:
    """Strata with the same rows share one of the `expressions`."""
    covariance = covariance_in(stratum, "estimates")
    labels, columns = stratum.tables["estimates"]
    rows = repr([column.tolist() for column in labels.values()])
    if rows not in expressions:
        expressions[rows] = Expression(labels, function)
    expression = expressions[rows]
    used = Numbers(**{name: columns[name][expression.used] for name in Numbers._fields})
    covariance = covariance.select(expression.used)

    estimate = expression.at(used.estimate[None])[0]
    known = np.nan_to_num(used.estimate, nan=0.5)
    jacobian = np.nan_to_num(expression.slopes(known), posinf=0.0, neginf=0.0)
    has_no_error = np.isnan(used.se) & (used.flag != "fixed")
    without = np.where(has_no_error, np.nan, used.estimate)
    is_doubtful = np.isnan(expression.at(without[None])[0])
    se = covariance.errors_of(jacobian)
    conditions = [~np.isfinite(estimate), is_doubtful, ~np.any(jacobian * (used.se > 0), axis=1)]
    flag = np.select(conditions, ["confounded", "boundary", "fixed"], "").astype(object)
    estimate = np.where(np.isfinite(estimate), estimate, np.nan)
    require_in_range(expression.labels, estimate, scale)

    wider = covariance.scaled(_widening(used, covariance.errors)).errors_of(jacobian)
    is_wider = wider > WIDER * se
    numbers = from_real(estimate, np.where(is_wider, wider, se)[:, None], scale, flag)
    numbers.limits_from[is_wider & (flag == "")] = "combined"
    flag[(flag == "") & np.any(jacobian * (used.flag == "weak"), axis=1)] = "weak"
    numbers = numbers._replace(se=np.where(np.isnan(numbers.se), np.nan, se), flag=flag)
    reasons = [
        (flag == "confounded", "{} rests on a value that has no estimate. Derive it from the fit."),
        (flag == "boundary", "{} rests on a value that has no error. For limits, use the fit."),
        (flag == "weak", "{} rests on a weak value. Do not rely on the estimate alone."),
    ]
    own_labels = expression.with_labels_of_rows(known)
    reported = Reported(own_labels, numbers, say(reasons, own_labels))
    return with_errors_of_constants(reported, expression, used.estimate, scale)


def _widening(rows: Numbers, errors: Floats) -> Floats:
    """How many times as far each row's limits reach as its standard error would take them."""
    estimate, _, lower, upper, _, _ = rows
    with np.errstate(all="ignore"):
        of_probability = (logit(upper) - logit(lower)) * estimate * (1 - estimate)
        of_positive = np.log(upper / lower) * estimate
        widths = np.where(upper <= 1, of_probability, of_positive)
        widths = np.where(np.isfinite(widths), widths, upper - lower)
        ratios = np.where(rows.limits_from == "delta", 1.0, widths / (2 * Z * errors))
    return np.fmax(np.nan_to_num(ratios, posinf=1.0), 1.0)
