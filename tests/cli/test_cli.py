"""The command, as a user or another program sees it."""

import json
import os
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cache import private_folder
from jaxring.cli.main import app
from jaxring.engine import newton
from jaxring.facade import behind
from tests import scheme
from tests.support import TABLES, fit, load, mallards, quietly, triangle

GULLS = [TABLES / "gulls/recoveries.csv", "--ringed", TABLES / "gulls/ringed.csv"]
HERONS = [TABLES / "herons/recoveries.csv", "--S", "~ age", "--age-classes", 3]


def run(*arguments, **environment):
    return CliRunner().invoke(
        app, ["fit", *map(str, arguments)], env=environment, catch_exceptions=False
    )


def test_the_table():
    result = run(*HERONS)
    assert (result.exit_code, result.stderr.count("Warning:")) == (0, 1)
    assert "assumption that reporting does not change" in result.stderr
    assert "Conditional(" in result.stdout
    assert ["S", "2", "0.69649", "0.02731"] in [
        line.split()[:4] for line in result.stdout.splitlines()
    ]


def test_json_stands_alone_with_null_for_the_confounded():
    result = run(*GULLS, "--S", "~ age", "--r", "~ age", "--json")
    body = json.loads(result.stdout)
    assert (result.exit_code, body["status"], body["rank"]) == (0, "converged", 3)
    assert body["aicc"] == pytest.approx(-2 * body["loglik"] + 6, abs=0.01)
    assert [line["estimate"] for line in body["estimates"]] == [
        None,
        pytest.approx(0.80931, abs=1e-5),
        None,
        None,
    ]
    assert "only young birds were ringed" in result.stderr


def test_options_reach_the_library():
    options = ["--model", "brownie", "--S", "~ 1", "--f", "~ age", "--fix", "f[age=0]=0.03"]
    options += ["--last-year", 1967]
    body = json.loads(
        run(*GULLS, *options, "--link", "cloglog", "--information", "expected", "--json").stdout
    )
    model = jr.Brownie("~ 1", "~ age", fixed={"f[age=0]": 0.03}, link="cloglog")
    direct = fit(model, jr.read(GULLS[0], GULLS[2], last_year=1967), information="expected")
    assert [line["se"] for line in body["coefficients"]] == list(direct.coefficients["se"])


def samples(name):
    return [TABLES / name / "dead.csv", "--live", TABLES / name / "live.csv"]


@pytest.mark.parametrize(
    ("arguments", "model", "data"),
    [
        (
            [
                TABLES / "collars/observations.csv",
                "--ringed",
                TABLES / "collars/ringed.csv",
                *shlex.split("--S ~year --f ~year --g ~year --P ~age --method em"),
            ],
            jr.Collars("~ year", "~ year", "~ year", "~ age"),
            "collars",
        ),
        ([*HERONS, "--model", "poisson"], jr.Poisson("~ age", age_classes=3), "herons"),
        (
            [
                *samples("snails"),
                *shlex.split("--beta ~start --alpha ~period --live-counts sampled"),
            ],
            jr.RelativeMortality("~ start", live="sampled"),
            "snails",
        ),
        (
            [
                *samples("daphnia"),
                *shlex.split("--mortality ~length --reference length=1 --at length=0.5,2"),
            ],
            jr.TraitMortality("~ length", reference={"length": 1}, at={"length": [0.5, 2]}),
            "daphnia",
        ),
    ],
)
def test_the_other_families(arguments, model, data):
    body, direct = json.loads(run(*arguments, "--json").stdout), fit(model, data)
    assert [line["estimate"] for line in body["estimates"]] == pytest.approx(
        list(direct.estimates["estimate"]), rel=1e-4
    )


def test_causes_with_a_rate_known_from_elsewhere(tmp_path):
    tables = (
        load("gulls").recoveries.assign(cause="shot"),
        load("gulls").recoveries.assign(cause="cat"),
    )
    pd.concat(tables).to_csv(tmp_path / "found.csv", index=False)
    options = ["--model", "causes", "--m", "~ 1", "--fix", "r[cause=shot]=0.3+-0.05", "--json"]
    found = json.loads(run(tmp_path / "found.csv", *GULLS[1:], *options).stdout)["estimates"]
    shot = next(line for line in found if (line["parameter"], line["cause"]) == ("r", "shot"))
    assert [shot["estimate"], shot["se"]] == pytest.approx([0.3, 0.05], rel=1e-4)


def test_a_bootstrap_shows_progress_on_a_terminal_and_is_written(tmp_path):
    result = run(
        *HERONS,
        "--bootstrap",
        500,
        "--seed",
        4,
        "--json",
        "--out",
        tmp_path / "run",
        TTY_COMPATIBLE="1",
        TERM="xterm",
    )
    assert "500/500" in result.stderr
    boot = jr.bootstrap(fit(jr.Conditional("~ age", age_classes=3), "herons"), 500, seed=4)
    assert [line["lower"] for line in json.loads(result.stdout)["estimates"]] == list(
        boot.estimates["lower"]
    )
    assert list(pd.read_csv(tmp_path / "run/estimates.csv")["upper"]) == pytest.approx(
        list(boot.estimates["upper"])
    )
    assert list(pd.read_csv(tmp_path / "run/summary.csv")["n_failed"]) == [0]
    again = run(*HERONS, "--out", tmp_path / "run")
    assert (again.exit_code, "a different run" in again.stderr) == (2, True)


