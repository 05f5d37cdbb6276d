"""MARK's answers for growth, numbers, the robust design, known fates and unequal birds."""

import numpy as np
import pytest
from pytest import approx

import jaxring as jr
from tests.support import fit, outside, quietly, row

SALMON = {"durations": [1.5, 1, 1, 1, 1, 1, 1.5]}
CAPSIDS = {"durations": [3, 4] * 6}
FIVE_OF_THREE = {"durations": [0, 0, 1] * 4 + [0, 0]}
UNEVEN = {"durations": [0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]}
DUCKS = {"individual": "adult_duck,weight,wing,condition"}
SEXES = {"groups": ["male", "female"]}
FULL, AS_MARK = {"likelihood": "full"}, {"losses": "pradel"}
LAST_TIED = "~ factor(pmin(trend, 2))"


def read(name, options):
    folder = "" if "/" in name else "populations/"
    return quietly(jr.read_histories, outside(f"{folder}{name}.inp"), **options)


# The file, how to read it, the model, -2 log L, the rank, the AICc, and some values. Each of those
# has its parameter, its labels, its estimate and its error.
CASES = [
    (
        "dipper",
        SEXES,
        jr.POPAN("~ group * year", "~ group", "~ group * year"),
        719.85234,
        28,
        779.16663,
        [
            ("p", {"group": "female"}, 0.894124, 0.042161),
            ("pent", {"group": "female", "year": 2}, 0.194666, 0.033617),
            ("N", {"group": "female"}, 162.1968, 5.3029),
            ("N_alive", {"group": "female", "year": 4}, 45.4951, 6.2497),
            ("N_gross", {"group": "female"}, 211.6292, 9.5166),
        ],
    ),
    (
        "chase_adult",
        SALMON,
        jr.POPAN("~ year", "~ 1"),
        None,
        16,
        524.5305,
        [
            ("p", {}, 0.315377, 0.042279),
            ("N", {}, 331.998, 29.077),
            ("N_alive", {"year": 4.5}, 164.925, 22.812),
        ],
    ),
    ("chase_adult", SALMON, jr.POPAN("~ 1", "~ 1"), None, 10, 528.2706, []),
    ("capsid", CAPSIDS, jr.POPAN("~ 1", "~ 1"), 4887.7715, 15, 4918.0136, []),
    # The book's fit is on a lower peak, on which nobody enters at the third occasion.
    (
        "capsid",
        CAPSIDS,
        jr.POPAN("~ year", "~ 1"),
        4828.9718,
        26,
        4881.6838,
        [("N", {}, 2016.89, None)],
    ),
    (
        "capsid",
        {},
        jr.Pradel("~ year", "~ 1", growth="~ year", **AS_MARK),
        10586.7007,
        25,
        10637.3599,
        [
            ("p", {}, 0.253506, 0.010711),
            ("growth", {"year": 1}, 2.646111, 0.400870),
            ("growth", {"year": 8}, 0.960470, 0.063092),
        ],
    ),
    (
        "capsid",
        {},
        jr.Pradel("~ year", "~ 1", "~ year", **AS_MARK),
        10587.0686,
        25,
        10637.7275,
        [("p", {}, 0.254131, 0.010741), ("f", {"year": 1}, 1.997291, 0.407420)],
    ),
    (
        "capsid",
        {},
        jr.Pradel("~ year", "~ 1", seniority="~ year", **AS_MARK),
        10587.0686,
        25,
        10637.7275,
        [
            ("seniority", {"year": 2}, 0.8327, None),
            ("seniority", {"year": 3}, 0.6720, None),
            ("seniority", {"year": 4}, 0.6803, None),
        ],
    ),
    (
        "capsid",
        CAPSIDS,
        jr.Pradel("~ 1", "~ 1", growth="~ year", **AS_MARK),
        10645.8536,
        14,
        10674.0657,
        [],
    ),
    (
        "chase_adult",
        SALMON,
        jr.Pradel("~ 1", "~ 1", growth="~ year", **AS_MARK),
        1165.5864,
        9,
        1184.4159,
        [
            ("phi", {}, 0.713917, 0.040457),
            ("p", {}, 0.297982, 0.043542),
            ("growth", {"year": 2.5}, 2.384796, 0.497803),
        ],
    ),
    (
        "chase_adult",
        SALMON,
        jr.Pradel("~ year", "~ 1", "~ year"),
        None,
        15,
        1209.0104,
        [("p", {}, 0.313717, 0.042082)],
    ),
    (
        "studies/fossil_fish",
        {},
        jr.Pradel("~ 1", "~ 1", "~ 1"),
        860.50467,
        3,
        None,
        [("phi", {}, 0.983611, None), ("p", {}, 0.617717, None), ("f", {}, 0.024671, None)],
    ),
    (
        "deermice",
        {},
        jr.Closed("~ 1", **FULL),
        109.50685,
        2,
        113.56018,
        [("p", {}, 0.526316, 0.033067), ("N", {}, 38, None)],
    ),
    # MARK counts an N on its boundary in the model above, and not in this one.
    (
        "deermice",
        {},
        jr.Closed("~ time", **FULL),
        99.674959,
        7,
        None,
        [("p", {"visit": 1}, 0.394737, 0.079293), ("N", {}, 38, None)],
    ),
    (
        "deermice",
        {},
        jr.Closed("~ marked", **FULL),
        97.987475,
        3,
        104.09462,
        [
            ("p", {"marked": 0}, 0.342412, 0.072743),
            ("p", {"marked": 1}, 0.611940, 0.042097),
            ("N", {}, 40.8295, 3.0855),
        ],
    ),
    (
        "deermice",
        {},
        jr.Closed("~ time + marked", **FULL),
        93.854766,
        8,
        110.51230,
        [("N", {}, 41.5240, 5.2819)],
    ),
    (
        "deermice_sex",
        {"groups": ["female", "male"]},
        jr.Closed("~ marked", **FULL),
        147.84575,
        4,
        156.02512,
        [("N", {"group": "female"}, 20.8146, 1.5774)],
    ),
    (
        "huggins_x",
        {"individual": "x"},
        jr.Closed("~ x + time"),
        467.91880,
        6,
        480.09453,
        [("N", {}, 131.8657, 17.0392)],
    ),
    (
        "huggins_x",
        {"individual": "x"},
        jr.Closed("~ x + marked"),
        470.88255,
        3,
        476.93244,
        [("N", {}, 129.1475, 18.5519)],
    ),
    ("N_avg", {}, jr.Closed("~ time + marked"), 24842.109, 10, 24862.1213, []),
    (
        "mixed_closed1",
        {},
        jr.Closed("~ mixture"),
        21756.4033,
        3,
        21762.4046,
        [("N", {}, 1996.274, 9.757)],
    ),
    (
        "mixed_closed1",
        {},
        jr.Closed("~ random(bird)"),
        21944.698,
        2,
        21948.6987,
        [("N", {}, 2031.2477, 14.0221)],
    ),
    (
        "rd_simple1",
        FIVE_OF_THREE,
        jr.Robust("~ year", "~ session", LAST_TIED, LAST_TIED),
        39143.340,
        14,
        39171.3723,
        [
            ("S", {"year": 1}, 0.691011, 0.010749),
            ("leave", {"year": 1}, 0.194699, 0.013169),
            ("stay_away", {"year": 2}, 0.197932, 0.037610),
        ],
    ),
    (
        "rd_simple1",
        FIVE_OF_THREE,
        jr.Robust("~ year", "~ session", LAST_TIED),
        39153.793,
        12,
        39177.8170,
        [("S", {"year": 1}, 0.695481, 0.010755), ("leave", {"year": 1}, 0.199875, 0.013188)],
    ),
    (
        "rd_simple1",
        FIVE_OF_THREE,
        jr.Robust("~ year", "~ session", movement="none"),
        40010.911,
        9,
        40028.9248,
        [],
    ),
    (
        "robust",
        UNEVEN,
        jr.Robust("~ 1", "~ 1", "~ 1", **FULL),
        -17878.4097,
        8,
        -17862.3852,
        [
            ("S", {}, 0.831250, 0.007964),
            ("leave", {}, 0.133602, 0.010979),
            ("N", {"year": 1}, 1057.379, 15.092),
        ],
    ),
    (
        "robust",
        UNEVEN,
        jr.Robust("~ 1", "~ 1", "~ 1", "~ 1", **FULL),
        -17878.4405,
        9,
        -17860.4099,
        [
            ("S", {}, 0.830841, 0.008265),
            ("leave", {}, 0.133561, 0.010948),
            ("stay_away", {}, 0.124682, 0.051321),
        ],
    ),
    (
        "blackduck",
        DUCKS,
        jr.KnownFate("~ 1"),
        134.1440,
        1,
        136.1581,
        [("S", {}, 0.936620, 0.014458)],
    ),
    ("blackduck", DUCKS, jr.KnownFate("~ condition"), 132.5408, 2, 136.5835, []),
    (
        "transient",
        {},
        jr.CJS("~ new", "~ 1"),
        12640.6225,
        3,
        12646.6257,
        [("phi", {"new": 1}, 0.561222, 0.009875)],
    ),
    (
        "transient",
        {},
        jr.CJS("~ 1", "~ 1", transients="~ 1"),
        12640.6225,
        3,
        12646.6257,
        [("phi", {}, 0.806766, 0.007456), ("transients", {}, 1 - 0.561222 / 0.806766, None)],
    ),
    ("frailty_random", {}, jr.CJS("~ I(trend + 1)", "~ 1"), 3614.1616, 3, 3620.1795, []),
    (
        "dipper",
        SEXES,
        jr.CJS("~ 1", "~ caught"),
        663.0772,
        3,
        669.1340,
        [
            ("phi", {}, 0.573606, None),
            ("p", {"caught": 1}, 0.888048, None),
            ("p", {"caught": 0}, 0.519030, None),
        ],
    ),
    (
        "gimenez2",
        {},
        jr.CJS("~ 1", "~ mixture"),
        472.3723,
        4,
        None,
        [
            ("pi", {"mixture": 1}, 0.416109, 0.106871),
            ("phi", {}, 0.803112, 0.053937),
            ("p", {"mixture": 1}, 0.611930, None),
            ("p", {"mixture": 2}, 0.051185, None),
        ],
    ),
    (
        "gimenez1",
        {},
        jr.CJS("~ 1", "~ random(bird)", nodes=15),
        306.2567,
        3,
        None,
        [
            ("phi", {}, 0.625501, 0.066533),
            ("p", {}, 0.375289, 0.123645),
            ("p_bird_sd", {}, 1.864941, 0.796514),
        ],
    ),
    ("gimenez1", {}, jr.CJS("~ 1", "~ random(bird)"), 306.2527, 3, None, []),
    (
        "frailty_random",
        {},
        jr.CJS("~ trend + random(bird)", "~ 1", nodes=15),
        3608.9249,
        4,
        3616.955,
        [("phi_bird_sd", {}, np.exp(0.195849), None)],
    ),
    (
        "studies/changing_mass",
        {},
        jr.Multistate("~ 1", "~ 1", "~ state:to + mass"),
        1125.8372,
        9,
        None,
        [],
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}-{case[2]!r}")
def test_marks_answer(case):
    name, options, model, deviance, rank, aicc, values = case
    found = fit(model, read(name, options))
    assert (found.status, found.rank) == ("converged", rank)
    assert deviance is None or -2 * found.loglik == approx(deviance, abs=1e-3)
    assert aicc is None or found.aicc == approx(aicc, abs=1e-3)
    for parameter, labels, estimate, se in values:
        own = row(found, parameter, **labels)
        assert own["estimate"] == approx(estimate, abs=1e-4, rel=1e-4 * (estimate > 10))
        assert se is None or own["se"] == approx(se, abs=1e-5, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "model", "term", "slope", "se"),
    [
        ("huggins_x", {"individual": "x"}, jr.Closed("~ x + time"), "x", 1.118229, 0.114319),
        ("deermice", {}, jr.Closed("~ time + marked", **FULL), "marked", 1.263476, 0.697113),
        ("blackduck", DUCKS, jr.KnownFate("~ condition"), "condition", 0.974619, 0.784306),
    ],
)
def test_marks_slopes(name, options, model, term, slope, se):
    found = fit(model, read(name, options)).coefficients.set_index("term").loc[term]
    assert [found["estimate"], found["se"]] == approx([slope, se], abs=1e-4)


