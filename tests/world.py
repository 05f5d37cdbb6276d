"""Birds that are followed in continuous time, and their records as each kind of file holds them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

SURVIVAL = (0.4, 0.7)
FIRST = 2000


class World(NamedTuple):
    """A row for each bird, and one for each later record of it."""

    birds: pd.DataFrame
    found: pd.DataFrame


def simulate(rng, a_year, years, seasons, end, reporting=0.3):
    """`seasons` are the mean days of ringing of young and of adults. The records stop at `end`."""
    adult = np.repeat([False, True], a_year * years)
    year = np.tile(np.repeat(FIRST + np.arange(years), a_year), 2)
    day = rng.normal(np.where(adult, seasons[1], seasons[0]), 10).astype(int)
    ringed = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + day
    first, later = -np.log(np.where(adult, *SURVIVAL[::-1])), -np.log(SURVIVAL[1])
    luck = rng.exponential(size=len(day))
    lived = np.where(luck < first, luck / first, 1 + (luck - first) / later)
    birds = pd.DataFrame(
        {
            "ring": 1_000_000 + np.arange(len(day)),
            "adult": adult,
            "ringed": ringed,
            "died": ringed + (365.25 * lived).astype(int),
            "unusual": False,
        }
    )
    birds = birds[birds["ringed"] <= end]
    dead = birds[(rng.random(len(birds)) < reporting) & (birds["died"] <= end)]
    return World(birds, dead.assign(date=dead["died"], dead=True, vague=False, ring_only=False))


def with_dirt(world, rng, end):
    """Sick birds that die at once, recaptures, old rings, vague dates, repeats and typing slips."""
    birds, found = world

    def some(table, share):
        return table[rng.random(len(table)) < share]

    sick = some(birds, 0.02).assign(unusual=True)
    sick = sick.assign(ring=sick["ring"] + 2_000_000)
    soon = found.iloc[:0].reindex(range(len(sick))).assign(**sick.reset_index(drop=True))
    soon = soon.assign(date=soon["ringed"], dead=True, vague=False, ring_only=False)
    caught = some(birds, 0.03)
    when = caught["ringed"] + (caught["died"] - caught["ringed"]) * rng.random(len(caught))
    caught = caught.assign(date=when.dt.floor("D"), dead=False, vague=False, ring_only=False)
    caught = caught[(caught["date"] <= end) & (caught["date"] > caught["ringed"])]
    old = some(birds[~birds["ring"].isin(found["ring"])], 0.02)
    old = old.assign(date=old["died"] + pd.Timedelta(days=1500), dead=True, vague=False)
    old = old[old["date"] <= end].assign(ring_only=True)
    found = found.assign(vague=rng.random(len(found)) < 0.08)
    slips = rng.choice(found.index[found["date"].dt.year == FIRST + 7], 3, replace=False)
    found.loc[slips, "date"] += pd.Timedelta(days=3653)
    found = pd.concat([found, some(found, 0.01), soon, caught, old], ignore_index=True)
    kinds = dict.fromkeys(["adult", "unusual", "dead", "vague", "ring_only"], bool)
    return World(pd.concat([birds, sick]), found.astype(kinds | {"ring": int}))


def _age(birds, young, first_winter, adult, adult_in_winter):
    winter = birds["ringed"].dt.month <= 3
    if_young, if_adult = (
        np.where(winter, first_winter, young),
        np.where(winter, adult_in_winter, adult),
    )
    return np.where(birds["adult"], if_adult, if_young)


def _parts(dates, **names):
    return {name: getattr(dates.dt, part) for part, name in names.items()}


def _text(dates, form):
    days, distinct = pd.factorize(dates)
    return distinct.strftime(form).to_numpy()[days]


def plain(world):
    birds, found = world
    ringings = {
        "ring": birds["ring"],
        "date": _text(birds["ringed"], "%Y-%m-%d"),
        "condition": "alive",
        "age": np.where(birds["adult"], "adult", "young"),
        "release": np.where(birds["unusual"], "sick", ""),
    }
    later = {
        "ring": found["ring"],
        "date": np.where(
            found["vague"], _text(found["date"], "%Y"), _text(found["date"], "%Y-%m-%d")
        ),
        "condition": np.where(found["dead"], "dead", "alive"),
        "cause": np.where(found["ring_only"], "ring only", "shot"),
    }
    return [pd.concat(map(pd.DataFrame, (ringings, later)), ignore_index=True)]


def two_lists(world):
    (table,) = plain(world)
    ringings, later = table[: len(world.birds)], table[len(world.birds) :]
    return [
        later[["ring", "date", "condition", "cause"]].rename(columns={"date": "Date found"}),
        ringings[["ring", "date", "age", "release"]].rename(columns={"date": "Ringing date"}),
    ]


def row_per_bird(world):
    later, ringings = two_lists(world)
    return [ringings.merge(later.astype({"ring": "Int64"}), how="left", on="ring")]


def euring_table(world):
    birds, found = world
    age = _age(birds, "3", "5", "4", "6")
    ringings = {
        "ring": "F.." + birds["ring"].astype(str),
        "date": _text(birds["ringed"], "%d%m%Y"),
        **dict.fromkeys(("age_mentioned", "age_concluded"), age),
        "metal_ring_information": "1",
        "accuracy_of_date": "0",
        "condition": np.where(birds["unusual"], "4", "8"),
        "circumstances": "20",
        # The scheme has written back the sex of the birds that were found.
        "sex_concluded": np.where(birds["ring"].isin(found["ring"]), "F", "U"),
    }
    later = {
        "ring": "F.." + found["ring"].astype(str),
        "date": _text(found["date"], "%d%m%Y"),
        **dict.fromkeys(("age_mentioned", "age_concluded"), "0"),
        "metal_ring_information": "4",
        "accuracy_of_date": np.where(found["vague"], "7", "0"),
        "condition": np.where(found["dead"], "2", "8"),
        "circumstances": np.where(found["ring_only"], "02", np.where(found["dead"], "01", "20")),
        "sex_concluded": "F",
    }
    table = pd.concat(map(pd.DataFrame, (ringings, later)), ignore_index=True)
    return [table.assign(ringing_scheme="NLA", species_concluded="15150", sex_mentioned="U")]


def euring(world, between=""):
    (table,) = euring_table(world)
    fields = [
        *("NLA", "A0", table["ring"], "0", table["metal_ring_information"], "ZZ", "15150", "15150"),
        *("N", "0", "M", "U", "U", table["sex_concluded"], *[table["age_mentioned"]] * 2),
        *("U", "--", "--", "-", table["date"], table["accuracy_of_date"], "----", "NL05"),
        *("+521500+0051000", "0", table["condition"], table["circumstances"]),
        *("0", "4", "00000", "000", "00000"),
    ]
    columns = [[field] * len(table) if isinstance(field, str) else list(field) for field in fields]
    return ["".join(between.join(line) + "\n" for line in zip(*columns, strict=True))]


def euring_with_bars(world):
    return euring(world, "|")


def demon(world):
    # It has no field for a date's accuracy.
    birds, found = world.birds, world.found[~world.found["vague"]]
    ringings = {
        "record_type": "N",
        "ring_no": birds["ring"],
        "visit_date": _text(birds["ringed"], "%d/%m/%Y"),
        "age": _age(birds, "3J", "5", "4", "6"),
        "condition": np.where(birds["unusual"], "P", "N"),
        "finding_condition": "0",
    }
    later = {
        "record_type": np.where(found["dead"], "C", "S"),
        "ring_no": found["ring"],
        "visit_date": _text(found["date"], "%d/%m/%Y"),
        "finding_condition": np.where(found["dead"], "2", "8"),
        "finding_circumstances": np.where(found["ring_only"], "02", "01"),
    }
    return [pd.concat(map(pd.DataFrame, (ringings, later)), ignore_index=True)]


def _encounters(found):
    """The Laboratory's codes. Every seventh bird is reported by its second band."""
    second = found["ring"] % 7 == 0
    return {
        "band": found["ring"] + 5_000_000 * second,
        "second": second.astype(int),
        "year": found["date"].dt.year,
        "month": found["date"].dt.month,
        "day": found["date"].dt.day + 50 * found["vague"],
        "how": np.where(found["ring_only"], 98, np.where(found["dead"], 1, 66)),
        "condition": np.where(found["dead"], 5, 7),
    }


