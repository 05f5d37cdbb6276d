"""The rules of `tabulate`, each on a few records."""

import pandas as pd
import pytest

import jaxring as jr
from jaxring.records import dates, lines, sources
from tests import scheme
from tests.support import quietly

HEADER = "ring,date,condition,age\n"
# Birds that are never seen again, so that the records are no extract.
OTHERS = "".join(f"Z{number},2001-06-15,alive,young\n" for number in range(4))


@pytest.fixture
def tabulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_tabulate(text, **options):
        (tmp_path / "birds.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return quietly(jr.tabulate, "birds.csv", **options)

    return write_and_tabulate


def years(result):
    table = result.recoveries.query("count > 0")
    return table[["ring_year", "recovery_year"]].to_numpy().tolist()


def reasons(result):
    return dict(result.excluded[["line", "reason"]].to_numpy().tolist())


def test_the_year_can_start_at_the_mean_ringing_date(tabulate):
    early = "A,2001-06-05,alive,young\nA,2001-06-10,dead,\n"
    late = "B,2001-06-25,alive,young\nB,2003-06-14,dead,\n"
    result = tabulate(HEADER + early + late + OTHERS, year_start="mean")
    assert list(result.years["year_start"]) == ["06-15"]
    assert years(result) == [[2001, 2001], [2001, 2002]]
    plain = tabulate(HEADER + early + late + OTHERS, year_start="06-12")
    assert years(plain) == [[2000, 2000], [2001, 2003]]


def test_the_mean_is_circular_and_by_species(tabulate):
    text = "ring,date,condition,species\n" + "".join(
        f"{ring},{day},{condition},{species}\n"
        for ring, day, condition, species in [
            ("A", "2001-12-21", "alive", "goose"),
            ("B", "2002-01-06", "alive", "Goose"),
            ("B", "2002-12-28", "dead", ""),
            ("C", "2002-05-01", "alive", "tit"),
        ]
    )
    result = tabulate(text)
    assert result.years.to_numpy().tolist() == [["Goose", "12-29"], ["tit", "05-01"]]
    assert years(result) == [[2001, 2001]]


def test_the_window_and_the_last_year(tabulate):
    text = HEADER + (
        "A,2001-09-01,alive,young\nA,2002-01-01,dead,\n"
        "B,2001-08-31,alive,young\nB,2004-01-01,dead,\nC,2003-06-15,alive,young\n"
    )
    result = tabulate(text + OTHERS, window=("05-01", "08-31"), last_year=2002)
    assert reasons(result) == {
        **dict.fromkeys([2, 3], "outside_window"),
        **dict.fromkeys([5, 6], "after_last_year"),
    }
    assert list(tabulate(text, window=("09-01", "06-20")).ringed["ringed"]) == [1, 1]


def test_a_few_records_keep_an_incomplete_last_year_with_a_note(tabulate):
    text = HEADER + "A,2001-06-15,alive,young\nA,2003-09-01,dead,\n" + OTHERS
    assert "give --last-year 2002" in tabulate(text).messages[0]
    assert tabulate(text.replace("2003-09", "2004-06")).messages == ()


@pytest.mark.parametrize(
    ("month", "day", "year"),
    [(3, 42, 2002), (7, 45, 2003), (7, 99, 2003), (83, 99, 2002), (93, 99, 2003), (94, 99, 2003)]
    + [(month, 99, None) for month in (92, 99)]
    + [(7, 65, None)],
)
def test_the_laboratorys_codes_for_dates(month, day, year):
    bird = scheme.Record(1, pd.Timestamp(2001, 6, 5), "ringing")
    found = scheme.bbl(scheme.Record(1, pd.Timestamp(2003, 1, 1), "dead"))
    table = pd.DataFrame([scheme.bbl(bird), found | {"event_month": month, "event_day": day}])
    result = quietly(jr.tabulate, table, last_year=2005)
    assert (years(result), reasons(result)) == (
        ([[2001, year]], {}) if year else ([], {2: "vague_date"})
    )


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("1996-8-18", 18),
        ("19960818", 18),
        ("18081996", 18),
        ("18th Aug. 1996", 18),
        ("1996-08", 16),
        ("1996-08-00", 16),
        ("00.08.1996", 16),
    ],
)
def test_spellings_of_a_date(text, day):
    (span,) = dates.from_texts([text], None, str, [])
    assert (span.day // 365, dates.month_day(span.day)) == (1996, f"08-{day}")


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("05/06/2001", "07/07/2002", r"line 2: '05/06/2001' could have the day or the month"),
        ("25/06/2001", "07/27/2002", r"line 2: .* day first, but '07/27/2002' \(birds.csv, line 3"),
        ("25/06/01", "27/07/02", r"line 2: .* no four-digit year"),
        ("37067", "37464", r"line 2: .* no four-digit year"),
        ("spring", "summer", r"cannot be read"),
    ],
)
def test_dates_are_never_guessed(tabulate, first, second, words):
    with pytest.raises(jr.InputError, match=words):
        tabulate(f"{HEADER}A,{first},alive,young\nA,{second},dead,\n")


