"""R's polynomials, splines and smooths. Each is set up on some values, and then takes any."""

from collections.abc import Callable

import numpy as np

from jaxring.arrays import Floats
from jaxring.design.language import FormulaError

# From values to a matrix with a row for each.
Curve = Callable[[Floats], Floats]

_MOST_COLUMNS = 100
# A smooth's usual number of coefficients, as in R's mgcv, and its most knots.
_USUAL_SIZE, _MOST_KNOTS = 10, 200


def poly(seen: Floats, degree: float = 1, raw: bool = False) -> Curve:
    """The powers up to a degree, which unless `raw` are orthonormal over the values seen."""
    powers = np.arange(_whole(degree, "degree", least=1) + 1)
    if raw:
        return lambda values: values[:, None] ** powers[1:]
    if len(np.unique(seen)) < len(powers):
        raise FormulaError(
            f"has a polynomial of degree {degree:g} in a variable with only "
            f"{len(np.unique(seen))} different values. Lower the degree."
        )
    centre, spread = seen.mean(), seen.std()
    triangle = np.linalg.qr(((seen[:, None] - centre) / spread) ** powers, mode="r")
    weights = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return lambda values: ((values[:, None] - centre) / spread) ** powers @ weights[:, 1:]


def bs(
    seen: Floats, df: float | None = None, knots: Floats | None = None, degree: float = 3
) -> Curve:
    """A B-spline, whose end pieces go on beyond the values seen."""
    order = _whole(degree, "degree", least=1)
    basis = _basis(seen, df, knots, order, df_without_knots=order)
    return lambda values: basis(values, 0)[:, 1:]


def ns(seen: Floats, df: float | None = None, knots: Floats | None = None) -> Curve:
    """A natural cubic spline, which is straight beyond the values seen."""
    basis, ends = _basis(seen, df, knots, 3, df_without_knots=1), np.array([seen.min(), seen.max()])
    # These combinations of the cubic splines have no curvature at either end.
    straight = np.linalg.qr(basis(ends, 2)[:, 1:].T, mode="complete")[0][:, 2:]

    def curve(values: Floats) -> Floats:
        inside = np.clip(values, *ends)
        columns = basis(inside, 0) + (values - inside)[:, None] * basis(inside, 1)
        return columns[:, 1:] @ straight

    return curve


def smooth(seen: Floats, k: float = _USUAL_SIZE) -> Curve:
    """The curved part of a thin plate regression spline with k coefficients (Wood 2003).

    Its penalty is the sum of its squared coefficients, which can therefore be independent random
    effects. It holds no straight line, and is scaled so that effects with a standard deviation of
    1 move the values seen by about 1.
    """
    distinct = np.unique(seen)
    if len(distinct) < 3:
        raise FormulaError(
            f"has a smooth of a variable with only {len(distinct)} different values. Use the "
            "variable itself."
        )
    size = min(_whole(k, "k", least=3), len(distinct))
    centre, spread = distinct.mean(), distinct.std()
    chosen = np.linspace(0, len(distinct) - 1, min(len(distinct), _MOST_KNOTS)).round().astype(int)
    knots = (distinct[chosen] - centre) / spread

    def line(points: Floats) -> Floats:
        return np.column_stack([np.ones(len(points)), points])

    # The spline is the sum of weights times |x - knot|^3. The weights lie along the leading axes
    # of that matrix, and give no straight line.
    at_knots = np.abs(knots[:, None] - knots) ** 3
    lengths, axes = np.linalg.eigh(at_knots)
    axes = axes[:, np.argsort(-np.abs(lengths))[:size]]
    weights = axes @ np.linalg.qr(axes.T @ line(knots), mode="complete")[0][:, 2:]
    penalties, axes = np.linalg.eigh(weights.T @ at_knots @ weights)
    weights = weights @ axes / np.sqrt(penalties)
    straight = np.linalg.lstsq(line(knots), at_knots @ weights)[0]
    usual = np.linalg.norm(at_knots @ weights - line(knots) @ straight) / np.sqrt(len(knots))

    def curve(values: Floats) -> Floats:
        points = (values - centre) / spread
        columns = -line(points) @ straight
        for knot, weight in zip(knots, weights, strict=True):
            columns += np.abs(points[:, None] - knot) ** 3 * weight
        return columns / usual

    return curve


def _basis(
    seen: Floats, df: float | None, knots: Floats | None, degree: int, df_without_knots: int
) -> Callable[[Floats, int], Floats]:
    """From values and the order of a derivative to every B-spline. Knots default to quantiles."""
    from scipy.interpolate import BSpline

    if knots is None:
        count = 0 if df is None else _whole(df, "df", df_without_knots) - df_without_knots
        knots = np.quantile(seen, np.arange(1, count + 1) / (count + 1))
    low, high, inner = seen.min(), seen.max(), np.sort(np.atleast_1d(knots))
    if low == high or len(inner) > _MOST_COLUMNS or np.any((inner <= low) | (inner >= high)):
        raise FormulaError(
            f"has a spline whose knots do not all lie between {low:g} and {high:g}, the ends of "
            "its variable. Give a lower df, or other knots."
        )
    every = np.r_[np.full(degree + 1, low), inner, np.full(degree + 1, high)]
    spline: Callable[[Floats, int], Floats] = BSpline(
        every, np.eye(len(every) - degree - 1), degree
    )
    return spline


def _whole(number: float, name: str, least: int) -> int:
    if np.ndim(number) or not least <= number <= _MOST_COLUMNS or number != int(number):
        raise FormulaError(f"needs a whole number from {least} to {_MOST_COLUMNS} for {name}.")
    return int(number)