def test_strata_whose_labels_stay_text(tmp_path):
    counts = {
        "=1+1": [[90, 50, 20], [80, 40], [70]],
        "\x1b[2J": [[0]],
        "[red]": [[60, 50, 30], [70, 40], [65]],
    }
    strata = [triangle(cells, [999] * 3, kind=label) for label, cells in counts.items()]
    for name, tables in zip(("found", "ringed"), zip(*strata, strict=True), strict=True):
        pd.concat(tables).to_csv(tmp_path / name, index=False)
    arguments = [tmp_path / "found", "--ringed", tmp_path / "ringed", "--by", "kind"]
    result = run(*arguments, "--bootstrap", 200, "--out", tmp_path)
    assert result.exit_code == 0
    assert "\x1b" not in result.output
    assert "[red]" in result.stdout
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert list(summary["kind"][1:]) == ["'=1+1", "[red]"]
    assert list(summary["status"]) == ["no_recoveries", "converged", "converged"]
    body = json.loads(run(*arguments, "--json").stdout)
    assert [line["kind"] for line in body["estimates"]] == ["=1+1"] * 2 + ["[red]"] * 2
    assert body["summary"][0]["loglik"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.csv"], "nowhere.csv cannot be read"),
        ([*GULLS, "--S", "~ frost"], "names 'frost'"),
        ([*GULLS, "--f", "~ year"], "add --model brownie"),
        ([*GULLS, "--model", "petersen"], "--model petersen is unknown"),
        ([*GULLS, "--model", "cjs"], "is read as encounter histories"),
        ([*GULLS, "--fix", "r[age=0]"], "cannot be read"),
        ([*GULLS, "--fix", "r=0.1", "--fix", "r=0.2"], "twice"),
        ([*GULLS, "--bootstrap", 0], "number of replicates"),
        ([*GULLS, "--out", GULLS[0]], "cannot be written"),
    ],
)
def test_bad_input_exits_2_with_one_message(arguments, words):
    result = run(*arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


def test_from_records_to_estimates_and_to_mark(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records, ringed, _ = scheme.scheme()
    scheme.plain(records).rename(columns={"ring": "No"}).to_csv("birds.csv", index=False)

    def command(text):
        return CliRunner().invoke(app, shlex.split(text), catch_exceptions=False)

    options = "--column ring=No --code cause:hunt=shot --year-start 06-01 --window 06-01:08-31"
    counted = command(f"tabulate birds.csv {options} --last-year 2008 --out counts")
    assert counted.stdout.split()[:4] == [
        f"{len(records):,}",
        "records",
        f"{ringed.total():,}",
        "ringing",
    ]
    assert set(pd.read_csv("counts/recoveries.csv")["cause"]) == {"hunt", "other"}
    body = json.loads(command("fit counts --by species --S '~ 1' --json").stdout)
    for line, truth in zip(body["estimates"], [0.6, 0.25] * 2, strict=True):
        assert abs(line["estimate"] - truth) < 3 * line["se"]
    assert "ringed.csv was not read" in command("fit counts/recoveries.csv").stderr

    assert command("export counts --only species=1320 --out one.inp").exit_code == 0
    again = json.loads(command("fit one.inp --json").stdout)
    assert again["loglik"] == pytest.approx(body["summary"][0]["loglik"], abs=1e-6)
    for wrong in ("--code shot=1", "--column ring", "--window 06-01"):
        assert command(f"tabulate birds.csv {wrong} --out other").exit_code == 2


def test_a_fit_that_did_not_converge_exits_1(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 0)
    result = run(*GULLS, "--json", "--bootstrap", 200)
    assert (result.exit_code, json.loads(result.stdout)["loglik"]) == (1, None)


def test_help_imports_no_jax():
    command = [sys.executable, "-X", "importtime", "-m", "jaxring", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--bootstrap" in result.stdout
    assert not {"jax", "pandas"} & set(result.stderr.split())


def body_of(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_inference_from_the_command_line():
    options = [
        "--intervals",
        "profile",
        "--c-hat",
        "fletcher",
        "--goodness-of-fit",
        100,
        "--seed",
        1,
    ]
    asked = ["--derive", "survival_to(2)", "--predict", "trend=3"]
    body = body_of("fit", "mallards", "--S", "~ age + trend", "--r", "~ age", *options, *asked)
    test = quietly(jr.goodness_of_fit, mallards("~ age + trend"), 100, seed=1)
    direct = mallards("~ age + trend", c_hat=test.c_hat["fletcher"])
    assert (body["c_hat"], body["p_value"]) == pytest.approx((direct.c_hat, test.p_value))
    assert [line["lower"] for line in body["estimates"]] == pytest.approx(
        list(jr.profile(direct).estimates["lower"])
    )
    derived = pd.concat([jr.survival_to(direct, 2), jr.predict(direct, "trend", [3])])
    assert [line["se"] for line in body["derived"]] == pytest.approx(list(derived["se"]))


def test_compare():
    body = body_of(
        "compare", "mallards", "--S", "~ age", "--S", "~ age + trend", "--r", "~ age", "--tests"
    )
    fits = [mallards(), mallards("~ age + trend")]
    assert [line["weight"] for line in body["models"]] == pytest.approx(
        list(quietly(jr.compare, fits).table["weight"])
    )
    assert [line["statistic"] for line in body["tests"]] == pytest.approx(
        [2 * (fits[1].loglik - fits[0].loglik)]
    )


def test_plan():
    assumed = ["--assume", "S=0.6", "--assume", "r=0.1", "--replicates", 20, "--seed", 1]
    body = body_of("plan", TABLES / "mallards/ringed.csv", "--S", "~ age", "--r", "~ age", *assumed)
    assert [line["truth"] for line in body["estimates"]] == pytest.approx([0.6, 0.6, 0.1, 0.1])


@pytest.mark.parametrize("name", jr.datasets.names())
def test_a_data_set_written_out_reads_the_same(name, tmp_path):
    assert CliRunner().invoke(app, ["datasets", name, "--out", str(tmp_path)]).exit_code == 0
    files = {path.stem: path for path in tmp_path.iterdir()}
    others = {role: files.pop(role, None) for role in ("ringed", "live")}
    assert behind(jr.read(*files.values(), **others)).digest() == behind(load(name)).digest()


@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_help_has_an_example(name):
    assert (
        f"  jaxring {name} " in CliRunner().invoke(app, [name, "--help"]).stdout.split("Example")[1]
    )


def test_the_cache_is_used_only_if_it_is_private(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = private_folder()
    assert (folder.parent.parent, folder.stat().st_mode & 0o777) == (tmp_path.resolve(), 0o700)
    for opened in (folder, folder.parent):
        opened.chmod(0o777)
        assert private_folder() is None
        opened.chmod(0o700)
    folder.rmdir()
    folder.symlink_to(tmp_path)
    assert private_folder() is None


def without_settings_of_jax():
    return {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}


def test_a_second_process_compiles_nothing(tmp_path):
    command = [sys.executable, "-m", "jaxring", "fit", "gulls", "--json"]
    environment = without_settings_of_jax() | {"XDG_CACHE_HOME": str(tmp_path)}

    def once():
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
        return (
            done.stdout,
            done.stderr,
            {file: file.stat().st_mtime for file in tmp_path.rglob("*-cache")},
        )

    first = once()
    assert first[2]
    assert once() == first


def test_the_library_can_use_the_cache_after_jax_has_compiled(tmp_path):
    code = """
import jax, jaxring as jr
jax.jit(lambda x: x + 1)(1.0)
folder = jr.use_cache()
assert not list(folder.glob("*-cache")) and jr.use_cache() == folder
jax.jit(lambda x: x + 2)(1.0)
"""
    environment = without_settings_of_jax() | {"XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert len(list(tmp_path.rglob("*-cache"))) == 1


def test_options_that_undo_each_other_do_not_pass_silently():
    assert "only '~ 1' is used" in run("gulls", "--S", "~ age", "--S", "~ 1").stderr
    assert run("gulls", "--c-hat", "median", "--goodness-of-fit", 0).exit_code == 2


def test_formula_sets_any_parameter_of_any_family():
    assert run(*GULLS, "--formula", "S ~ age").stdout == run(*GULLS, "--S", "~ age").stdout
    snails = run("snails", "--formula", "beta~ start", "--formula", " alpha ~ 1", "--json")
    assert json.loads(snails.stdout)["model"] == "RelativeMortality(beta='~ start', alpha='~ 1')"
    both = run(*GULLS, "--S", "~ 1", "--formula", "S ~ age")
    assert "given 2 times, and only '~ age' is used" in both.stderr


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ age", "Write a parameter, a ~ and its terms"),
        ("S = age", "Write a parameter, a ~ and its terms"),
        ("Z ~ age", "has formulas for S and r, and none for Z. Leave that out."),
        ("f ~ age", "or add --model brownie or pradel or collars"),
        ("link ~ age", "none for link. Leave that out."),
    ],
)
def test_a_formula_that_cannot_be_used(formula, words):
    result = run(*GULLS, "--formula", formula)
    assert (result.exit_code, words in result.stderr) == (2, True), result.stderr


def test_compare_takes_formula_as_candidates():
    words = ["compare", "gulls", "--S", "~ 1", "--formula", "S ~ age", "--json"]
    models = json.loads(CliRunner().invoke(app, words).stdout)["models"]
    assert [model["rank"] for model in models] == [3, 2]