def _bandings(birds, age, extra):
    return {age: _age(birds, 2, 5, 1, 6), extra: np.where(birds["unusual"], 40, 0)}


def portal(world):
    birds, found = world
    codes = _encounters(found)
    ringings = {
        **dict.fromkeys(("band", "original_band"), birds["ring"]),
        "event_type": "B",
        **_parts(birds["ringed"], year="event_year", month="event_month", day="event_day"),
        **_bandings(birds, "age_code", "extra_info_code"),
        "bird_status": 3,
    }
    later = {
        "band": codes["band"],
        "original_band": found["ring"],
        "event_type": "E",
        **{f"event_{part}": codes[part] for part in ("year", "month", "day")},
        "how_obtained_code": codes["how"],
        "present_condition": codes["condition"],
    }
    return [pd.concat(map(pd.DataFrame, (ringings, later))).assign(species_id=1320)]


def gamebirds(world):
    birds, found = world
    codes, same = _encounters(found), {"Sp. Num.": 1320, "Status": 3}
    recoveries = {
        "Band": codes["band"],
        "Replaced Band Code": codes["second"],
        "other_bands": np.where(codes["second"], found["ring"].astype(str) + "; ", ""),
        **_parts(found["ringed"], year="B Year", month="B Month", day="B Day"),
        **{f"R {part.title()}": codes[part] for part in ("year", "month", "day")},
        **_bandings(found, "Age", "Add Info"),
        "How Obt": codes["how"],
        "Pres. Cond.": codes["condition"],
    }
    fifth = np.minimum((birds["ringed"].dt.day + 4) // 5, 6)
    bandings = {
        **_parts(birds["ringed"], year="B Year", month="B Month"),
        # The early summaries are by month.
        "B Day Code": fifth * (birds["ringed"].dt.year > FIRST + 2),
        **_bandings(birds, "Age", "Add Info"),
    }
    summary = pd.DataFrame(bandings).value_counts().rename("Count of Birds").reset_index()
    return [pd.DataFrame(recoveries | same), summary.assign(**same)]


def older_files(world):
    birds, found = world
    codes, same = _encounters(found), {"B_SPECIES_ID": 1320, "B_BIRD_STATUS": 3}

    def banding(table):
        when = _parts(
            table["ringed"], year="BANDING_YEAR", month="BANDING_MONTH", day="BANDING_DAY"
        )
        return when | _bandings(table, "B_AGE_CODE", "B_EXTRA_INFO_CODE") | same

    encounters = {
        "BAND_NUM": codes["band"],
        "ORIGINAL_BAND": found["ring"],
        **{f"ENCOUNTER_{part.upper()}": codes[part] for part in ("year", "month", "day")},
        "E_HOW_OBTAINED_CODE": codes["how"],
        "E_PRESENT_CONDITION_CODE": codes["condition"],
    }
    return [
        pd.DataFrame(encounters | banding(found)),
        pd.DataFrame({"BAND_NUM": birds["ring"]} | banding(birds)),
    ]


FORMATS = (
    *(plain, two_lists, row_per_bird, euring, euring_with_bars, euring_table),
    *(demon, portal, gamebirds, older_files),
)


def write(contents, folder):
    """The paths of the files."""
    paths = [folder / f"export{number}" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return paths
