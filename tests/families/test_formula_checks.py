"""Every family's formulas are checked by one score test, whose advice removes the bias."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import jaxring as jr
from benchmarks import birds, workloads
from benchmarks.birds import World
from benchmarks.defaults import stated
from examples.hidden_states import Breeding, colony
from jaxring.checks.cell_scores import EachYear, cell_scores
from jaxring.facade import behind
from jaxring.families.cohorts import examining
from jaxring.families.cohorts.bound import BoundCohorts
from jaxring.families.cohorts.directions import TermDirections
from jaxring.families.cohorts.family import CohortFamily
from jaxring.families.cohorts.followed import followed_in
from jaxring.families.registry import FAMILIES
from jaxring.likelihoods import recovery
from jaxring.likelihoods.cohorts import FromRinging
from tests import birds as others
from tests.families.test_contract import bound_models
from tests.support import advised, failed, fit, quietly, rows

YOUNG = {("S", "young"): -1.0}


class Own(jr.CustomFamily):
    parameters = {"S": 0.6, "found": 0.1}  # noqa: RUF012

    @staticmethod
    def chances(rates):
        return jnp.cumprod(jnp.append(1.0, rates["S"][:-1])) * (1 - rates["S"]) * rates["found"]


def data_of(family, young, adults, effects, years=8, seed=1, **options):
    table = birds.follow(
        World(family, young, adults, effects, years), 1, np.random.default_rng(seed)
    )
    table = table.drop(columns="study").value_counts().rename("freq").reset_index()
    return (jr.read if family == "Seber" else jr.read_histories)(table, **options)


def misses(result, by_age):
    """How many errors survival is from the truth, at most."""
    found = rows(result, behind(result.model).survival.name)
    age = np.zeros(len(found), int)
    if "age" in found and found["age"].notna().all():
        age = found["age"].to_numpy(int)
    elif "young" in found and found["young"].notna().all():
        age = 1 - found["young"].to_numpy(int)
    truth = expit(logit(birds.USUAL["S"]) + np.take(by_age, age, mode="clip"))
    return np.max(np.abs(found["estimate"] - truth) / found["se"])


def test_the_scores_of_cells_are_a_pure_function_of_the_likelihood():
    """For Seber's model, the score of logit r is 1 - r for each bird that is recovered."""
    S, r = np.array([0.4, 0.6, 0.7]), np.array([0.1, 0.2, 0.3])
    directions = {"S": np.zeros((1, 3)), "r": np.ones((1, 3))}
    likelihood = FromRinging(recovery.seber)
    with jax.enable_x64():
        chances, (scores,) = jax.jit(cell_scores, static_argnums=(0, 1))(
            likelihood,
            False,
            {"S": logit(S), "r": logit(r)},
            {"released": np.eye(3)[0]},
            directions,
        )
    found = np.array([1, 0.4, 0.24]) * (1 - S) * r
    assert list(chances) == approx([*found, 1 - found.sum()])
    assert list(scores) == approx([*(1 - r), -found @ (1 - r) / (1 - found.sum())])


OF_COHORTS = [name for name in FAMILIES if issubclass(getattr(jr, name), CohortFamily)]


@pytest.mark.parametrize(
    "name", [name for name in OF_COHORTS if FAMILIES[name].parameters[0].topic]
)
def test_the_scores_are_the_slopes_of_each_familys_expected_cells(name):
    for bound in bound_models(FAMILIES[name]):
        assert isinstance(bound, BoundCohorts)
        values = bound.design.with_constants(bound.start)
        followed = followed_in(bound, 2)[0]
        model = TermDirections(bound, behind(getattr(jr, name)()), values, followed)
        chances, (scores,) = model.scores([model.own()])

        def shares(at, bound=bound, followed=followed):
            cells = bound.expected_cells(at)[..., followed.cohort, :]
            return cells / cells.sum(axis=-1, keepdims=True)

        moves = 1e-5 * bound.own_moves(values)
        assert chances == approx(shares(values), abs=1e-12)
        slopes = (shares(values + moves) - shares(values - moves)) / 2e-5
        assert scores * chances == approx(slopes, abs=1e-7)

        for parameter, change in model.own().items():
            one_year = np.eye(model.years).reshape(-1, 1, model.years, *[1] * (change.ndim - 3))
            together = change.sum(axis=0, keepdims=True)
            _, (short, written_out) = model.scores(
                [EachYear({parameter: together}), {parameter: together * one_year}]
            )
            assert short == approx(written_out, abs=1e-10)


