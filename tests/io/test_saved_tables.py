"""Count tables as people save them, and the input files of MARK."""

import gzip
import io

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxring as jr
from tests.records.test_tabulating import damage
from tests.support import fit, load, outside, quietly, row

CELLS = [[2001, 2001, 9], [2001, 2002, 5], [2001, 2003, 1], [2002, 2002, 8], [2002, 2003, 4]]
TIDY = pd.DataFrame(CELLS, columns=["ring_year", "recovery_year", "count"])
WIDE = "Year ringed,No. ringed,2001,2002,2003,2004\n2001,100,9,5,1,0\n2002,120,-,8,4,0\n"
HISTORIES = (
    "10000000 85;\n11000000 9;\n10010000 5;\n10000100 1;\n"
    "00100000 108;\n00110000 8; /* a\nnote */ 00100100 4;\n"
)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_read(content, ringed=None, **options):
        (tmp_path / "birds").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return quietly(jr.read, "birds", ringed, **options)

    return write_and_read


def cells(data):
    return data.recoveries[["ring_year", "recovery_year", "count"]].to_numpy().tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for line in rows:
            sheet.append(line)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace(",", ";").replace("-", "\u2013").encode("cp1252"),
        WIDE.replace(",", "\t").replace("-", ""),
        WIDE.replace("Year ringed", "").replace(",200", ",X200"),
        "Coots\n,,Year of recovery\n" + WIDE + "\nTotal,220,9,13,5,0\n",
        "Year,Ringed,Recovered in\n,,2001,2002,2003,2004\n" + WIDE.split("\n", 1)[1],
        "Cohort,Banded,1,2,3,4,Total\n2001,100,9,5,1,0,15\n2002,120,8,4,0,,12\n,220,17,9,1,0,27\n",
        "ring_year,0,1,2,3,never recovered\n2001,9,5,1,0,85\n2002,8,4,0,,108\n",
        "Year,ringed,2001-02,2002-03,2003-04,2004-05\n2001/02,100,9,5,1,0\n2002/03,120,0,8,4,0\n",
        WIDE.replace("2001,2002,2003,2004", "01,02,03,04"),
        WIDE.replace("2001,2002,2003,2004", "99,00,01,02,03,04")
        .replace("0,9", "0,,,9")
        .replace("-", ",,"),
        "Year,Number,Found in,,,\nringed,ringed,2001,2002,2003,2004\n" + WIDE.split("\n", 1)[1],
        '"","year","ringed","X2001","X2002","X2003","X2004"\n"1",2001,100,9,5,1,0\n"2",2002,120,NA,8,4,0',
        gzip.compress(WIDE.encode()),
        workbook(a=[["Coots"], [], *(line.split(",") for line in WIDE.splitlines())], b=[["x"]]),
    ],
    ids=lambda _: "",
)
def test_triangles(read, content):
    data = read(content)
    assert (cells(data), list(data.ringed["ringed"]), data.last_year) == (CELLS, [100, 120], 2004)


def test_the_herons_as_printed(read):
    herons = jr.datasets.tables("herons")["recoveries"]
    wide = herons.assign(age=herons["recovery_year"] - herons["ring_year"] + 1).pivot(
        index="ring_year", columns="age", values="count"
    )
    wide.loc[1964, 13] = 0  # The paper's surplus zero.
    for data in (quietly(jr.read, wide), read(wide.to_csv()), read(wide.fillna(0).to_csv())):
        assert (cells(data), data.last_year) == (cells(load("herons")), 1975)


def test_years_numbered_from_one_go_by_the_shape(read):
    expected = [[1, 1, 9], [1, 2, 5], [2, 2, 8]]
    for rows in ("1,9,5\n2,,8\n", "1,9,5\n2,0,8\n", "1,9,5\n2,8,\n", "1,9,5\n2,8,0\n"):
        assert cells(read("ring_year,1,2\n" + rows)) == expected


