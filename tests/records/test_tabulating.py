"""From records to counts: a simulated scheme in every format, and real files."""

import gzip
import re
from collections import Counter

import duckdb
import numpy as np
import pandas as pd
import pytest

import jaxring as jr
from jaxring.records import linking, sources, store
from tests import scheme
from tests.support import fit, outside, quietly, rows

RECORDS, RINGED, RECOVERED = scheme.scheme()


def tabulate(records, **options):
    return quietly(jr.tabulate, records, **options)


def counted(table):
    """Counts by their labels, with the four digits that every format has of a species."""
    return +Counter({(line[0][:4], *line[1:-1]): line[-1] for line in table.to_numpy().tolist()})


def assert_truth(result, records, first_line):
    assert (counted(result.ringed), counted(result.recoveries)) == (RINGED, RECOVERED)
    planted = {
        line: record.reason for line, record in enumerate(records, first_line) if record.reason
    }
    # A table that does not mark ringings shows the fitting of a new ring as a sighting.
    same = {"replaced_ring": "seen_alive"}
    assert result.excluded.set_index("line")["reason"].replace(same).to_dict() == {
        line: same.get(reason, reason) for line, reason in planted.items()
    }


def as_euring(separator, extra=0):
    return "".join(
        separator.join(scheme.euring(record) + [""] * extra) + "\n" for record in RECORDS
    )


def as_public_release():
    table = pd.DataFrame(map(scheme.bbl, RECORDS))
    renamed = {"extra_info_code": "extra_info", "how_obtained_code": "how_obtained"}
    return table.rename(columns=renamed).rename(columns=str.upper).to_csv(index=False)


def as_plain(day_format="%Y-%m-%d", **options):
    table = scheme.plain(RECORDS).assign(date=[f"{record.day:{day_format}}" for record in RECORDS])
    return table.to_csv(index=False, **options)


TEXTS = {
    "2000": (lambda: as_euring(""), 1),
    "2000 from Windows": (lambda: as_euring("").replace("\n", "\r\n"), 1),
    "2000+": (lambda: as_euring("|", 27), 1),
    "2020": (lambda: as_euring("|", 30).replace("\n", "|Växjö\n"), 1),
    "2000+ unpadded": (lambda: as_euring("|", 27).replace(".", "").replace("|----|", "||"), 1),
    "2000+ from a spreadsheet": (lambda: re.sub(r"\b0+(?=\d)", "", as_euring(";", 27)), 1),
    "2000+ quoted": (lambda: re.sub(r"[^|\n]+", r'"\g<0>"', as_euring("|", 27)), 1),
    "portal": (lambda: pd.DataFrame(map(scheme.bbl, RECORDS)).to_csv(index=False), 2),
    "public release": (as_public_release, 2),
    "plain": (as_plain, 2),
    "day first": (lambda: "Our birds\n\n" + as_plain("%d.%m.%Y 09:30", sep=";"), 4),
    "month first": (lambda: as_plain("%m/%d/%Y", sep="\t", quoting=1), 2),
    "month by name": (lambda: as_plain("%B %d, %Y"), 2),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["latin-1", "utf-16"])
def test_every_format_gives_the_true_counts(tmp_path, name, encoding):
    text, first_line = TEXTS[name]
    (tmp_path / "export").write_bytes(text().encode(encoding))
    assert_truth(tabulate(tmp_path / "export", year_start="06-01"), RECORDS, first_line)


def test_gamebirds(tmp_path):
    recoveries, records, bandings = scheme.gamebirds(RECORDS)
    recoveries.to_csv(tmp_path / "recoveries", index=False)
    bandings.to_csv(tmp_path / "bandings", index=False)
    both = tabulate([tmp_path / "recoveries", tmp_path / "bandings"], year_start="06-01")
    assert_truth(both, records, 2)
    assert both.summary["records"].sum() == len(recoveries) + len(bandings)
    alone = tabulate(tmp_path / "recoveries", year_start="06-01")
    assert (alone.ringed, counted(alone.recoveries)) == (None, RECOVERED)


