"""Files as people save them, and one clear error for each kind of bad input."""

import pandas as pd
import pytest

import jaxring as jr
from jaxring.facade import behind
from jaxring.families.base import bind_whole
from tests.support import TABLES, load, outside, quietly

RECOVERIES = "ring_year,recovery_year,count\n2001,2001,9\n2001,2002,5\n2002,2002,8\n"
RINGED = "ring_year,ringed\n2001,100\n2002,120\n"
MATRIX = "/* two\nlines */ Recovery Matrix Group=1;\n09 05 01;\n8 4;\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_read(recoveries=RECOVERIES, ringed=RINGED, covariates=None, **options):
        files = {"recoveries": recoveries, "ringed": ringed, "covariates": covariates}
        for name, text in files.items():
            if text is not None:
                (tmp_path / f"{name}.csv").write_bytes(
                    text if isinstance(text, bytes) else text.encode()
                )
                options[name] = f"{name}.csv"
        return jr.read(**options)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        RECOVERIES.encode("utf-8-sig"),
        RECOVERIES.encode("utf-16"),
        RECOVERIES.replace("\n", "\r\n"),
        RECOVERIES.replace("\n", "\r"),
        RECOVERIES.replace(",", "\t"),
        RECOVERIES.replace(",", " ; ").replace("9", "9,0"),
        RECOVERIES.replace("ring_year,recovery_year,count", '"Ring year", Recovery.Year ,COUNT'),
        RECOVERIES.replace("\n", ",\n,,\n"),
        "Coots, 2001-02\n\n" + RECOVERIES,
        RECOVERIES.replace("2001,2001,9", "2001,2001,4\n2001,2001,5\n2002,2001,0"),
        "ring_year,recovery_year\n" + "2001,2001\n" * 9 + "2002,2002\n" * 8 + "2001,2002\n" * 5,
    ],
)
def test_other_spellings_give_the_same_data(read, text):
    cells = quietly(read, text).recoveries[["ring_year", "recovery_year", "count"]]
    assert cells.to_numpy().tolist() == [[2001, 2001, 9], [2001, 2002, 5], [2002, 2002, 8]]


def changed(old, new):
    return {"recoveries": RECOVERIES.replace(old, new)}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (changed(",5", ",-5"), r"recoveries.csv, line 3: count is -5, which is negative. Give"),
        (changed(",5", ","), r"recoveries.csv, line 3: count is missing. Give"),
        (changed(",5", ",NA"), r"line 3: count is missing"),
        (changed(",5", ",five"), r"line 3: count is 'five', which is not a number"),
        (changed(",5", ",inf"), r"line 3: count is 'inf'"),
        (changed(",5", ',"1,234"'), r"line 3: .* could be thousands or a fraction"),
        (changed(",5", ",5,7"), r"line 3: '7' stands under no heading"),
        (changed(",5", ""), r"line 3: there are 2 values for 3 headings"),
        (
            changed(",5", ",95"),
            r"ringed.csv, line 2: 100 birds were ringed in 2001, but recoveries.csv has 104",
        ),
        (
            changed("2002,2002", "2002,2001"),
            r"line 4: a recovery in 2001 comes before its ringing in 2002",
        ),
        (
            changed("2002,2002", "2003,2003"),
            r"line 4: .* ringed.csv has no number ringed for them. Add",
        ),
        (
            changed("2002,2002", "2002,20022"),
            r"line 4: recovery_year is '20022', which is not a year",
        ),
        (changed("2002,2002", "2002,2902"), r"line 4: with the year 2902 .* limit is 300 years"),
        (changed("count", "number"), r"no column 'count', but has 'number'"),
        (
            changed("recovery_year", "recovery_yr"),
            r"no column 'recovery_year'.* Is it 'recovery_yr'",
        ),
        (changed("count", "Ring year"), r"two columns named 'ring_year'"),
        ({"recoveries": "ring_year,recovery_year,count\n"}, r"recoveries.csv holds no recoveries"),
        ({"recoveries": "ring_year,recovery_year,count\n2001,2001,0\n"}, r"holds no recoveries"),
        (
            {"recoveries": RECOVERIES.replace("9", "8") + "Total,,22"},
            r"line 5: .* total, of 22 .* add up to 21",
        ),
        (
            {
                "recoveries": "ring_year,recovery_year,sex\n2001,2001,F\n2001,2001,Total",
                "ringed": None,
            },
            r"line 3: this is a row of totals",
        ),
        ({"recoveries": ""}, r"recoveries.csv is empty"),
        ({"recoveries": b"PK\x03\x04..."}, r"is a workbook"),
        ({"recoveries": "ring_year,recovery_year,age\n2001,2001,adult\n"}, r"name it ring_age"),
        (
            {"recoveries": "ring_year,recovery_year,ring_age\n2001,2001,adult\n"},
            r"ringed.csv does not give ages",
        ),
        (
            {"recoveries": "ring_year,recovery_year,ring_age\n2001,2001,old\n"},
            r"line 2: ring_age is 'old'",
        ),
        ({"ringed": RINGED.replace("120", "")}, r"ringed.csv, line 3: ringed is missing"),
        (
            {"covariates": "year,frost\n2001,1\n2001,2\n"},
            r"covariates.csv, line 3: 2001 is also in line 2",
        ),
        ({"last_year": 2001}, r"line 3: 2002 is after the last year"),
        ({"first_year": 2001}, r"for MARK files only"),
        ({"recoveries": MATRIX + "100 120;"}, r"has its own numbers ringed"),
        (
            {"recoveries": MATRIX + "100 120", "ringed": None},
            r"line 5: .* does not end in a semicolon",
        ),
        ({"recoveries": MATRIX + "100 120 3;", "ringed": None}, r"line 5: this row has 3 counts"),
        ({"recoveries": MATRIX + "10 120;", "ringed": None}, r"line 5: 10 birds were ringed"),
        (
            {"recoveries": MATRIX.replace("8", "-8"), "ringed": None},
            r"line 4: '-8' is not a number of birds",
        ),
    ],
)
def test_bad_input_names_the_place_and_the_remedy(read, files, words):
    with pytest.raises(jr.InputError, match=words):
        read(**files)


