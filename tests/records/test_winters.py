"""A year's value belongs to that year, in whatever months the birds were ringed."""

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, logit

import jaxring as jr
from jaxring.facade import behind
from tests import winters
from tests.families.test_formula_checks import Own
from tests.support import failed, fit, quietly, rows
from tests.winters import OF_YOUNG, SLOPE, SURVIVAL, World

# Winter begins in January, or in July.
HEMISPHERES = (0, 6)


def world_of(seed, longest_season, season=None):
    rng = np.random.default_rng(seed)
    world = World.at_random(rng, HEMISPHERES[seed % 2], longest_season)
    return world._replace(season=season or world.season), rng


def slope_of(result):
    return result.coefficients.set_index("term")["estimate"]["frost"]


@pytest.mark.parametrize(
    ("seed", "season"), [(1, None), (4, None), (8, None), (11, None), (0, (0.8, 0.4)), (3, (0, 12))]
)
def test_recoveries(seed, season):
    world, rng = world_of(seed, 12, season)
    counts = quietly(jr.tabulate, winters.recoveries(world, rng))
    start = counts.years["year_start"][0]
    data = jr.read(counts.recoveries, counts.ringed, world.weather(start))
    result = fit(jr.Seber("~ age + frost"), data)
    young, older = result.coefficients["estimate"][:2].cumsum()
    assert [expit(young), expit(older)] == approx([OF_YOUNG, SURVIVAL], abs=0.015)
    assert slope_of(result) == approx(SLOPE, rel=0.1)
    month = pd.Timestamp(f"2001-{start}").month_name()
    assert f"{month} of t" in behind(counts.data).years_in_words


@pytest.mark.parametrize(
    ("seed", "season", "family"),
    [
        (0, None, jr.CJS),
        (1, None, jr.CJS),
        (5, None, jr.Burnham),
        (4, (0.5, 1), jr.Seber),
        (2, (10.7, 5), jr.CJS),
    ],
)
def test_captures_at_sites_that_come_and_go(seed, season, family, tmp_path):
    world, rng = world_of(seed, 6, season)
    records = winters.captures(world, rng, a_year=1200 if season else 250)
    counts = quietly(jr.tabulate, records, histories=True, out=tmp_path)
    weather = world.weather(counts.years["year_start"][0])
    result = fit(family("~ frost"), jr.read_histories(tmp_path, covariates=weather))
    found = rows(result, behind(result.model).survival.name)
    frost = weather.set_index("year")["frost"][found["year"]]
    truth = expit(logit(SURVIVAL) + SLOPE * frost)
    assert found["estimate"].mean() == approx(truth.mean(), abs=0.015)
    assert slope_of(result) == approx(SLOPE, rel=0.1)
    assert result.notes[0].startswith("Year t is the twelve months from")


def test_totals_from_elsewhere_keep_their_years_of_ringing():
    world, rng = world_of(0, 12, (10, 5))
    records = winters.recoveries(world, rng, young=0)
    ringed = records.query("condition == 'alive'")["date"]
    winter = ringed.dt.year - (ringed.dt.month < 7)
    totals = winter.value_counts().rename_axis("ring_year").rename("ringed").reset_index()
    found = records[records["ring"].duplicated(keep=False)]
    counts = quietly(jr.tabulate, found, ringed=totals.assign(ring_age="adult"))
    data = jr.read(counts.recoveries, counts.ringed, world.weather(counts.years["year_start"][0]))
    result = fit(jr.Seber("~ frost"), data)
    assert expit(result.coefficients["estimate"][0]) == approx(SURVIVAL, abs=0.015)
    assert slope_of(result) == approx(SLOPE, rel=0.1)


def test_a_long_season_does_not_flatter_the_first_interval():
    """Birds are ringed throughout it, and returning ones are first caught early in it."""
    rng, count = np.random.default_rng(1), 40_000
    ringed = 12 * rng.integers(0, 10, count) + rng.uniform(3, 8.9, count)
    died = ringed + rng.exponential(-12 / np.log(0.5), count)
    bird = np.repeat(np.arange(count), 36)
    caught = 12 * (ringed[bird] // 12 + rng.integers(1, 10, len(bird))) + rng.uniform(
        3, 8.9, len(bird)
    )
    is_met = (caught < died[bird]) & (caught < 120)
    records = pd.concat(
        [
            winters.rows(np.arange(count), ringed, "alive"),
            winters.rows(bird[is_met], caught[is_met], "alive"),
        ]
    )
    histories = quietly(jr.tabulate, records, histories=True).histories
    assert fit(jr.CJS("~ 1", "~ 1"), histories).estimates["estimate"][0] == approx(0.5, abs=0.01)
    as_whole = jr.read_histories(histories.table.drop(columns="first_exposure"), durations=[1] * 10)
    assert fit(jr.CJS("~ 1", "~ 1"), as_whole).estimates["estimate"][0] > 0.515