@pytest.mark.parametrize("kind", ["frame", "parquet", "parquet.gz", "xlsx", "gzip"])
def test_other_containers(tmp_path, kind):
    table, path = scheme.plain(RECORDS), tmp_path / "it's [1]*"
    table["date"] = pd.to_datetime(table["date"])
    if kind.startswith("parquet"):
        duckdb.from_df(table).write_parquet(str(path))
        if kind.endswith("gz"):
            path.write_bytes(gzip.compress(path.read_bytes()))
    elif kind == "xlsx":
        with path.open("wb") as file:
            table.to_excel(file, index=False, startrow=2, startcol=1)
    elif kind == "gzip":
        path.write_bytes(gzip.compress(as_euring("").encode()))
    result = tabulate(table if kind == "frame" else path, year_start="06-01")
    assert_truth(result, RECORDS, 4 if kind == "xlsx" else 1)


@pytest.mark.parametrize("name", ["2000 from Windows", "2000+", "portal", "month by name"])
def test_records_that_do_not_fit_in_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr(store, "EVENTS_IN_MEMORY", 700)
    monkeypatch.setattr(sources, "_BLOCK", 20_001)
    text, first_line = TEXTS[name]
    (tmp_path / "export").write_bytes(text().encode())
    assert_truth(tabulate(tmp_path / "export", year_start="06-01"), RECORDS, first_line)


@pytest.mark.parametrize("in_memory", [1000, 20])
def test_undated_records_show_an_extract_in_memory_or_not(monkeypatch, in_memory):
    monkeypatch.setattr(store, "EVENTS_IN_MEMORY", in_memory)
    events = [("2001-06-15", "alive"), ("2002-13-45", "dead")]
    table = pd.DataFrame(
        [(f"A{ring}", *event) for ring in range(50) for event in events],
        columns=["ring", "date", "condition"],
    )
    assert tabulate(table).ringed is None


def test_rings_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(linking, "_MIX", (0, 0))
    assert_truth(tabulate(scheme.plain(RECORDS), year_start="06-01"), RECORDS, 1)


def test_several_files_and_the_folder(tmp_path):
    for name, separator, wanted in (("ringings", "", True), ("=later", "|", False)):
        lines = [
            scheme.euring(record) for record in RECORDS if (record.event == "ringing") == wanted
        ]
        (tmp_path / name).write_text("\n".join(map(separator.join, lines)))
    files, out = [tmp_path / "=later", tmp_path / "ringings"], tmp_path / "o'ut"
    result = tabulate(files, year_start="06-01", last_year=scheme.LAST + 2, out=out)
    data = jr.read(out)
    assert (counted(data.ringed.astype({"species": str})), data.last_year) == (
        RINGED,
        scheme.LAST + 2,
    )
    assert counted(data.recoveries.astype({"species": str})) == RECOVERED
    left_out = pd.read_csv(out / "excluded.csv")
    assert len(left_out) + RINGED.total() + RECOVERED.total() == len(RECORDS)
    assert left_out.query("reason == 'no_ringing'").to_numpy().tolist()[0][::2] == [
        str(files[0]),
        "NLAF........7",
    ]
    assert result.excluded.equals(left_out)
    with pytest.raises(jr.InputError, match="already exists"):
        tabulate(files, out=out)


def test_another_layout_through_a_mapping():
    table = scheme.plain(RECORDS)
    kinds = {"ringing": "N", "alive": "S", "dead": "X", "new_ring": "N"}
    theirs = table.assign(
        condition=[kinds[record.event] for record in RECORDS],
        age=table["age"].replace({"young": "3J", "adult": "6", "unknown": "2"}),
    ).rename(columns={"ring": "RING_NO", "condition": "RECORD_TYPE", "date": "VISIT_DATE"})
    columns = {"ring": "ring no", "date": "VISIT_DATE", "condition": "RECORD_TYPE"}
    with pytest.raises(jr.InputError, match=r"no column 'condition'.*--column condition=NAME"):
        tabulate(theirs)
    with pytest.raises(jr.InputError, match=r"row 1: the condition 'N', 'S' and 'X' cannot"):
        tabulate(theirs, columns=columns)
    codes = {
        "condition": {"alive": ["N", "S"], "dead": "X"},
        "age": {"young": "1,3,3J", "adult": "4-9"},
        "event": {"ringing": "N"},
    }
    columns |= {"event": "RECORD_TYPE"}
    assert_truth(tabulate(theirs, columns=columns, codes=codes, year_start="06-01"), RECORDS, 1)


