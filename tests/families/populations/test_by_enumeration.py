"""Each likelihood against a sum over every life that a bird could have had."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit, gammaln, logit

import jaxring as jr
from tests.support import fit, row

PHI, F, P = [0.8, 0.55, 0.7], [0.3, 0.5, 0.1], [0.3, 0.6, 0.45, 0.5]
WAITS = [1, 2, 0.5]


def by_year(name, values, years):
    return {f"{name}[year={year}]": value for year, value in zip(years, values, strict=False)}


def all_histories(length):
    """Every one that has a capture, each with another number of birds."""
    texts = ["".join(each) for each in itertools.product("01", repeat=length)][1:]
    return pd.DataFrame({"ch": texts, "freq": 1 + np.arange(len(texts)) * 7 % 5})


def of_captures(history, present, p):
    """The chance of a history, for a bird that is present at just those occasions."""
    chance = 1.0
    for occasion, (mark, is_there) in enumerate(zip(history, present, strict=True)):
        caught = p(occasion, history[:occasion]) if is_there else 0.0
        chance *= caught if mark == "1" else 1 - caught
    return chance


def of_open_life(history, entries, phi, p):
    """Summed over when the bird came, and when it was last there."""
    total, count = 0.0, len(history)
    for first, last in itertools.combinations_with_replacement(range(count), 2):
        stay = math.prod(phi[first:last]) * (1 - phi[last] if last < count - 1 else 1)
        present = [first <= occasion <= last for occasion in range(count)]
        total += entries[first] * stay * of_captures(history, present, p)
    return total


def given_a_capture(table, chance):
    each = np.array([chance(history) for history in table["ch"]])
    return table["freq"] @ np.log(each / each.sum())


def sizes_and_entries(phi, growth):
    sizes = np.cumprod([1, *growth])
    return sizes, [1, *(sizes[1:] - sizes[:-1] * phi)]


@pytest.mark.parametrize("form", ["f", "growth", "seniority"])
def test_pradel_with_unequal_intervals_a_trap_response_and_transients(form):
    table, years, growth = all_histories(4), [1, 2, 4, 4.5], np.add(PHI, F)
    given = {"f": F, "growth": growth, "seniority": PHI / growth}[form]
    fixed = by_year("phi", PHI, years) | by_year(form, given, years)
    fixed |= {"p[caught=0]": 0.3, "p[caught=1]": 0.6, "transients": 0.2}
    phi = np.power(PHI, WAITS)
    sizes, entries = sizes_and_entries(phi, growth**WAITS)

    def p(_, past):
        return 0.6 if past.endswith("1") else 0.3

    def chance(history):
        passing = [
            size * 0.25 * of_captures(history, np.arange(4) == t, p) for t, size in enumerate(sizes)
        ]
        return of_open_life(history, entries, phi, p) + sum(passing)

    found = fit(jr.Pradel(fixed=fixed), jr.read_histories(table, durations=WAITS))
    assert found.loglik == approx(given_a_capture(table, chance), abs=1e-9)
    for name, values in {"f": F, "growth": growth, "seniority": PHI / growth}.items():
        assert row(found, name, year=2)["estimate"] == approx(values[1])


def test_pradel_with_a_mixture_and_a_site_that_opens_late():
    early, late = all_histories(4), all_histories(3)
    table = pd.concat([early, late.assign(ch="." + late["ch"])])
    fixed = {"phi": 0.7, "f": 0.4, "p[mixture=1]": 0.7, "p[mixture=2]": 0.2, "pi": 0.35}
    entries = sizes_and_entries(0.7, [1.1] * 3)[1]

    def chance(history, opens=0):
        def of_class(p):
            return of_open_life(history, entries, [0.7] * 3, lambda t, _: p * (t >= opens))

        return 0.35 * of_class(0.7) + 0.65 * of_class(0.2)

    expected = given_a_capture(early, chance) + given_a_capture(late, lambda h: chance("0" + h, 1))
    assert fit(jr.Pradel(fixed=fixed), jr.read_histories(table)).loglik == approx(
        expected, abs=1e-9
    )


def test_popan_at_its_estimates():
    table, years = all_histories(4), [1, 2, 4, 4.5]
    fixed = by_year("phi", PHI, years) | by_year("p", P, years)
    found = fit(jr.POPAN(fixed=fixed), jr.read_histories(table, durations=WAITS))
    pent, number = (
        [row(found, "pent", year=year)["estimate"] for year in years],
        row(found, "N")["estimate"],
    )
    phi = np.power(PHI, WAITS)
    chances = np.array([of_open_life(h, pent, phi, lambda t, _: P[t]) for h in table["ch"]])
    unseen, firsts = (
        number - table["freq"].sum(),
        table["freq"].groupby(table["ch"].str.find("1")).sum(),
    )
    expected = table["freq"] @ np.log(chances) + unseen * np.log(1 - chances.sum())
    expected += gammaln(number + 1) - gammaln(unseen + 1) - gammaln(firsts + 1).sum()
    assert found.loglik == approx(expected, abs=1e-5)
    alive = number * (pent[0] * phi[0] + pent[1])
    assert row(found, "N_alive", year=2)["estimate"] == approx(alive)


def test_closed_captures_with_both_responses_and_an_effect_of_the_bird():
    table = all_histories(5)
    table["freq"] *= np.where(table["ch"].str.count("1").isin([1, 5]), 8, 1)
    found = fit(jr.Closed("~ marked + caught + random(bird)"), jr.read_histories(table))
    level, marked, caught = found.coefficients["estimate"]
    effects = np.linspace(-8, 8, 321)
    weights = np.exp(-(effects**2) / 2) / np.exp(-(effects**2) / 2).sum()
    spread = row(found, "p_bird_sd")["estimate"]

    def p(_, past):
        return expit(
            level + marked * ("1" in past) + caught * past.endswith("1") + spread * effects
        )

    def chance(history):
        return weights @ of_captures(history, [True] * 5, p)

    assert spread > 1
    assert found.loglik == approx(given_a_capture(table, chance), abs=1e-4)
    number = table["freq"].sum() / (1 - chance("00000"))
    assert row(found, "N")["estimate"] == approx(number, rel=1e-5)


def test_a_removal_study_has_zippins_number():
    table = pd.DataFrame({"ch": ["10", "01"], "freq": [-90, -30]})
    found = fit(jr.Closed("~ 1"), jr.read_histories(table))
    assert row(found, "N")["estimate"] == approx(90**2 / (90 - 30))


def test_the_robust_design_with_unequal_intervals_markovian_movement_and_losses():
    table, p = all_histories(6), lambda t, past: 0.55 if t % 2 and past.endswith("1") else 0.35
    fixed = {"S": 0.8, "leave": 0.25, "stay_away": 0.6, "p[marked=0]": 0.35, "p[marked=1]": 0.55}

    def chance(history, is_lost=False):
        first, total = history.index("1") // 2, 0.0
        last = history.rindex("1") if is_lost else 5
        for later in itertools.product(["here", "away", "dead"], repeat=2 - first):
            states, life = ["here", *later], 1.0
            for wait, (one, other) in zip(
                [2, 0.5][first:], itertools.pairwise(states), strict=True
            ):
                survival, away = 0.8**wait * (one != "dead"), 0.25 if one == "here" else 0.6
                life *= {
                    "here": survival * (1 - away),
                    "away": survival * away,
                    "dead": 1 - survival,
                }[other]
            present = np.repeat([False] * first + [state == "here" for state in states], 2)
            total += life * of_captures(history[: last + 1], present[: last + 1], p)
        return total / (1 - 0.65**2)

    expected = sum(table["freq"] * np.log(table["ch"].map(chance))) + 3 * np.log(
        chance("101000", True)
    )
    table = pd.concat([table, pd.DataFrame({"ch": ["101000"], "freq": [-3]})])
    found = fit(jr.Robust(fixed=fixed), jr.read_histories(table, durations=[0, 2, 0, 0.5, 0]))
    assert found.loglik == approx(expected, abs=1e-9)
    seen = table["freq"].abs()[table["ch"].str[2:4] != "00"].sum()
    assert row(found, "N", year=3)["estimate"] == approx(seen / (1 - 0.65**2))


def test_cjs_with_a_mixture_a_trap_response_and_transients():
    table = all_histories(4)
    fixed = {"phi[mixture=1]": 0.9, "phi[mixture=2]": 0.5, "pi": 0.3, "transients": 0.2}
    fixed |= {"p[caught=0]": 0.3, "p[caught=1]": 0.6}

    def chance(history):
        later = history[history.index("1") :]

        def p(occasion, past):
            return 1.0 if occasion == 0 else 0.6 if past.endswith("1") else 0.3

        each = [of_open_life(later, np.eye(4)[0], [0.8 * phi, phi, phi], p) for phi in (0.9, 0.5)]
        return 0.3 * each[0] + 0.7 * each[1]

    found = fit(jr.CJS(p="~ 1", fixed=fixed), jr.read_histories(table))
    assert found.loglik == approx(table["freq"] @ np.log(table["ch"].map(chance)), abs=1e-9)


def test_a_covariate_that_changes_enters_at_its_own_time():
    rng, table = np.random.default_rng(0), pd.concat([all_histories(4)] * 3, ignore_index=True)
    masses = rng.normal(size=(len(table), 4))
    data = jr.read_histories(table.assign(**{f"mass{t + 1}": masses[:, t] for t in range(4)}))
    for family in (jr.CJS("~ mass", "~ mass"), jr.Pradel("~ mass", "~ mass", fixed={"f": 0.4})):
        found, expected = fit(family, data), 0.0
        of_phi, of_p = found.coefficients["estimate"].to_numpy().reshape(2, 2)
        for history, birds, mass in zip(table["ch"], table["freq"], masses, strict=True):
            phi, p = expit(of_phi[0] + of_phi[1] * mass[:3]), expit(of_p[0] + of_p[1] * mass)
            first, entries = history.index("1"), sizes_and_entries(phi, phi + 0.4)[1]
            if isinstance(family, jr.CJS):
                entries, p[first] = np.eye(4)[first], 1.0
            each = {
                h: of_open_life(h, entries, phi, lambda t, _, p=p: p[t]) for h in table["ch"][:15]
            }
            expected += birds * np.log(each[history] / sum(each.values()))
        assert found.loglik == approx(expected, abs=1e-7)


def test_known_fates_are_binomial_with_late_entries_gaps_and_unequal_intervals():
    counts = {
        "101010": 30,
        "101011": 4,
        "101100": 5,
        "110000": 6,
        "001010": 9,
        "100011": 3,
        "101000": 2,
    }
    data = jr.read_histories(
        pd.DataFrame(counts.items(), columns=["ch", "freq"]), durations=[1, 2, 1]
    )
    found, shares = fit(jr.KnownFate("~ year"), data), np.array([44 / 50, 45 / 50, 39 / 46])
    survival = found.estimates["estimate"].tolist()
    assert survival == approx([*shares ** [1, 0.5, 1], shares.prod()])
    assert row(found, "S", year=1)["se"] == approx(np.sqrt(0.88 * 0.12 / 50))
    assert logit(0.88) == approx(found.coefficients["estimate"][0])