def test_empty_years_in_a_triangle(read, tmp_path):
    assert list(read(WIDE + "2003,-,-,-,-,-").ringed["ringed"]) == [100, 120, 0]
    (tmp_path / "wide").write_text(WIDE.replace(",0\n", ",-\n").replace("-,8", "0,8"))
    with pytest.warns(jr.JaxringWarning, match="columns after 2003 are empty"):
        assert jr.read("wide").last_year == 2003


def test_tables_from_r_and_other_headings_for_numbers_ringed(read):
    ringed = pd.DataFrame({"Year ringed": [2001, 2002], "Number ringed": [100, 120]})
    text = '"ring_year" "recovery_year" "count"\n"1" 2001 2001 9\n"2" 2001 2002 5\n'
    data = read(text, ringed)
    assert (cells(data), list(data.ringed["ringed"])) == (CELLS[:2], [100, 120])


def test_tidy_tables_in_other_files(read, tmp_path):
    duckdb.from_df(TIDY).write_parquet(str(tmp_path / "table"))
    assert cells(read((tmp_path / "table").read_bytes())) == CELLS
    book = workbook(
        Recoveries=[["Ring year", "Recovery year", "Count"], *CELLS, ["Total", None, 27]],
        Ringed=[["ring_year", "ringed"], [2001, 100.125], [2002, 120]],
    )
    data = read(book, "birds")
    assert (cells(data), list(data.ringed["ringed"])) == (CELLS, [100.125, 120])


@pytest.mark.parametrize(
    "totals", ["Total,,27", ",,27", "2001 Total,,15\n2002,Total,12\nGrand total,,27", "Sum:,,"]
)
def test_totals_are_not_counted_again(read, totals):
    assert cells(read(TIDY.to_csv(index=False) + totals)) == CELLS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            WIDE + "Total,220,9,14,5,0",
            r"line 4: .* of 14 under '2002', but the counts add up to 13",
        ),
        (WIDE.replace("-,8,4,0", "8,4,0,"), r"line 3: a recovery in 2001 comes before"),
        (WIDE.replace("No. ringed", "N"), r"the column 'N' holds numbers"),
        (WIDE.replace("2004", "2004+"), r"the column '2004\+' holds numbers"),
        (WIDE.replace(",5,", ",five,"), r"line 2: the count under '2002' is 'five'"),
        (WIDE.replace("\n2002", "\n19877"), r"line 3: Year ringed is '19877'"),
        ("ring_year,1,2,3\n1,9,5,1\n2,0,8,0\n", r"could be years of the study or years since"),
        (workbook(a=[["ring_year", "x"]], b=[["ring_year", "y"]]), r"sheet named 'recoveries'"),
        (HISTORIES.replace("10010000", "10100000"), r"line 3: .* live recaptures"),
        (HISTORIES.replace("10010000", "10010100"), r"line 3: .* two deaths"),
        (HISTORIES.replace("10010000", "01100000"), r"line 3: .* no ringing before"),
        (HISTORIES.replace(" 5", " -5"), r"line 3: the frequency '-5' is negative"),
        (HISTORIES.replace(" 5;", " 5"), r"line 3: this history has 3 numbers after it"),
        (HISTORIES.replace(";", " 2;"), r"could be groups or covariates"),
        ("ch,freq\n1000,5\n11,2\n", r"line 3: .* dropped leading zeros"),
    ],
    ids=lambda case: case if isinstance(case, str) and "\n" not in case else "",
)
def test_what_is_unclear_is_refused(read, content, words):
    with pytest.raises(jr.InputError, match=words):
        read(content)


def test_a_stray_cell_does_not_allocate_a_huge_sheet(read):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "ring_year", 1
    book.save(file := io.BytesIO())
    with pytest.raises(jr.InputError, match="stray cell"):
        read(file.getvalue())