def test_a_covariate_that_counts_the_occasions():
    table = read("frailty_random", {}).table.assign(**{f"x{n}": n for n in range(1, 20)})
    found = fit(jr.CJS("~ x", "~ 1"), jr.read_histories(table))
    assert -2 * found.loglik == approx(3614.1616, abs=1e-3)
    assert found.coefficients["estimate"][:2].tolist() == approx([0.880595, 0.082827], abs=1e-4)


def test_marks_limits_of_a_number():
    number = row(fit(jr.Closed("~ marked", **FULL), read("deermice", {})), "N")
    assert [number["lower"], number["upper"]] == approx([38.4992, 54.0385], abs=1e-3)


def test_link_barkers_recruitment_is_that_of_a_whole_interval():
    found = fit(jr.Pradel("~ year", "~ 1", "~ year"), read("chase_adult", SALMON))
    growth, phi = (row(found, name, year=1)["estimate"] for name in ("growth", "phi"))
    assert (growth**1.5 - phi**1.5) ** (1 / 1.5) == approx(0.252158, abs=1e-4)


def test_seniority_alone_is_cjs_on_reversed_histories():
    table = read("capsid", {}).table
    backwards = table.assign(ch=table["ch"].str[::-1], freq=table["freq"].abs())
    found = fit(jr.CJS("~ 1", "~ 1"), jr.read_histories(backwards))
    assert -2 * found.loglik == approx(4805.3509, abs=1e-3)


