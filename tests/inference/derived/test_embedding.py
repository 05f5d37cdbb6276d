"""The pure functions, under a caller's own transformations."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import jaxring as jr
from jaxring.facade import behind
from tests.families.recovery.test_causes import coots
from tests.support import fit, load, mallards, quietly

# Two winters are alike, so they share a value until one of them changes.
FROST = np.array([3.0, 1.0, 4.0, 1.0, 5.0, 9.0, 2.0, 6.0, 5.5])
MODEL = jr.Seber("~ age + young:scale(frost)", "~ I(frost**2)")


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def ducks(frost=FROST, counts=None):
    cells = load("mallards").recoveries, load("mallards").ringed
    if counts is not None:
        table = pure().cells.assign(count=counts)
        ringed = table.groupby(["ring_age", "ring_year"], as_index=False)["count"].sum()
        cells = table.dropna(), ringed.rename(columns={"count": "ringed"})
    return jr.read(*cells, pd.DataFrame({"year": range(1963, 1972), "frost": frost}))


@cache
def pure():
    return jr.embed(MODEL, ducks())


@cache
def solve():
    return jax.jit(lambda counts, frost: pure().solve(counts, {"frost": frost}))


def refit(**changes):
    return fit(MODEL, ducks(**changes)).coefficients["estimate"].to_numpy()


def test_the_pure_functions_give_the_fit():
    result, found = fit(MODEL, ducks()), solve()(pure().counts, FROST)
    table = result.coefficients
    assert list(pure().names) == list(table["parameter"] + ":" + table["term"])
    assert (found.converged, found.loglik) == (True, approx(result.loglik, abs=1e-8))
    assert found.coefficients == approx(table["estimate"].to_numpy(), abs=1e-6)

    score, information, rates = jax.jit(
        lambda at: (pure().score(at), pure().information(at), pure().rates(at))
    )(found.coefficients)
    assert score == approx(0, abs=1e-6)
    assert np.sqrt(np.diag(np.linalg.inv(information))) == approx(table["se"].to_numpy(), rel=1e-5)
    young = rates["S"][(pure().labels["S"]["age"] == 0).to_numpy()]
    assert young == approx(
        result.estimates.query("parameter == 'S' and age == 0")["estimate"].to_numpy()
    )


def test_the_gradient_of_the_optimum_equals_finite_differences_of_refits():
    counts, rng = pure().counts, np.random.default_rng(1)
    by_count, by_frost = jax.jit(jax.jacrev(lambda *given: solve()(*given).coefficients, (0, 1)))(
        counts, FROST
    )
    more, colder = 0.01 * rng.random(len(counts)) * (counts > 0), 1e-3 * rng.normal(size=9)
    assert by_count @ more == approx(
        (refit(counts=counts + more) - refit(counts=counts - more)) / 2, rel=1e-4
    )
    assert by_frost @ colder == approx(
        (refit(frost=FROST + colder) - refit(frost=FROST - colder)) / 2, rel=1e-4
    )


def test_a_batch_gives_nan_where_the_data_give_nothing():
    young = (
        (pure().cells.eval("ring_age == 'young' and ring_year == recovery_year"))
        .fillna(False)
        .to_numpy(bool)
    )
    found = pure().cells["recovery_year"].notna().to_numpy()
    batch = np.stack(
        [pure().counts, pure().counts * young + pure().counts * ~found, pure().counts * ~found]
    )
    each = jax.vmap(solve(), (0, None))(batch, FROST)
    assert list(each.converged) == [True, False, False]
    assert each.coefficients[0] == approx(refit(), abs=1e-6)
    assert np.isnan(each.coefficients[1:]).all()


def test_a_ridge_is_no_peak():
    assert not jax.jit(jr.embed(jr.Seber("~ age", "~ age"), load("gulls")).solve)().converged


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (jr.Conditional("~ age", age_classes=3), "herons"),
        (jr.Seber("~ age", "~ age", fixed={"r[age=0]": (0.15, 0.02)}, link="cloglog"), "gulls"),
        (jr.Causes("~ age", "~ age", fixed={"r[cause=shot]": 0.3}), "coots"),
        (jr.Poisson(), "gulls"),
        (jr.Collars(), "collars"),
        (jr.RelativeMortality(), "snails"),
        (jr.TraitMortality("~ length"), "daphnia"),
    ],
    ids=lambda case: "" if isinstance(case, str) else type(case).__name__,
)
def test_every_family(model, name):
    data = jr.read(*coots()) if name == "coots" else load(name)
    result, embedded = fit(model, data), quietly(jr.embed, model, data)
    found = jax.jit(embedded.solve)(embedded.counts)
    assert found.loglik == approx(result.loglik, abs=1e-6)
    table, ours = (
        result.coefficients,
        dict(zip(embedded.names, found.coefficients.tolist(), strict=True)),
    )
    assert [ours[name] for name in table["parameter"] + ":" + table["term"]] == approx(
        list(table["estimate"]), abs=1e-5
    )

    # What `simulate` draws from.
    bound, values = behind(result).optimum.bound, behind(result).optimum.values
    means = bound.expected_cells(values)
    if bound.observed.fixed_totals:
        means = means / means.sum(axis=1, keepdims=True)
    logs = jax.jit(embedded._log_means)(found.coefficients, embedded._matrices(None))  # noqa: SLF001
    assert np.exp(logs) == approx(means[bound.observed.possible], rel=1e-4, abs=1e-9)


def test_simulated_poisson_counts():
    result, embedded = fit(jr.Poisson(), "gulls"), jr.embed(jr.Poisson(), load("gulls"))
    keys, at = jax.random.split(jax.random.key(0), 2000), jax.jit(embedded.solve)().coefficients
    drawn = np.asarray(jax.jit(jax.vmap(embedded.simulate, (0, None)))(keys, at))
    expected = quietly(jr.goodness_of_fit, result, 0).cells["expected"].to_numpy()
    assert np.all(np.abs(drawn.mean(axis=0) - expected) < 5 * np.sqrt(expected / 2000))
    assert drawn.sum(axis=1).var() == approx(expected.sum(), rel=0.1)


def test_a_whole_bootstrap_under_vmap():
    result = fit(MODEL, ducks())
    estimate, se = result.coefficients[["estimate", "se"]].to_numpy().T

    def replicate(key):
        counts = pure().simulate(key, estimate)
        return pure().solve(counts, start=estimate), counts.sum()

    found, birds = jax.jit(jax.vmap(replicate))(jax.random.split(jax.random.key(1), 500))
    assert found.converged.all()
    assert set(birds.tolist()) == {pure().counts.sum()}
    assert np.std(found.coefficients, axis=0) == approx(se, rel=0.12)
    assert np.all(np.abs(np.mean(found.coefficients, axis=0) - estimate) < 0.2 * se)


def test_simulated_years_are_new_and_fixed_zeros_stay_empty():
    model = jr.Seber("~ age + random(year)", "~ 1", fixed={"r[year=1965]": 0})
    data = load("mallards")
    data = jr.read(data.recoveries.query("recovery_year != 1965"), data.ringed)
    embedded = jr.embed(model, data)
    coefficients = np.array([0.0, 0.0, logit(0.2), np.log(0.5)])
    keys = jax.random.split(jax.random.key(2), 2000)
    drawn = np.asarray(jax.jit(jax.vmap(embedded.simulate, (0, None)))(keys, coefficients))
    cells = embedded.cells.fillna({"recovery_year": 0})
    assert not drawn[:, cells["recovery_year"] == 1965].any()

    # A first-year count is binomial, with a chance that varies with the year's effect.
    first = cells.query("ring_age == 'young' and ring_year == recovery_year == 1963").index[0]
    birds = data.ringed.query("ring_age == 'young' and ring_year == 1963")["ringed"].sum()
    chance = 0.2 * expit(np.random.default_rng(0).normal(0, 0.5, 100_000))
    variance = birds * np.mean(chance * (1 - chance)) + birds**2 * np.var(chance)
    assert drawn[:, first].var() == approx(variance, rel=0.1)


def test_a_likelihood_of_ones_own():
    def poisson(coefficients, counts):
        return jnp.sum(counts * coefficients[0] - jnp.exp(coefficients[0]))

    def mean(counts):
        return jr.maximise(poisson, jnp.zeros(1), counts).coefficients[0]

    counts = jnp.array([[3.0, 5.0], [4e6, 2e6], [0.0, 0.0]])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(mean)))(counts)
    assert value == approx(np.log([4, 3e6, np.nan]), nan_ok=True)
    assert slope[:, 0] == approx([1 / 8, 1 / 6e6, np.nan], nan_ok=True)
    assert jax.jit(jax.hessian(mean))(counts[0]) == approx(np.full((2, 2), -1 / 64))


def test_bad_arguments():
    with pytest.raises(jr.InputError, match="a vector of 5"):
        pure().loglik(np.zeros(3))
    with pytest.raises(jr.InputError, match="uses frost"):
        pure().loglik(pure().start, covariates={"rain": FROST})
    curved = jr.embed(jr.Seber("~ poly(frost, 2)"), ducks())
    with pytest.raises(jr.InputError, match="cannot follow other covariates"):
        curved.loglik(curved.start, covariates={"frost": FROST})
    with jax.enable_x64(False), pytest.raises(TypeError, match="enable_x64"):
        pure().loglik(pure().start)


@pytest.mark.filterwarnings("ignore::jaxring.JaxringWarning")
def test_calls_from_several_threads_agree():
    def work(number):
        data = jr.simulate(mallards(), seed=number % 3)
        boot = jr.bootstrap(jr.fit(mallards().model, data), 300, seed=1)
        return jr.survival_to(boot, 2)["upper"][0]

    mallards()
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(6))) == 2 * [work(number) for number in range(3)]


def test_importing_starts_no_thread_and_writes_no_file(tmp_path):
    code = """
import sys, threading
def refuse(event, arguments):
    assert not (event == "open" and set(str(arguments[1] or "")) & set("wax+")), arguments
    assert event not in ("os.mkdir", "_thread.start_new_thread"), arguments
sys.addaudithook(refuse)
import jaxring
assert not {"jax", "pandas", "numpy"} & set(sys.modules)
jaxring.maximise
assert not {"pandas", "matplotlib", "duckdb"} & set(sys.modules)
assert threading.active_count() == 1
"""
    subprocess.run([sys.executable, "-B", "-c", code], check=True)