def test_encounter_histories(read):
    for text, options in ((HISTORIES, {}), (HISTORIES.replace(";", " 1.5 -2;"), {"groups": 1})):
        data = read(text, first_year=2001, **options)
        assert (cells(data), list(data.ringed["ringed"]), data.last_year) == (
            CELLS,
            [100, 120],
            2004,
        )
    two = read("1000 5 0;\n1100 2 1;\n1000 0 7;", ring_ages=["adult", "young"])
    assert two.ringed.to_numpy().tolist() == [[1, "adult", 1, 7], [2, "young", 1, 8]]
    assert read("1100 2;\n1001 1;").ringed is None


def test_rmarks_table_is_the_mallards():
    data = jr.read(outside("mark/brownie.inp"), first_year=1963)
    assert data.recoveries.equals(load("mallards").recoveries)
    assert data.ringed.equals(load("mallards").ringed)


def test_the_other_real_files():
    ldld = quietly(jr.read, outside("mark/recovery-LDLD.inp"))
    assert list(ldld.ringed["ringed"]) == [2000] * 5
    assert fit(jr.Seber(), ldld).status == "converged"
    adults = fit(jr.Seber("~ year", "~ 1"), quietly(jr.read, outside("mark/brownadt.inp")))
    assert adults.loglik == pytest.approx(-4316.68154, abs=1e-4)
    with pytest.raises(jr.InputError, match=r"line 3: .* live recaptures"):
        jr.read(outside("mark/dipper.inp"))
    with pytest.warns(jr.JaxringWarning, match="fall in their year of ringing"):
        geese = jr.read(outside("mark/cago_brownie.inp"), ring_ages=["adult", "adult"])
    assert row(fit(jr.Seber(), geese), "S")["flag"] == "boundary"


@pytest.mark.parametrize(
    ("name", "ages"), [("mallards", "adult,young"), ("gulls", "young"), ("herons", "young")]
)
def test_an_export_for_mark_reads_back(tmp_path, name, ages):
    data, first = load(name), int(load(name).recoveries["ring_year"].min())
    jr.write_mark(data, tmp_path / "out.inp")
    assert f"--first-year {first} --ring-ages {ages} */" in (tmp_path / "out.inp").read_text()
    again = jr.read(tmp_path / "out.inp", first_year=first, ring_ages=ages)
    assert (sorted(cells(again)), again.last_year) == (sorted(cells(data)), data.last_year)
    assert name == "herons" or sorted(filter(None, again.ringed["ringed"])) == sorted(
        data.ringed["ringed"]
    )
    with pytest.raises(jr.InputError, match="already exists"):
        jr.write_mark(data, tmp_path / "out.inp")


def test_an_export_of_one_stratum_whose_label_stays_in_the_comment(tmp_path):
    data = jr.read(pd.concat([TIDY.assign(site="a*/ 1;"), TIDY.assign(site="b", count=1)]))
    jr.write_mark(data, tmp_path / "out.inp", only={"site": "A*/ 1;"})
    assert (tmp_path / "out.inp").read_text().split("*/")[1:] == [
        "\nrecovery matrix group=1;\n9 5 1;\n8 4;\n0;\n"
    ]


@pytest.mark.parametrize(
    "content",
    [
        TIDY.to_csv(index=False).encode() + b"Total,,27",
        WIDE.encode() + b"Total,220,9,13,5,0",
        HISTORIES.encode(),
        b"recovery matrix group=1;\n9 5 1;\n8 4;\n100 120;",
        b"ch\tfreq\tReleaseAge\n1000\t9\tAdult\n1001\t2\tYoung\n1000\t5\tYoung",
        workbook(a=[list(TIDY), *CELLS]),
    ],
    ids=["tidy", "wide", "histories", "matrix", "RMark", "xlsx"],
)
def test_any_damage_gives_data_or_a_clear_error(read, content):
    rng, errors = np.random.default_rng(1), []
    for _ in range(150):
        lines = content.split(b"\n")
        for number in rng.integers(len(lines), size=2):
            lines[number] = damage(lines[number] or b"x", rng)
        try:
            read(b"\n".join(lines))
        except jr.InputError as error:
            errors.append(str(error))
    assert errors
    assert [error for error in errors if "birds" not in error] == []