def expected_counts(survival=(0.4, 0.7), reporting=0.2):
    """An adult has its exposure in its first year, and a young bird in its second."""
    ringed, found = [], []
    for age, name in enumerate(("young", "adult")):
        for first in range(7):
            exposure, alive = 0.3 + 0.15 * first, 5000.0
            cohort = {"ring_age": name, "ring_year": 2001 + first, "first_exposure": exposure}
            ringed.append(cohort | {"ringed": alive})
            for since in range(7 - first):
                lives = survival[min(age + since, 1)] ** (exposure if age + since == 1 else 1)
                for cause, share in (("shot", 0.25), ("other", 0.75)):
                    count = alive * (1 - lives) * reporting * share
                    cell = {"recovery_year": 2001 + first + since, "cause": cause, "count": count}
                    found.append(cohort | cell)
                alive *= lives
    return pd.DataFrame(found), pd.DataFrame(ringed)


@pytest.mark.parametrize(
    "model",
    [
        jr.Seber(),
        jr.Conditional(),
        jr.Poisson(),
        jr.Causes(r="~ 1", m="~ 1"),
        jr.Seber("~ age", age_classes=3, link="cloglog"),
        Own(),
    ],
    ids=repr,
)
def test_every_family_of_recoveries_takes_the_exposures(model):
    result = fit(model, jr.read(*expected_counts()))
    found = rows(result, "S")
    assert list(found["estimate"]) == approx([0.4, 0.7, 0.7][: len(found)], abs=1e-5)
    assert result.deviance == approx(0, abs=1e-6)
    assert not failed(result)


def test_brownies_recovery_rate_falls_with_the_deaths():
    """The family has no survival for the last year, so that year's share of deaths is not exact."""
    result = fit(jr.Brownie(), jr.read(*expected_counts()))
    assert list(result.estimates["estimate"]) == approx([0.4, 0.7, 0.12, 0.06], abs=1e-3)


def test_what_follows_from_a_fit_takes_them_too(tmp_path):
    data = jr.read(*expected_counts())
    result = fit(jr.Seber("~ age", "~ 1"), data)
    boot = quietly(jr.bootstrap, result, 300, seed=1)
    assert list(boot.replicates.mean()) == approx([0.4, 0.7, 0.2], abs=0.003)
    again = fit(result.model, jr.simulate(result, seed=1))
    assert list(again.estimates["estimate"]) == approx([0.4, 0.7, 0.2], abs=0.03)
    assert jr.survival_to(result, 3)["estimate"][0] == approx(0.4 * 0.7**2, abs=1e-5)
    with jax.enable_x64():
        assert jr.embed(result.model, data).solve().loglik == approx(result.loglik)
    with pytest.raises(jr.InputError, match="--year-start ringing"):
        jr.write_mark(data, tmp_path / "birds.inp")


def test_states_and_individual_covariates_take_them_too():
    """If the one interval is half as long, survival over a whole one is the square."""
    table = pd.DataFrame({"ch": ["AA", "AB", "A0", "BB", "BA", "B0"], "freq": [5, 2, 9, 6, 1, 8]})
    masses = pd.concat(
        table.assign(mass=mass, ch=table["ch"].str.replace("[AB]", "1", regex=True))
        for mass in (9.5, 10.5)
    )
    for model, birds in (
        (jr.Multistate("~ 1", fixed={"p": 1}), table),
        (jr.CJS("~ mass", fixed={"p": 1}), masses),
    ):
        result = fit(model, jr.read_histories(birds.assign(first_exposure=0.5)))
        assert result.estimates["estimate"][0] == approx((14 / 31) ** 2, abs=1e-5)


def test_species_with_shared_years_and_with_their_own_in_one_run(tmp_path):
    parts = []
    for number, season in enumerate([(10, 5), (5, 2)]):
        world, rng = world_of(2 * number, 12, season)
        records = winters.recoveries(world._replace(frost=0 * world.frost), rng, 600, 300)
        parts.append(records.assign(species=f"kind {number}", ring=2 * records["ring"] + number))
    counts = quietly(jr.tabulate, pd.concat(parts), out=tmp_path / "counts")
    assert list(counts.years["years"]) == ["shared", "own"]
    data, out = jr.read(tmp_path / "counts"), tmp_path / "run"
    run = quietly(jr.run, jr.Seber(), data, by="species", bootstrap=50, seed=1, out=out)
    assert list(rows(run, "S")["estimate"]) == approx([OF_YOUNG, SURVIVAL] * 2, abs=0.035)
    together = quietly(jr.fit_many, jr.Seber(), data, by="species", intervals="profile")
    assert list(together.estimates["estimate"]) == approx(list(run.estimates["estimate"]))
    assert fit(jr.Seber("~ age + random(year)"), data).status == "converged"
    quietly(jr.write_report, run, tmp_path / "report.html")
    assert "twelve months from" in (tmp_path / "report.html").read_text(encoding="utf-8")