def test_the_order_of_dates_can_be_given(tabulate):
    text = f"{HEADER}A,05/05/2001,alive,young\nA,04/06/2002,dead,\n"
    assert years(tabulate(text, date_order="dmy")) == [[2001, 2002]]
    assert years(tabulate(text, date_order="mdy")) == [[2001, 2001]]


def test_an_order_that_rests_on_few_dates(tabulate):
    def ringed_on(days):
        return HEADER + "".join(f"A{day},{day:02}/01/2001,alive,young\n" for day in days)

    assert (
        "'13/01/2001', all dates were read with the day first"
        in tabulate(ringed_on([2, 3, 13])).messages[0]
    )
    with pytest.raises(jr.InputError, match="too few other dates show"):
        tabulate(ringed_on(range(2, 14)))


def test_lost_deaths_are_mentioned(tabulate):
    text = HEADER + "".join(f"A{n},2001-06-15,alive,young\n" for n in range(99))
    for day, words in (("15/06/03", "unreadable"), ("2003", "too vague"), ("2003/04", "too vague")):
        result = tabulate(f"{text}A1,2002-06-01,alive,\nA2,{day},dead,\n", last_year=2005)
        assert any("line 102" in text and words in text for text in result.messages)


def test_a_named_column_wins(tabulate):
    text = "ring,date,y,m,d,condition\nA,2020-01-01,2001,6,NA,alive\n"
    result = tabulate(text, columns={"year": "y", "month": "m", "day": "d"}, groups=None)
    assert list(result.ringed["ring_year"]) == [2001]


def test_what_stands_for_no_ring(tabulate):
    blanks = ["NULL", "NA", "\\N", "unknown", "1.23457E+11"]
    text = "ring,date,condition,original_ring\n" + "".join(
        f"A{n},2001-06-15,alive,{blank}\n{blank},2001-06-15,alive,\n"
        for n, blank in enumerate(blanks)
    )
    result = tabulate(text + "B,2001-06-15,alive,0\n")
    assert list(result.ringed["ringed"]) == [6]
    assert list(reasons(result).values()) == [*["no_ring"] * 4, "spoilt_ring"]


def test_files_share_their_replaced_rings_and_ages():
    def table(*rows, columns):
        return pd.DataFrame(rows, columns=["ring", "date", "condition", "species", *columns])

    found = table(
        ("N2", "2004-08-01", "dead", "01220"), ("Z1", "2003-06-01", "alive", "01220"), columns=[]
    )
    ringed = table(
        ("Z1", "2001-06-15", "alive", "1220", "young", None),
        ("N1", "2003-06-15", "alive", "1220", "adult", "Z1"),
        ("N2", "2004-06-15", "alive", "1220", "adult", "N1"),
        columns=["age", "original_ring"],
    )
    assert years(quietly(jr.tabulate, [found, ringed])) == [[2001, 2004]]


def test_every_row_of_bandings_is_accounted_for(tabulate):
    text = "Sp. Num.,B Month,B Day Code,B Year,Status,Age,Count of Birds\n" + "".join(
        f"1320,8,2,2001,3,2,{count}\n" for count in (100, '"1,200"', "", "x")
    )
    result = tabulate(text + "1320,8\n")
    assert list(result.ringed["ringed"]) == [1300]
    assert reasons(result) == dict.fromkeys([4, 5, 6], "damaged_line")


