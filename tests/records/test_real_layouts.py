"""Small files that are laid out as real ones are, and real files, each with its right counts."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import typer
import xlwt
from typer.testing import CliRunner

import jaxring as jr
from jaxring.cli.main import app
from jaxring.cli.windows import with_files_expanded
from jaxring.facade import behind
from tests.support import fit, outside, quietly, row

CASES = Path(__file__).parents[1] / "cases"
STORED = Path(__file__).parents[1] / "stored"
AUGUST, JUNE = {"year_start": "08-01"}, {"year_start": "06-01"}


def tabulate(case, **options):
    files = sorted((CASES / case).iterdir()) if isinstance(case, str) else case
    return quietly(jr.tabulate, files, **options)


def by(table, *columns):
    table = table[table.iloc[:, -1] > 0]
    return (
        table.groupby([*columns] if columns[1:] else columns[0])[table.columns[-1]].sum().to_dict()
    )


def command(*words):
    result = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.mark.parametrize(
    ("case", "options", "ringed", "deaths", "left_out"),
    [
        ("bbl-date-unknown", AUGUST, {2000: 10}, [2000], {"vague_date": 2}),
        ("bbl-day-45", AUGUST, {2000: 10}, [2000, 2001], {}),
        ("bbl-extra-info", AUGUST, {2000: 5}, [2000], {"unusual_release": 7}),
        ("bbl-seasons", AUGUST, {2000: 10}, [2002, 2003], {"vague_date": 1}),
        ("demon-recipe", {}, {2021: 4, 2022: 2}, [2022], {"seen_alive": 2}),
        ("euring-first-winter", {}, {2001: 10}, [2001, 2001], {}),
        ("euring-ringed-not-released", JUNE, {2001: 7}, [2001], {"unusual_release": 4}),
        ("euring-short-line", JUNE, {2001: 7}, [2001, 2001], {}),
        ("euring-table-with-header", {}, {2001: 3, 2002: 2}, [2001, 2002], {}),
        ("gamebirds-second-band", AUGUST, {2000: 50}, [2000, 2001, 2002, 2006], {"duplicate": 1}),
        ("gamebirds-window", {"window": ("07-01", "09-15")}, {1958: 100}, [1958] * 4, {}),
        ("one-row-per-bird", {}, {2001: 3, 2002: 3}, [2001, 2002, 2002], {}),
        ("ringing-list-without-condition", {}, {2001: 3, 2002: 3}, [2001, 2002], {"seen_alive": 1}),
        ("parquet-time-zone", JUNE, {2001: 10}, [2002], {}),
        # The options that give the rules of release 0.2.0.
        ("bbl-extra-info", {"codes": {"mark": {"ring": "9,40,80-89"}}}, {2000: 10}, [2000] * 3, {}),
        (
            "bbl-date-unknown",
            {"codes": {"accuracy": {"sharp": "51-81"}, "cause": {"other": 56}}},
            *({2000: 10}, [2000, 2003, 2004], {}),
        ),
        (
            "euring-ringed-not-released",
            {"codes": {"health": {"normal": "4-6"}}},
            *({2001: 10}, [2001, 2001], {}),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_right_counts(case, options, ringed, deaths, left_out):
    result = tabulate(case, **options)
    assert by(result.ringed, "ring_year") == ringed
    assert sorted(result.recoveries["recovery_year"].repeat(result.recoveries["count"])) == deaths
    assert result.excluded["reason"].value_counts().to_dict() == left_out


def test_the_laboratorys_older_encounters():
    deaths = {
        ("male", "young", 2001, 2001, "other"): 1,
        ("female", "young", 2001, 2002, "other"): 1,
        ("female", "adult", 2001, 2003, "other"): 1,
    }
    columns = ("sex", "ring_age", "ring_year", "recovery_year", "cause")
    result = tabulate("bbl-legacy-layout")
    assert (result.ringed, by(result.recoveries, *columns)) == (None, deaths)
    assert list(result.excluded["reason"]) == [
        *("seen_alive", "vague_date", "seen_alive", "unusual_release", "ring_only")
    ]
    # One death is dated only by its postmark.
    with_postmark = tabulate("bbl-legacy-layout", codes={"accuracy": {"sharp": "51-81"}})
    assert by(with_postmark.recoveries, *columns) == deaths | {
        ("male", "young", 2002, 2002, "shot"): 1
    }
    with pytest.raises(jr.InputError, match="learnt at recovery"):
        tabulate("bbl-legacy-layout", groups=["encounter_month"])


@pytest.mark.parametrize("year_start", [None, "mean", "07-01"])
def test_a_first_winter_is_young_on_both_sides_of_the_new_year(year_start, tmp_path):
    assert by(tabulate("euring-first-winter", year_start=year_start).ringed, "ring_age") == {
        "young": 10
    }
    text = (CASES / "euring-first-winter/records.txt").read_text()
    for old, new, ringed in (
        ("|5|5|", "|4|4|", {"young": 5}),
        ("15012002", "15072002", {"adult": 5, "young": 5}),
    ):
        (tmp_path / "birds").write_text(text.replace(old, new))
        result = tabulate([tmp_path / "birds"], year_start=year_start)
        assert by(result.ringed, "ring_age") == ringed
    old_rule = tabulate("euring-first-winter", codes={"age": {"adult": "4,5"}})
    assert by(old_rule.ringed, "ring_age") == {"adult": 5, "young": 5}


def test_what_was_learnt_at_recovery_makes_no_group(tmp_path):
    result = tabulate("euring-sex-from-recovery")
    assert by(result.ringed, "sex") == {"unknown": 10}
    assert any("ringer's sex" in message for message in result.messages)
    concluded = tabulate("euring-sex-from-recovery", columns={"sex": "sex_concluded"})
    assert by(concluded.ringed, "sex") == {"female": 1, "male": 1, "unknown": 8}

    lines = (CASES / "euring-sex-from-recovery/records.txt").read_text().splitlines(keepends=True)
    lines[0] = lines[0].replace("|1|1|U", "|2|4|U")
    lines[1] = lines[1].replace("15150|15150", "15150|15230")
    (tmp_path / "birds").write_text(
        "".join(lines).replace("00002|0|4|ZZ|15150|15150", "00002|0|4|ZZ|15230|15230")
    )
    result = tabulate([tmp_path / "birds"])
    assert by(result.ringed, "species", "ring_age") == {("15150", "young"): 9}
    # A scheme that concludes the sex of all its birds has not learnt it from their recoveries.
    (tmp_path / "birds").write_text("".join(lines).replace("|U|U|U|1|1|", "|U|U|M|1|1|"))
    assert "unknown" not in by(tabulate([tmp_path / "birds"]).ringed, "sex")


def test_a_sex_that_only_recovered_birds_have_in_a_plain_table():
    birds = pd.DataFrame({"ring": range(1, 201), "ring_date": "2001-06-15", "age": "young"})
    birds.loc[:19, ["recovery_date", "sex"]] = ["2002-05-01", "F"]
    result = tabulate([birds])
    assert (by(result.ringed, "sex"), by(result.recoveries, "sex")) == (
        {"unknown": 200},
        {"unknown": 20},
    )
    birds.loc[:39, "sex"] = "F"
    assert any("do not fit by sex" in message for message in tabulate([birds]).messages)


def test_species_are_not_pooled_but_their_subspecies_are(tmp_path):
    result = tabulate("euring-species-pooled")
    assert by(result.ringed, "species") == dict.fromkeys(["05921", "05926", "10141", "10145"], 3)
    assert by(result.recoveries, "species") == {"05926": 1, "10145": 1}
    text = (CASES / "euring-species-pooled/records.txt").read_text()
    # A rock pipit that was ringed as a subspecies, and a gull that was found as any of its group.
    text = text.replace("1|ZZ|10145|10145", "1|ZZ|10142|10142").replace(
        "4|ZZ|05926|05926", "4|ZZ|05920|05920"
    )
    (tmp_path / "birds").write_text(text)
    assert tabulate([tmp_path / "birds"]).recoveries.equals(result.recoveries)


@pytest.mark.parametrize(
    "options",
    [
        {"window": ("07-01", "09-14")},
        {"window": ("09-12", "12-31")},
        {"window": ("09-18", "12-31")},
        {"year_start": "09-08"},
        {"year_start": "09-22"},
    ],
)
@pytest.mark.parametrize("day_codes", [[0, 0, 0, 0], [1, 2, 4, 5]])
def test_a_summary_and_its_recoveries_are_in_or_out_together(options, day_codes):
    recoveries = pd.read_csv(CASES / "gamebirds-window/recoveries.csv")
    bandings = pd.read_csv(CASES / "gamebirds-window/bandings.csv").loc[[0] * 5]
    bandings = bandings.assign(**{"B Day Code": [*day_codes, 1], "B Month": [9, 9, 9, 9, 8]})
    bandings = pd.concat([bandings, bandings[-1:].assign(**{"B Month": 11})])
    result = tabulate(
        [recoveries, bandings.assign(**{"Count of Birds": [100] * 4 + [1, 1]})], **options
    )
    hundreds = {year: birds // 100 for year, birds in by(result.ringed, "ring_year").items()}
    assert by(result.recoveries, "ring_year") == {year: n for year, n in hundreds.items() if n}


def test_second_bands_that_cannot_be_joined_are_mentioned():
    recoveries = pd.read_csv(CASES / "gamebirds-second-band/recoveries.csv")
    with_commas = recoveries.assign(Band=recoveries["Band"].map("{:,}".format))
    assert tabulate([with_commas]).recoveries["count"].sum() == 4
    assert "counts twice" in tabulate([recoveries.drop(columns="other_bands")]).messages[0]


def test_given_totals_may_count_birds_that_a_filter_drops():
    totals = pd.DataFrame({"ring_year": [2011, 2012], "ringed": 160})
    result = tabulate("ringed-just-before-year-start", ringed=totals, window=("06-01", "08-31"))
    assert any("50% of the deaths. Unless the totals" in message for message in result.messages)


def test_a_year_that_starts_inside_the_season():
    options = {"window": ("05-01", "08-31")}
    result = tabulate("ringed-just-before-year-start", **options)
    assert by(result.ringed, "ring_year") == {2011: 16, 2012: 16}
    assert list(result.recoveries["count"]) == [3, 1, 3, 1]
    cut = tabulate("ringed-just-before-year-start", **options, **JUNE)
    assert any("6 birds were ringed" in note and "05-01" in note for note in cut.messages)


def test_lists_under_any_headings(tmp_path):
    found, ringed = (
        pd.read_csv(path) for path in sorted((CASES / "ringing-list-without-condition").iterdir())
    )
    right = tabulate([found, ringed]).recoveries
    found.set_axis(["Nr", "Gefunden", "Zustand"], axis=1).to_csv(tmp_path / "a", index=False)
    ringed.set_axis(["Ring", "Beringt", "Alter"], axis=1).to_csv(tmp_path / "b", index=False)
    names = ["ring=Nr", "date=Gefunden", "date=Beringt", "condition=Zustand", "age=Alter"]
    codes = ["condition:dead=1-3", "condition:alive=4-9", "age:young=1", "age:adult=8"]
    options = [f"--column={name}" for name in names] + [f"--code={code}" for code in codes]
    command("tabulate", tmp_path / "a", tmp_path / "b", *options, "--out", tmp_path / "counts")
    assert (
        pd.read_csv(tmp_path / "counts/recoveries.csv").to_numpy().tolist()
        == right.to_numpy().tolist()
    )
    # A bird that is seen alive, and is not in the list of ringings, was not ringed then.
    assert list(tabulate([found, ringed.drop(index=3)]).excluded["reason"]) == ["no_ringing"]
    unclear = [table.set_axis(["ring", "date", "x"], axis=1) for table in (found, ringed)]
    with pytest.raises(jr.InputError, match="--column ring_date=NAME, --column recovery_date=NAME"):
        tabulate(unclear)


@pytest.mark.parametrize("never", ["", "0000-00-00", ".", "\\N", "9999-12-31"])
def test_a_row_for_each_bird_in_other_forms(never):
    table = pd.read_csv(CASES / "one-row-per-bird/birds.csv")
    right, found = tabulate([table]), table.dropna().assign(age="adult", event="recovery")
    parts = {
        f"{kind}_{part}": getattr(pd.to_datetime(table[f"{kind}_date"]).dt, part)
        for kind in ("ringing", "recovery")
        for part in ("year", "month", "day")
    }
    events = table.drop(columns="recovery_date").rename(columns={"ringing_date": "date"})
    for tables in (
        [table.fillna(never)],
        [table[["ring", "age"]].assign(**parts)],
        [table.drop(index=[1, 4]).fillna(never), table.loc[[1, 4]].drop(columns="recovery_date")],
        # The age in a list of recoveries may be that at death.
        [found, events.assign(condition="alive")],
    ):
        result = tabulate(tables)
        assert result.ringed.equals(right.ringed)
        assert result.recoveries.equals(right.recoveries)


def test_a_column_that_only_the_recoveries_have_parts_no_bird_from_its_death():
    files = sorted((CASES / "gamebirds-window").iterdir())
    bandings, recoveries = map(pd.read_csv, files)
    result = tabulate(
        [bandings.drop(columns=["Add Info", "Sex"]), recoveries.assign(**{"Add Info": 3})]
    )
    assert (result.ringed["ringed"].sum(), result.recoveries["count"].sum()) == (100, 4)
    assert any("'Add Info', so it is not used" in message for message in result.messages)
    with pytest.raises(jr.InputError, match="given 2 times"):
        tabulate([*files, files[0]])


def test_encounters_that_quote_their_ringing_are_not_taken_for_ringings():
    table = (
        pd.read_csv(CASES / "one-row-per-bird/birds.csv")
        .dropna()
        .assign(condition=["dead", "alive", "dead"])
    )
    with pytest.raises(jr.InputError, match="name the two dates ring_date and recovery_date"):
        tabulate([table.rename(columns={"recovery_date": "date"})])
    assert tabulate([table]).recoveries["count"].sum() == 2


def test_a_second_ring_in_a_plain_table_and_a_scheme_with_accents():
    rows = [
        ("A1", "", "2001-06-15", "alive", "Hiddens\u00e9e"),
        ("B7", "A1", "2001-06-15", "alive", "Hiddens\u00e9e"),
        ("B7", "", "2003-01-15", "dead", "HIDDENSE\u0301E"),
        ("A1", "", "2003-01-16", "dead", "Hiddens\u00e9e"),
    ]
    table = pd.DataFrame(rows, columns=["ring", "other_ring", "date", "condition", "scheme"])
    result = tabulate([table], extract=False)
    assert (by(result.ringed, "ring_year"), by(result.recoveries, "recovery_year")) == (
        {2001: 1},
        {2002: 1},
    )
    assert not any("left out" in message for message in result.messages)


def test_neither_a_folders_name_nor_the_time_zone_matters(tmp_path):
    folder = shutil.copytree(CASES / "parquet-folder-name", tmp_path / "date=2024-05-01")
    assert by(tabulate([folder / "records.parquet"], **JUNE).ringed, "ring_year") == {
        2001: 5,
        2002: 5,
    }
    words = ["tabulate", CASES / "parquet-time-zone/records.parquet", "--year-start", "06-01"]
    subprocess.run(
        [sys.executable, "-m", "jaxring", *words, "--out", tmp_path / "counts"],
        env=os.environ | {"TZ": "America/New_York"},
        check=True,
        capture_output=True,
    )
    assert by(pd.read_csv(tmp_path / "counts/ringed.csv"), "ring_year") == {2001: 10}


M_ARRAY = pd.read_csv(CASES / "marray-unnamed-last-column/marray.csv", index_col=0)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (range(1, 6), [f"X{number}" for number in range(1, 7)]),
        (range(1, 6), [f"V{number}" for number in range(1, 7)]),
        (range(5), range(6)),
        (range(1, 6), range(6)),
        (range(2001, 2006), range(2001, 2007)),
        (range(2001, 2006), [f"X{number}" for number in range(1, 7)]),
        ([f"Y{number}" for number in range(1, 6)], ["Y2", "Y3", "Y4", "Y5", "Y6", "never"]),
        (range(2001, 2006), [*range(2002, 2007), "never recovered"]),
        (None, [f"V{number}" for number in range(1, 7)]),
    ],
)
def test_m_arrays(rows, columns, tmp_path):
    table = M_ARRAY.set_axis(columns, axis=1).set_axis(rows or range(5))
    table.to_csv(tmp_path / "marray.csv", index=rows is not None)
    data = quietly(jr.read, tmp_path / "marray.csv")
    assert (list(data.ringed["ringed"]), data.last_year) == (
        [500] * 5,
        data.ringed["ring_year"].max(),
    )
    result = fit(jr.Seber(), data)
    assert list(result.estimates["estimate"]) == pytest.approx([0.50016, 0.16076], abs=1e-5)


def test_a_small_m_array_with_its_years_as_the_index():
    counts = [[4, 2, 1, 0, 13], [0, 0, 4, 2, 14], [0, 0, 0, 3, 17]]
    data = quietly(
        jr.read,
        pd.DataFrame(counts, [2001, 2003, 2004], range(2001, 2006)).rename(columns={2005: "never"}),
    )
    assert data.ringed[["ring_year", "ringed"]].to_numpy().tolist() == [
        [2001, 20],
        [2003, 20],
        [2004, 20],
    ]
    counts = [[4, 2, 1, 0, 13], [0, 3, 2, 1, 14], [0, 0, 2, 1, 17], [0, 0, 0, 2, 18]]
    assert list(quietly(jr.read, pd.DataFrame(counts)).ringed["ringed"]) == [20] * 4


def test_unclear_m_arrays_are_refused():
    later = M_ARRAY.set_axis([*range(2002, 2007), "ringed"], axis=1).set_axis(range(2001, 2006))
    with pytest.raises(jr.InputError, match="columns start a year after the rows"):
        jr.read(later.rename_axis("ring_year"))
    with pytest.raises(jr.InputError, match="head it 'never recovered'"):
        jr.read(M_ARRAY.assign(X6=50).rename_axis("ring_year"))


def test_the_files_of_rmark(tmp_path):
    quoted = fit(jr.Seber(), jr.read(CASES / "rmark-quoted-histories/histories.csv"))
    assert list(quoted.estimates["estimate"]) == pytest.approx([0.63183, 0.20194], abs=1e-5)
    with pytest.warns(
        jr.JaxringWarning, match="whole years, with 0 for young, and not as a scheme"
    ):
        jr.read(CASES / "rmark-age-codes/histories.csv")
    path = CASES / "rmark-written-inp/mark001.inp"
    written = fit(jr.Brownie(f="~ year"), quietly(jr.read, path))
    assert list(written.estimates["estimate"]) == pytest.approx([0.5, 0.16, 0.2], abs=1e-5)
    for old, new, words in (
        ("Brownie", "Known", "of the type Known"),
        ("1 1 ;", "1 2 ;", "interval"),
    ):
        (tmp_path / "other").write_text(path.read_text().replace(old, new))
        with pytest.raises(jr.InputError, match=words):
            jr.read(tmp_path / "other")


def test_a_frequency_of_zero_makes_no_group():
    path = CASES / "mark-zero-frequency/birds.inp"
    with pytest.raises(jr.InputError, match="--groups"):
        jr.read(path)
    data = quietly(jr.read, path, groups=1)
    assert (list(data.recoveries["count"]), list(data.ringed["ringed"])) == ([11, 4, 5], [185, 100])


def as_ods(path):
    def cell(value):
        if value is None:
            return (
                '<table:table-cell table:formula="of:=1/0" office:value-type="string" '
                'office:string-value="" calcext:value-type="error"/>'
            )
        return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, cells))}</table:table-row>" for cells in SHEET
    )
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "calcext"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="a">{rows}</table:table>'
            "</office:document-content>",
        )


def as_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for number, cells in enumerate(SHEET):
        for column, value in enumerate(cells, 2):
            if value is None:
                sheet.row(number).set_cell_error(column, "#DIV/0!")
            else:
                sheet.write(number, column, value)
    book.save(path)


def as_uncalculated_xlsx(path):
    book = openpyxl.Workbook()
    for cells in SHEET:
        book.active.append(["=2+3" if value is None else value for value in cells])
    book.save(path)


SHEET = [["ring_year", "ringed", 2001, 2002], [2001, 500, 20, None], [2002, 400, 0, 18]]


@pytest.mark.parametrize("save", [as_ods, as_xls, as_uncalculated_xlsx, None])
def test_a_failed_formula_is_not_zero(save, tmp_path):
    path = tmp_path / "book" if save else CASES / "xlsx-error-cell/triangle.xlsx"
    if save:
        save(path)
    with pytest.raises(jr.InputError, match=r"row 2: the count under '2002' is #.* a formula that"):
        jr.read(path)


def test_on_windows_only_the_names_of_files_are_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "expanduser", lambda word: word.replace("~", "C:/Users/ann", 1))
    for name in ("a.txt", "b.txt"):
        (tmp_path / name).touch()
    commands = typer.main.get_group(app).commands
    words = ["fit", "mallards", "--S", "~ age", "--json", "--r", "~1", "--by", "*", "--out"]
    assert with_files_expanded([*words, "~/x"], commands) == [*words, "C:/Users/ann/x"]
    assert with_files_expanded(["tabulate", "*.txt"], commands) == ["tabulate", "a.txt", "b.txt"]


def test_the_notes_and_rules_reach_the_fit_the_run_and_the_report(tmp_path):
    counts = tabulate("ringed-just-before-year-start", out=tmp_path / "counts", **JUNE)
    (note,) = [message for message in counts.messages if "6 birds" in message]
    assert json.loads((tmp_path / "counts/counts.json").read_text())["rules"] == counts.rules
    tables = (tmp_path / "counts/recoveries.csv", tmp_path / "counts/ringed.csv")
    for data in (counts.data, jr.read(tmp_path / "counts"), jr.read(*tables)):
        with pytest.warns(jr.JaxringWarning) as raised:
            result = jr.fit(jr.Seber(), data)
        assert note in result.messages
        assert note in [str(warning.message) for warning in raised]
    options = ["--out", tmp_path / "run", "--report", tmp_path / "a.html", "--json"]
    printed = command("fit", tmp_path / "counts", *options)
    assert (printed.stderr.count(note), note in json.loads(printed.stdout)["messages"]) == (1, True)
    stored = " ".join(jr.load(tmp_path / "run").manifest["input_in_words"])
    for text in (stored, (tmp_path / "a.html").read_text()):
        assert (text.count("6 birds were ringed"), text.count("Years start on 06-01")) == (1, 1)

    tables[0].write_text(tables[0].read_text().replace(",3\n", ",2\n"))
    assert "changed since" in fit(jr.Seber(), jr.read(tmp_path / "counts")).messages[0]
    (tmp_path / "counts/counts.json").write_text("{")
    with pytest.raises(jr.InputError, match=r"counts\.json is damaged"):
        jr.read(tmp_path / "counts")


@pytest.mark.parametrize(("version", "notes"), [(1, 0), (2, 3), (3, 3)])
def test_counts_stored_by_each_format_version_open_whole(version, notes):
    data = jr.read(STORED / f"counts-{version}")
    assert repr(data).startswith("8 recoveries of 32 ringed")
    assert (data.last_year, len(behind(data).record_notes)) == (2015, notes)


def test_stored_histories_open_whole():
    data = jr.read_histories(STORED / "counts-2-histories")
    assert repr(data).startswith("3 birds in histories of 2001-2003, 2 of them met again")
    assert data.table[["mass", "ch"]].to_numpy().tolist() == [
        [22.0, "001010"],
        [19.0, "100000"],
        [20.5, "101001"],
    ]


def test_the_brant(tmp_path):
    files = [outside(f"bbl/brant_{name}.csv") for name in ("bandings", "recoveries")]
    counts = tabulate(files, window=("07-01", "08-31"), last_year=2019)
    ringed, found = (
        by(table.query("ring_age == 'adult'"), "ring_year")
        for table in (counts.ringed, counts.recoveries)
    )
    assert all(0.19 < found[year] / ringed[year] < 0.28 for year in range(2003, 2013))


@pytest.mark.parametrize(
    ("names", "adults"),
    [
        (("bbl/brant_bandings.csv", "bbl/brant_recoveries.csv"), (0.77, 0.81)),
        (("gyrfalcons/Gyrs_ringed.csv", "gyrfalcons/Gyrs_recovered.csv"), (0.7, 0.85)),
    ],
)
def test_real_files_reach_a_report_in_two_commands(names, adults, tmp_path):
    command("tabulate", *map(outside, names), "--out", tmp_path / "counts")
    options = ["--bootstrap", 50, "--out", tmp_path / "run", "--report", tmp_path / "a.html"]
    command("fit", tmp_path / "counts", "--S", "~ age", *options)
    adult = row(jr.load(tmp_path / "run"), "S", age=1)
    assert adults[0] < adult["estimate"] < adults[1]
    assert "too vague" in (tmp_path / "a.html").read_text()


def test_other_real_layouts():
    kestrels = tabulate([outside("bbl/kestrel_encounters.csv")])
    assert (kestrels.ringed, kestrels.summary["records"].sum()) == (None, 5499)
    peregrines = fit(jr.Seber(), quietly(jr.read, outside("m-arrays/peregrines.csv")))
    assert row(peregrines, "S")["estimate"] == pytest.approx(0.72931, abs=1e-5)
    tags = fit(jr.Brownie(f="~ year"), quietly(jr.read, outside("mark/rmark_run.inp")))
    assert (row(tags, "S")["estimate"], -2 * tags.loglik) == pytest.approx((0.320041, 19490.354))