def test_a_missing_file_and_a_bad_dataframe():
    with pytest.raises(jr.InputError, match=r"nowhere\.csv cannot be read"):
        jr.read("nowhere.csv")
    with pytest.raises(jr.InputError, match="the recoveries DataFrame, row 1: count is missing"):
        jr.read(
            pd.DataFrame({"ring_year": 2001, "recovery_year": [2001, 2002], "count": [1, None]})
        )


@pytest.mark.parametrize(
    ("model", "covariates", "words"),
    [
        (
            jr.Seber("~ frost"),
            "year,frost\n2001,3\n",
            r"covariates.csv has no row for 2002, so frost is unknown",
        ),
        (
            jr.Seber("~ frost"),
            "year,frost\n2001,3\n2002,\n",
            r"covariates.csv, line 3: frost is missing",
        ),
        (
            jr.Seber("~ forst"),
            "year,frost\n2001,3\n",
            r"names 'forst', which is unknown.*Did you mean 'frost'",
        ),
        (
            jr.Seber("~ log(frost)"),
            "year,frost\n2001,3\n2002,0\n",
            r"not a finite number where frost is 0",
        ),
        (jr.Seber("~ as.numeric(age)"), None, r"would number its levels from 1. Write Age"),
        (jr.Seber("~ 0 + young"), None, r"no term for some birds"),
        (jr.Seber(fixed={"S[year=1999]": 0.5}), None, r"matches no birds"),
        (jr.Seber(fixed={"S[year=2001]": 0}), None, r"contradict the data.*survived 2001"),
        (
            jr.Seber(fixed={"S": 0.5, "S[age=0]": 0.4}),
            None,
            r"fix the same value at 0.5 and at 0.4",
        ),
    ],
)
def test_a_model_that_does_not_suit_the_data(read, model, covariates, words):
    with pytest.raises(jr.InputError, match=words):
        jr.fit(model, read(covariates=covariates))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"S": "~ age +"}, "cannot be read"),
        ({"S": "S ~ age"}, "nothing before the ~"),
        ({"age_classes": 0}, "number of age classes is 0"),
        ({"link": "sin"}, "'logit' or 'cloglog'"),
        ({"fixed": {"f": 0.1}}, "parameters are S and r"),
        ({"fixed": {"r": 1.5}}, "a probability from 0 to 1"),
        ({"fixed": {"r[1962]": 0.5}}, "cannot be read"),
    ],
)
def test_a_bad_model(options, words):
    with pytest.raises(jr.InputError, match=words):
        jr.Seber(**options)


def test_seber_needs_numbers_ringed():
    with pytest.raises(jr.InputError, match="use the Conditional family"):
        jr.fit(jr.Seber(), load("herons"))


def test_text_in_the_data_is_never_run(read):
    code = "__import__('sys').exit(3)"
    data = read(f"ring_year,recovery_year,sex,{code}\n2001,2001,{code},1\n2001,2002,F,1\n", None)
    bound = bind_whole(jr.Conditional("~ sex"), behind(data))
    assert set(bound.design.labels["sex"]) == {"F", code}


def test_a_column_that_is_summed_over_is_mentioned(read):
    with pytest.warns(jr.JaxringWarning, match="summed over 'sex'"):
        data = read("ring_year,recovery_year,sex\n2001,2001,F\n2001,2001,M\n")
    assert list(data.recoveries["count"]) == [2]
    with pytest.raises(jr.InputError, match=r"ringed\.csv has no such column"):
        jr.fit(jr.Seber("~ sex"), data)


def test_a_mark_matrix_with_and_without_numbers_ringed(read):
    data = read(MATRIX + "100 120;", None, first_year=1990, ring_ages=["adult"])
    assert data.ringed.to_numpy().tolist() == [["adult", 1990, 100], ["adult", 1991, 120]]
    assert (list(data.recoveries["count"]), data.last_year) == ([9, 5, 1, 8, 4], 1992)
    with pytest.warns(jr.JaxringWarning, match="all count as young"):
        assert read(MATRIX + "7;", None).ringed is None


def test_marks_two_groups_are_the_mallards():
    data = jr.read(
        outside("mark/brownie_two_groups.inp"), first_year=1963, ring_ages=["adult", "young"]
    )
    for name in ("recoveries", "ringed"):
        ours, theirs = getattr(data, name).drop(columns="group"), getattr(load("mallards"), name)
        assert sorted(ours.to_numpy().tolist()) == sorted(theirs.to_numpy().tolist())


def test_every_bundled_table_has_a_citation():
    assert jr.datasets.names() == sorted(folder.name for folder in TABLES.iterdir())
    for name in jr.datasets.names():
        assert "(19" in jr.datasets.citation(name)
        assert all(len(table) for table in jr.datasets.tables(name).values())