def test_a_mistyped_year_is_left_out(tabulate):
    text = "A,19877-06-15,alive,young\nB,0987-06-15,alive,young\nC,2001-02-29,alive,young\n"
    result = tabulate(HEADER + text + OTHERS)
    assert reasons(result) == dict.fromkeys([2, 3, 4], "bad_date")


def test_an_age_repeated_in_every_record_is_no_second_bird(tabulate):
    text = "".join(f"{ring},200{year}-06-15,alive,young\n" for ring in "AB" for year in (1, 4))
    assert set(reasons(tabulate(HEADER + text + OTHERS)).values()) == {"seen_alive"}


def euring(ring, day, event="ringing", **changes):
    fields = scheme.euring(scheme.Record(ring, pd.Timestamp(day), event, cause="other"))
    for number, value in changes.items():
        fields[int(number[1:]) - 1] = value
    return "".join(fields) + "\n"


RINGINGS = "".join(euring(ring, "2001-06-15") for ring in range(11, 20))


def test_eurings_codes(tabulate):
    records = [
        euring(1, "2001-06-15", f7="13202", f8="13202"),
        euring(1, "2002-08-08", "dead", f21="8 8 2002", f28="40"),
        euring(2, "2001-06-15", f9="H"),
        euring(3, "2001-06-15", f6="CB"),
        euring(4, "2001-06-15", f8="00000"),
        euring(5, "2001-06-15", f27="2"),
        euring(11, "2002-06-01", "dead", f22="6"),
        euring(12, "2002-06-01", "dead", f8="42900"),
        euring(13, "2002-06-01", "dead", f27="0"),
        euring(14, "2002-06-01", "alive").replace("+0051000", "+005100"),
        euring("." * 9, "2001-06-15"),
    ]
    text = "".join(records) + RINGINGS
    result = tabulate(text, codes={"cause": {"road": "40-41"}})
    assert result.recoveries.to_numpy().tolist() == [
        ["13200", "male", "young", 2001, 2002, "road", 1]
    ]
    assert list(reasons(result).values()) == [
        *("unusual_release", "special_mark", "unknown_species", "no_ringing", "vague_date"),
        *("other_species", "unknown_condition", "damaged_line", "no_ring"),
    ]
    apart = tabulate(text, subspecies=True, groups=["mark", "place"]).ringed
    assert apart[["species", "mark", "place", "ringed"]].to_numpy().tolist() == [
        ["13200", "collar", "NL05", 1],
        ["13200", "ring", "NL05", 9],
        ["13202", "ring", "NL05", 1],
    ]


def test_a_scheme_that_marks_nearly_every_record_as_first_fitted(tabulate):
    text = RINGINGS + euring(11, "2002-06-20", f16="4") + euring(12, "2002-08-01", "dead")
    text += "".join(euring(ring, "2003", "dead", f5="1", f21="--082003") for ring in (11, 13))
    assert reasons(tabulate(text)) == {10: "seen_alive"}
    assert years(tabulate(text)) == [[2001, 2002], [2001, 2003]]


def test_foreign_rings_that_are_held_only_if_found(tabulate):
    text = euring(1, "2001-06-15", f1="DEH") + euring(1, "2002-08-08", "dead", f1="DEH") + RINGINGS
    assert reasons(tabulate(text)) == dict.fromkeys([1, 2], "partial_extract")
    assert tabulate(text, extract=False).ringed["ringed"].sum() == 10
    totals = pd.DataFrame({"species": [13200, 13201], "ring_year": 2001, "ringed": [50, 100]})
    against = tabulate(text, ringed=totals)
    assert (reasons(against), list(against.ringed["ringed"])) == (reasons(tabulate(text)), [150])
    whole = tabulate(text, extract=True)
    assert (whole.ringed, years(whole)) == (None, [[2001, 2002]])