def test_totals_from_their_own_table():
    totals = pd.DataFrame(
        [(*key, count) for key, count in RINGED.items() if key[-1] > scheme.FIRST],
        columns=["Species", "site", "ring_age", "ring_year", "ringed"],
    )
    table = scheme.plain(RECORDS)
    seen_again = table[table["ring"].duplicated(keep=False) | (table["original_ring"] != "")]
    result = tabulate(seen_again, ringed=totals, year_start="06-01")
    assert list(result.ringed) == ["species", "ring_age", "ring_year", "ringed"]
    assert result.ringed["ringed"].sum() == totals["ringed"].sum()
    assert (result.excluded["reason"] == "no_number_ringed").sum() == sum(
        count for key, count in RECOVERED.items() if key[3] == scheme.FIRST
    )
    assert result.data.ringed is not None


def test_the_shrikes():
    path = outside("euring/RBShrike2000.TXT")
    result, lines = tabulate(path), path.read_text().splitlines()
    dead = {number for number, line in enumerate(lines, 1) if line[76] in "123"}
    left_out = set(result.excluded["line"])
    assert len(dead) == 121 == len(dead & left_out) + result.recoveries["count"].sum()
    assert result.summary["records"].sum() == len(lines)
    # What is neither dead nor left out is a ringing, and no bird has two.
    rings = [line[:15] for n, line in enumerate(lines, 1) if n not in dead | left_out]
    assert len(rings) == len(set(rings)) == result.summary["records"][0]
    assert result.ringed is None
    assert any("1,074 of the 1,074" in message for message in result.messages)
    assert 0.2 < rows(fit(jr.Conditional("~ age"), result.data), "S")["estimate"].mean() < 0.6


def test_the_woodcocks_years_are_their_hunting_seasons():
    path = outside("bbl/AMWO_recoveries.csv")
    result = tabulate(path, year_start="04-01", window=("04-01", "08-31"))
    table = pd.read_csv(path).drop(index=result.excluded["line"] - 2)
    table = table[table["How Obt"] == 1]
    # The file gives no season to birds shot in summer, or known only by a postmark.
    known = table["Hunt. Season Surv."].between(1, 98)
    theirs = Counter(zip(table["B Year"][known], table["Hunt. Season Surv."][known], strict=True))
    ours = Counter()
    for cell in result.recoveries.query("cause == 'shot'").itertuples():
        ours[cell.ring_year, cell.recovery_year - cell.ring_year + 1] += cell.count
    assert known.sum() > 3800
    assert (theirs - ours, (ours - theirs).total()) == (Counter(), (~known).sum())


def test_the_ospreys_are_an_extract():
    result = tabulate(outside("bbl/osprey_BBL2022.csv"))
    assert (result.ringed, result.summary["records"].sum()) == (None, 7624)
    assert (result.excluded["reason"] == "replaced_ring").sum() == 2
    assert not {"bad_date", "no_ringing"} & set(result.summary["outcome"])
    young, adult = rows(fit(jr.Conditional("~ age"), result.data), "S")["estimate"]
    assert 0.4 < young < 0.7 < adult < 0.95


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("REEWAExport_50.psv", "holds no recoveries"),
        ("euring2000plus.psv", "no ringing has this ring"),
        ("euring2020.psv", "not aged as young or adult"),
    ],
)
def test_real_files_with_nothing_to_fit(name, reason):
    with pytest.raises(jr.InputError, match=reason):
        _ = tabulate(outside(f"euring/{name}")).data


def damage(line, rng):
    """One line with a slip, as a transfer or a typist makes them."""
    at, width = sorted(rng.integers(len(line), size=2))
    junk = rng.choice([b"", b'"', b",", b"|", b"\0", b"\xff", b"\t", b"99999", "é€".encode()])
    return [
        line[:at] + junk + line[at + 1 :],
        line[:at] + junk + line[at:],
        line[:at] + line[width:],
        line[:at],
        line + line,
        rng.bytes(60).replace(b"\n", b"").replace(b"\r", b""),
    ][rng.integers(6)]


@pytest.mark.parametrize("name", ["2000", "2000+", "portal", "plain", "month by name"])
def test_damaged_lines_are_all_accounted_for(tmp_path, name):
    text, first_line = TEXTS[name]
    for seed in range(6):
        rng, lines = np.random.default_rng(seed), text().encode().splitlines()[:400]
        for number in rng.integers(5, len(lines), 10 * seed + 1):
            lines[number] = damage(lines[number] or b"x", rng)
        (tmp_path / "export").write_bytes(b"\n".join(lines))
        result = tabulate(tmp_path / "export", year_start="06-01")
        filled = [line for line in lines[first_line - 1 :] if line.strip(b' \t|,"')]
        assert result.summary["records"].sum() == len(filled)
        assert result.summary["records"][2:].sum() == result.excluded["line"].nunique()