def test_the_books_false_peak_and_its_average_of_numbers():
    lower = fit(jr.POPAN("~ year", "~ 1", fixed={"pent[year=8]": 0}), read("capsid", CAPSIDS))
    assert -2 * lower.loglik == approx(4828.9718 + 4885.3623 - 4881.6838, abs=1e-3)
    assert row(lower, "N")["estimate"] == approx(2014.69, rel=1e-4)

    models = [jr.Closed(f"~ mixture{term}") for term in ("", " + marked", " + time")]
    averaged = quietly(jr.compare, models, read("mixed_closed1", {}))
    assert row(averaged, "N")["estimate"] == approx(1994.152, rel=1e-4)


def test_the_full_likelihood_is_refused_for_birds_with_covariates():
    names = ["condition", *(f"warmth{session}" for session in range(1, 7))]
    data = read("robust_covariates", {"individual": names, "durations": [0, 0, 1] * 5 + [0, 0]})
    formulas = ("~ condition", "~ marked + warmth", "~ 1", "~ 1")
    with pytest.raises(jr.InputError, match=r"never\s+caught.*huggins"):
        jr.fit(jr.Robust(*formulas, **FULL), data)
    # Huggins's answer does not depend on the order of the records.
    backwards = jr.read_histories(
        data.table[::-1].drop(columns="ring_age"), durations=[0, 0, 1] * 5 + [0, 0]
    )
    one, other = (fit(jr.Robust(*formulas), each) for each in (data, backwards))
    assert (one.status, one.loglik) == ("converged", approx(other.loglik, abs=1e-7))