@pytest.mark.parametrize("block", [41, 100, 1000])
def test_remarks_over_several_lines_keep_the_line_numbers(tabulate, monkeypatch, block):
    monkeypatch.setattr(sources, "_BLOCK", block)
    text = (
        'ring,date,condition,remark\nA,2001-06-15,alive,"in a net,\nnear the\n'
        '""old"" mill, Oxford, Oxon, UK"\n\n'
        'B,2001-06-15,alive,"5 inches\nC,2001-06-15,alive,\n,,,\nD,2001-06-15,dead,"x"\n'
        "E,2001-06-15,alive,too,many\n"
    )
    monkeypatch.setattr(lines, "_MOST_LINES", 6)
    result = tabulate(text)
    assert reasons(result) == {6: "damaged_line", 9: "no_ringing", 10: "damaged_line"}
    assert result.summary["records"][0] == 2


def test_text_stays_text(tabulate, tmp_path):
    labels = ["=HYPERLINK(1)", "x'); drop table cells; --", "../../up"]
    text = 'ring,date,condition,species,"a\'b"\n@1,2002-01-01,dead,,\n' + "".join(
        f"{ring}{n},{day},{condition},{label},-1\n"
        for n, label in enumerate(labels)
        for ring, day, condition in (
            ("A", "2001-06-15", "alive"),
            ("B", "2001-06-15", "alive"),
            ("A", "2002-01-01", "dead"),
        )
    )
    tabulate(text, out="out", groups=["a'b"])
    assert "\n'=HYPERLINK(1),'-1," in (tmp_path / "out/ringed.csv").read_text()
    assert "birds.csv,2,'@1," in (tmp_path / "out/excluded.csv").read_text()
    assert set(jr.read("out").ringed["species"]) == set(labels)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no records"),
        (b"\x1f\x8b\x08\x00cut", {}, "gzip file that is damaged"),
        (b"PAR1 and nothing", {}, "Parquet file that is damaged"),
        (b"PK\x03\x04", {}, "cannot be read"),
        (HEADER + "x" * 1_100_000, {}, "line 2: this line is longer than 1,000,000"),
        ("ring_year,recovery_year\n1,2\n", {}, "holds counts already"),
        (HEADER + OTHERS.replace("young", "3"), {}, "line 2: the age '3' cannot be understood"),
        (HEADER + OTHERS, {"year_start": "15-06"}, "month and then the day"),
        (HEADER + OTHERS, {"window": "05-01"}, "first and last day"),
        (HEADER + OTHERS, {"window": ("01-01", "02-01")}, "outside_window 4"),
        (HEADER + OTHERS, {"last_year": 19877}, "from 1880 to"),
        (HEADER + OTHERS, {"groups": ["site"]}, "no column 'site'"),
        (HEADER + OTHERS, {"groups": ["year"]}, "uses itself"),
        (HEADER + OTHERS, {"columns": {"rng": "a"}}, "Did you mean 'ring'"),
        (HEADER + OTHERS, {"codes": {"age": {"old": 4}}}, "young, adult and unknown"),
        (HEADER + OTHERS, {"codes": {"cause": {"a": "1-3", "b": 3}}}, "both a and b"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_bad_input(tabulate, text, options, words):
    with pytest.raises(jr.InputError, match=words):
        tabulate(text, **options)


def test_formats_do_not_mix_and_records_are_not_fitted(tmp_path):
    (tmp_path / "a").write_text(RINGINGS)
    (tmp_path / "b").write_text(HEADER + OTHERS)
    with pytest.raises(jr.InputError, match="tabulate them apart"):
        jr.tabulate([tmp_path / "a", tmp_path / "b"])
    for name in "ab":
        with pytest.raises(jr.InputError, match="Make the counts with `jaxring tabulate`"):
            jr.read(tmp_path / name)


@pytest.mark.parametrize("when", [{"date": "2001-06-01"}, {"year": 2001, "month": 6, "day": 1}])
def test_records_with_events_are_not_taken_for_collar_histories(when):
    columns = {"ring": "A1", "event": ["ringed", "encounter"], "condition": ["alive", "dead"]}
    with pytest.raises(jr.InputError, match="Make the counts with `jaxring tabulate`"):
        jr.read(pd.DataFrame(columns | when))


def test_collar_histories_may_have_a_condition():
    columns = {"ring": "A1", "year": [2001, 2002], "event": ["ringed", "Sighted"]}
    data = jr.read(pd.DataFrame(columns | {"condition": "fat"}))
    assert data.ringed["ringed"].sum() == data.recoveries["count"].sum() == 1