# The model, the world, the check, what it advises, and the true effects of age on survival.
FAULTS = {
    "dispersal": (
        stated("Burnham", "age"),
        ("Burnham", 1500, 500, YOUNG | {("F", "young"): -2.5}),
        ("fidelity_by_age", "F='~ age'", [-1, 0]),
    ),
    "young reported more": (
        stated("Burnham", "age"),
        ("Burnham", 3000, 1000, YOUNG | {("r", "young"): 0.9}),
        ("reporting_by_age", "r='~ age'", [-1, 0]),
    ),
    "second year": (
        jr.CJS("~ age"),
        ("CJS", 4000, 0, YOUNG | {("S", "second"): -0.7}),
        ("last_age_class", "age_classes=3", [-1, -0.7, 0]),
    ),
    "delayed breeding": (
        jr.CJS("~ age"),
        ("CJS", 4000, 0, YOUNG | {("p", "immature"): -3.5}),
        ("recapture_by_age", "p='~ age'", [-1, 0]),
    ),
    "falling effort": (
        jr.CJS("~ trend", "~ 1"),
        ("CJS", 0, 3000, {("p", "trend"): -1.5}),
        ("recapture_by_year", "p='~ trend'", [0]),
    ),
    "transients": (
        jr.Barker(fixed={"F_prime": 0.15}),
        ("Barker", 0, 1500, {("F", "new"): -2.0}, 5),
        ("fidelity_by_new", "F='~ new'", [0]),
    ),
    "males are shy": (
        jr.Multistate("~ sex", "~ state", "~ state:to"),
        ("Multistate", 0, 3000, {("p", "male"): -1.5}, 5),
        ("recapture_by_sex", "p='~ state + sex'", [0]),
    ),
    "a family of one's own": (
        Own(S="~ sex"),
        ("Seber", 0, 4000, {("r", "male"): 1.0}),
        ("found_by_sex", "found='~ sex'", [0]),
    ),
    "a third class beside a group": (
        jr.Seber("~ age + sex", "~ age + sex"),
        ("Seber", 20_000, 10_000, YOUNG | {("S", "second"): -0.7, ("r", "young"): 0.5}),
        ("last_age_class", "r='~ young + sex' and age_classes=3", [-1, -0.7, 0]),
    ),
    "a fixed value of the last class": (
        jr.Seber("~ age", fixed={"r[age=1]": 0.15}),
        ("Seber", 30_000, 0, YOUNG | {("S", "second"): -0.7}),
        ("last_age_class", "fixed={'r[young=0]': 0.15}", [-1, -0.7, 0]),
    ),
    "a rate that is fixed as a whole": (
        jr.Seber("~ age", fixed={"r": 0.15}),
        ("Seber", 4000, 4000, YOUNG | {("r", "young"): 0.6}),
        ("reporting_by_age", "r='~ age' and fixed={}", [-1, 0]),
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_advice_names_the_fault_and_removes_the_bias(name):
    model, world, (check, advice, truth) = FAULTS[name]
    data = data_of(*world)
    wrong = fit(model, data)
    assert next(iter(failed(wrong))) == check
    assert advice in wrong.messages[0]
    assert "c_hat" not in " ".join(wrong.messages)
    mended = fit(advised(model, wrong.messages[0]), data)
    assert misses(mended, truth) < 3
    assert not failed(mended)


def test_a_score_test_of_hidden_states_is_near_the_likelihood_ratio_test():
    table = colony(2000, 5)
    data = jr.read_histories(table.assign(side=np.where(np.arange(2000) % 2, "north", "south")))
    simple, general = fit(Breeding(), data), fit(Breeding(known="~ side"), data)
    score = simple.checks.set_index("check")["p_value"]["known_by_side"]
    assert score == approx(jr.likelihood_ratio(simple, general).p_value, rel=0.1)


def test_a_column_is_advised_as_a_formula_has_to_name_it():
    found = birds.follow(World("Seber", 0, 2000, {("r", "male"): 1.0}), 1, np.random.default_rng(1))
    for name in ("sex at ringing", "my.sex"):
        data = jr.read(found.drop(columns="study").rename(columns={"sex": name}))
        mended = advised(jr.Seber(), fit(jr.Seber(), data).messages[0])
        assert not failed(fit(mended, data))


def test_a_steep_trend_in_ample_data_is_advised_as_a_trend():
    survival, reporting = np.tile([[0.4], [0.7]], 60), expit(-2 - 0.03 * np.arange(60))
    table = workloads.simulate(
        survival, np.tile(reporting, (2, 1)), np.full((2, 60), 3000), np.random.default_rng(0)
    )
    message = fit(jr.Seber("~ age", "~ 1"), workloads.as_data([table])).messages[0]
    assert "Fit r='~ trend'" in message


def test_years_that_vary_apart_by_age_get_a_term_for_each():
    young = birds.follow(World("Seber", 8000, 0, {}, 10), 1, np.random.default_rng(1))
    hard = World("Seber", 0, 8000, {("S", "year"): 0.4}, 10)
    adults = birds.follow(hard, 1, np.random.default_rng(2))
    data = jr.read(pd.concat([young, adults])[["ring_age", "ch"]])
    message = failed(fit(jr.Seber("~ age + random(year)", "~ 1"), data))["survival_by_year"]
    assert "S='~ age + age:random(year)'" in message


def weighed(mass, recapture, rng):
    """Birds that are marked on six occasions, and survive by their mass."""
    first = np.repeat(np.arange(6), len(mass) // 6)
    codes, alive = 1 * (first[:, None] == np.arange(6)), np.ones(len(first), bool)
    for year in range(5):
        alive &= (first > year) | (rng.random(len(first)) < expit(0.4 + 0.8 * mass))
        codes[alive & (first <= year) & (rng.random(len(first)) < recapture[year]), year + 1] = 1
    return jr.read_histories(
        pd.DataFrame({"ch": ["".join(map(str, c)) for c in codes], "mass": mass})
    )


def test_birds_that_differ_by_a_covariate_fail_no_test_of_tables():
    rng = np.random.default_rng(1)
    data = weighed(rng.integers(-2, 3, 12_000), [0.5] * 5, rng)
    assert jr.capture_tests(data)["p_value"][0] < 1e-6
    assert fit(jr.CJS("~ mass", "~ 1"), data).messages == ()


def test_very_many_birds_with_a_covariate_are_checked_on_a_sample(monkeypatch):
    monkeypatch.setattr(examining, "MOST_ENTRIES", 1_500_000)
    rng = np.random.default_rng(1)
    data = weighed(rng.normal(size=12_000), expit(np.linspace(0.8, -0.8, 5)), rng)
    wrong, right = (fit(jr.CJS("~ mass", p), data) for p in ("~ 1", "~ trend"))
    assert "Fit p='~ trend'" in wrong.messages[0]
    assert right.messages == ()
    assert "on a sample" in right.checks.set_index("check").loc["all_birds", "message"]


def test_the_collars_first_year_is_not_blamed_on_the_collar():
    """Half of the birds that would outlive their first year die in it."""
    rates = {"S": [0.7] * 5, "f": [0.1] * 5, "g": [0.4] * 5, "P": [0.9] * 5}
    events = others.collared([20_000] * 5, **rates, seed=1)
    whole = jr.read(events)
    result = fit(jr.Collars(), jr.read(whole.recoveries, whole.ringed))
    assert not failed(result)
    late = whole.recoveries["last_seen_year"] > whole.recoveries["ring_year"]
    thinned = whole.recoveries.assign(count=whole.recoveries["count"] // (1 + late))
    message = fit(jr.Collars(), jr.read(thinned, whole.ringed)).messages[0]
    assert "the same in the year of release as later" in message


def test_a_covariate_that_wins_because_years_vary_is_warned_of():
    years, rng = np.arange(20), np.random.default_rng(0)
    frosts = {f"frost{number}": rng.normal(size=20) for number in range(3)}
    data = jr.read(
        birds.follow(World("Seber", 0, 8000, {("S", "year"): 0.3}, 20), 1, rng)[["ring_age", "ch"]],
        covariates=pd.DataFrame({"year": years + 1, **frosts}),
    )
    ranked = quietly(jr.compare, [jr.Seber(f"~ {name}", "~ 1") for name in ("1", *frosts)], data)
    assert "frost" in ranked.table["model"][0]
    assert "may win only because the years vary" in ranked.messages[0]

    real = data_of("Seber", 0, 8000, {("S", "year"): 0.1, ("S", "trend"): -1.5}, 20)
    ranked = quietly(jr.compare, [jr.Seber(S, "~ 1") for S in ("~ 1", "~ trend")], real)
    assert "may win" not in " ".join(ranked.messages)
