"""The visits within a season, the residents, and growth at constant-effort sites."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import jaxring as jr
from benchmarks import colonies
from tests.support import assert_near, command, fit, outside, quietly, row

WINDOW = ("05-01", "07-29")


def records_of(colony, rng, site="A"):
    """Each visit is a month of thirty days, and some birds are caught twice in one."""
    bird, year, visit = (np.r_[each, each[::7]] for each in np.nonzero(colony.caught))
    first_days = pd.to_datetime([f"{2001 + each}-05-01" for each in year])
    dates = first_days + pd.to_timedelta(30 * visit + rng.integers(0, 30, len(visit)), unit="D")
    rings = [f"{site}{number}" for number in bird]
    return pd.DataFrame(
        {"ring": rings, "date": dates.strftime("%Y-%m-%d"), "age": "adult", "site": site}
    )


def test_records_give_the_robust_design_that_the_birds_lived(tmp_path):
    rng = np.random.default_rng(0)
    colony = colonies.follow(rng, 300, 5, 3, leave=0.2)
    records = records_of(colony, rng).sample(frac=1, random_state=0)
    counts = quietly(
        jr.tabulate, records, histories=True, window=WINDOW, visits=3, out=tmp_path / "out"
    )
    expected = fit(jr.Robust(), jr.read_histories(colony.table(), durations=colony.durations))
    for data in (counts.histories, jr.read_histories(tmp_path / "out")):
        assert fit(jr.Robust(), data).loglik == approx(expected.loglik)
    used = counts.summary.set_index("outcome")["records"]
    assert used["ringing"] + used["recapture"] == colony.caught.sum()
    without = quietly(jr.tabulate, records, histories=True, window=WINDOW).histories
    assert fit(jr.CJS(), counts.histories).loglik == approx(fit(jr.CJS(), without).loglik)

    path = tmp_path / "out" / "histories.csv"
    path.write_text(path.read_text().replace("100|", "000|", 1))
    with pytest.raises(jr.InputError, match="does not agree with its visits"):
        quietly(jr.read_histories, tmp_path / "out")


def test_a_site_that_opens_late_or_misses_a_visit_gets_dots():
    rng, p = np.random.default_rng(0), np.full((6, 3), 0.3)
    late = p.copy()
    late[:2], late[4, 1] = 1e-12, 1e-12
    sites = [
        records_of(colonies.follow(rng, 1500, 6, 3, p=each), rng, name)
        for name, each in [("A", p), ("B", late)]
    ]
    data = quietly(jr.tabulate, pd.concat(sites), histories=True, window=WINDOW, visits=3).histories
    assert (
        data.table.query("site == 'B'")["visits"]
        .str.fullmatch(r"(\.\.\.\|){2}([01]{3}\|){2}[01]\.[01]\|[01]{3}\|")
        .all()
    )
    assert_near(
        fit(
            jr.Pradel(
                p="~ year:site", fixed={"p[year=2001]": 1 - 0.7**3, "p[year=2006]": 1 - 0.7**3}
            ),
            data,
        ),
        [("phi", {}, 0.7)],
    )
    assert_near(fit(jr.Robust(p="~ 1", movement="none"), data), [("S", {}, 0.7), ("p", {}, 0.3)])


def test_birds_that_are_caught_again_some_days_later_are_residents():
    days = {"A": [1, 10], "B": [1, 11], "C": [5], "D": [1, 3, 28]} | {
        ring: [7] for ring in "EFGHIJ"
    }
    records = [(ring, f"2001-06-{day:02}") for ring, own in days.items() for day in own]
    records += [(ring, "2002-06-15") for ring in "AC"] + [("C", "2002-06-30")]
    table = pd.DataFrame(records, columns=["ring", "date"]).assign(age="adult")
    counts = quietly(jr.tabulate, table, histories=True, residents=10, last_year=2002)
    found = counts.histories.table.groupby(["resident", "ch"])["freq"].sum().to_dict()
    assert found == {("no", "1000"): 6, ("no", "1010"): 2, ("yes", "1000"): 2}
    with pytest.raises(jr.InputError, match="only once it is caught"):
        jr.fit(jr.Pradel("~ resident"), counts.histories)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"visits": 3}, "Add --histories"),
        ({"histories": True, "visits": 1}, "from 2 to 30"),
        ({"histories": True, "residents": 10, "occasions": "month"}, "yearly season"),
    ],
)
def test_options_that_are_refused(options, words):
    with pytest.raises(jr.InputError, match=words):
        jr.tabulate(pd.DataFrame({"ring": ["A"], "date": ["2001-06-01"]}), **options)


def test_trends_follow_growth_while_sites_come_and_go_and_nets_get_shorter():
    captures, effort, truth = colonies.constant_effort(np.random.default_rng(0), 3, 10, 8)
    report = quietly(
        jr.trends,
        quietly(jr.tabulate, captures, histories=True, effort=effort, residents=10).histories,
    )
    truth = truth.melt(["species", "year"], var_name="rate", value_name="truth")
    both = report.growth.merge(truth, on=["species", "rate", "year"])
    assert len(both) == len(truth)
    assert both["truth"].between(both["lower"], both["upper"]).mean() > 0.85
    assert np.all(both["se"] < 0.25)
    assert "log(net_length)" in report.model


def test_the_british_sites_reach_a_report_in_two_commands(tmp_path):
    ages = ["--code", "age:young=3", "--code", "age:adult=4"]
    command(
        "tabulate",
        outside("studies/constant_effort.csv"),
        "--histories",
        *ages,
        "--out",
        tmp_path / "counts",
    )
    assert command("trends", tmp_path / "counts", "--out", tmp_path / "report").exit_code == 0
    assert "Growth and recruitment" in (tmp_path / "report" / "report.html").read_text()
    report = jr.load_trends(tmp_path / "report")
    robins = report.growth.query("species == '10990' and year.isna()").set_index("rate")
    assert robins["lower"]["survival"] < 0.512 < robins["upper"]["survival"]
    alone = fit(
        jr.Pradel(transients="~ 1"),
        jr.where(jr.read_histories(tmp_path / "counts"), "species == 10990"),
    )
    assert robins["lower"]["growth"] < row(alone, "growth")["estimate"] < robins["upper"]["growth"]
    assert report.species["borrowed"].min() > 0
