"""The figures hold the estimates, and mark what is not a plain estimate."""

import io

import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from tests.families.recovery.test_causes import known
from tests.support import fit, mallards, quietly, rows


def drawn(figure):
    """The lines of the first panel, once the figure has been shown to render."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes[0].lines


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_by_year_has_every_estimate_and_its_limits():
    result = mallards("~ age + trend")
    figure = jr.plot.by_year(result)
    for age, line in enumerate(drawn(figure)):
        estimates = rows(result, "S", age=age)
        assert line.get_xydata() == approx(estimates[["year", "estimate"]].to_numpy(float), abs=0.1)
        bars = np.array(figure.axes[0].collections[age].get_segments())[..., 1]
        assert bars == approx(estimates[["lower", "upper"]].to_numpy())
    young, adult = drawn(figure)
    assert legend(figure) == ["first year", "adult"]
    assert young.get_marker() != adult.get_marker()
    assert young.get_linestyle() != adult.get_linestyle()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_flags_are_marked_and_a_confounded_value_has_no_height():
    table = rows(mallards("~ age + trend"), "S", age=0).reset_index(drop=True)
    table.loc[1, ["estimate", "lower", "upper", "flag"]] = [1, np.nan, np.nan, "boundary"]
    table.loc[8, ["estimate", "lower", "upper", "flag"]] = [np.nan, np.nan, np.nan, "confounded"]
    figure = jr.plot.by_year(table)
    marks = {line.get_gid(): line for line in drawn(figure)}
    assert marks["boundary"].get_xydata().tolist() == [[1964, 1]]
    assert marks["confounded"].get_xdata().tolist() == [1971]
    assert marks["confounded"].get_transform() == figure.axes[0].get_xaxis_transform()
    assert legend(figure)[1:] == ["on a boundary", "cannot be estimated"]


def test_labels_from_the_data_stay_text():
    table = mallards().estimates.assign(site=[r"$\frac{$", "_b\x00"] * 2)
    assert len(drawn(jr.plot.by_age(table))) == len(legend(jr.plot.by_age(table))) == 2


def test_curves():
    result = mallards("~ age + trend")
    line = drawn(jr.plot.response(result, "trend"))[0]
    assert line.get_ydata()[[0, -1]] == approx(
        rows(result, "S", age=0)["estimate"].to_numpy()[[0, -1]]
    )

    limits = jr.profile(result)
    value, rise = drawn(jr.plot.profile(limits, "r[age=0]"))[0].get_data()
    ends = rows(limits, "r", age=0)[["lower", "upper"]].to_numpy()[0]
    assert np.interp(ends, value, rise) == approx(3.84, abs=0.05)

    figure = jr.plot.bootstrap(jr.bootstrap(mallards(), 200, seed=1))
    assert [sum(bar.get_height() for bar in axes.patches) for axes in figure.axes] == [200] * 4


def test_the_figures_of_the_papers():
    grid = jr.sensitivity(known(), "r[cause=shot]", [0.2, 0.3, 0.5])
    assert drawn(jr.plot.sensitivity(grid))[0].get_ydata() == approx(
        rows(grid, "S", age=0)["estimate"].to_numpy()
    )

    collars = fit(jr.Collars(), "collars")
    kept = rows(collars, "P")["estimate"].item()
    assert drawn(jr.plot.retention(collars))[0].get_ydata() == approx(kept ** np.arange(1, 4))

    for result, name in (
        (fit(jr.RelativeMortality(), "snails"), "beta"),
        (fit(jr.TraitMortality("~ length"), "daphnia"), "mortality"),
    ):
        assert drawn(jr.plot.relative_mortality(result))[0].get_ydata() == approx(
            rows(result, name)["estimate"].to_numpy()
        )
        assert drawn(jr.plot.residuals(result))


def test_residuals_lie_on_the_triangle():
    cells = quietly(jr.goodness_of_fit, mallards(), 0).cells.dropna().query("ring_age == 'young'")
    more = jr.plot.residuals(mallards()).axes[0].collections[0]
    expected = cells.query("deviance_residual > 0.05")[["recovery_year", "ring_year"]]
    assert more.get_offsets().tolist() == expected.to_numpy(float).tolist()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jr.plot.by_year(mallards(), "f"), "The parameters are S and r"),
        (lambda: jr.plot.by_year(3), "without estimates"),
        (lambda: jr.plot.by_age(mallards("~ age + trend")), "differs by year"),
        (lambda: jr.plot.retention(mallards()), "Collars family"),
        (lambda: jr.plot.bootstrap(mallards()), "jaxring.bootstrap"),
        (lambda: jr.plot.strata(mallards()), "fit_many"),
    ],
)
def test_what_cannot_be_drawn(call, words):
    with pytest.raises(jr.InputError, match=words):
        call()
