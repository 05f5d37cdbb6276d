"""A ringing scheme with known truth and planted dirt, and its records in each format."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

FIRST, LAST = 2001, 2008
SPECIES = ("1320", "4290")


@dataclass(frozen=True)
class Record:
    """`event` is ringing, alive, dead or new_ring. `reason` is why it must be excluded."""

    ring: int | str
    day: date
    event: str
    species: str = SPECIES[0]
    age: str = "young"
    sex: str = "male"
    cause: str = ""
    reason: str = ""
    worn: int | None = None


@cache
def scheme():
    """The records, and the true numbers ringed and recovered. A year starts on 1 June."""
    rng, records, ringed, recovered = np.random.default_rng(1), [], Counter(), Counter()

    def ring(year=2002, **labels):
        day = date(year, 6, 1) + timedelta(int(rng.integers(60)))
        bird = Record(100_000 + len(records), day, "ringing", **labels)
        records.append(bird)
        ringed[bird.species, bird.sex, bird.age, year] += not bird.reason
        return bird

    def find(bird, years, event="dead", cause="other", reason="", **more):
        day = date(bird.day.year + years, 8, 1) + timedelta(int(rng.integers(300)))
        records.append(replace(bird, day=day, event=event, cause=cause, reason=reason, **more))
        key = (bird.species, bird.sex, bird.age, bird.day.year, bird.day.year + years, cause)
        recovered[key] += not reason
        return records[-1]

    for _ in range(1500):
        labels = {"species": SPECIES, "age": ("young", "adult"), "sex": ("male", "female")}
        bird = ring(
            int(rng.integers(FIRST, LAST + 1)),
            **{name: str(rng.choice(choices)) for name, choices in labels.items()},
        )
        years = int(rng.geometric(0.4)) - 1
        if years and bird.day.year < LAST and rng.random() < 0.1:
            find(bird, 0, "alive", reason="seen_alive")
        if bird.day.year + years <= LAST and rng.random() < 0.25:
            find(bird, years, cause=str(rng.choice(["shot", "other"])))

    records.append(replace(find(ring(), 1), reason="duplicate"))
    find(bird := ring(), 1, reason="alive_after_death")
    find(bird, 3, "alive", reason="seen_alive")
    find(bird := ring(), 3, reason="second_death")
    find(bird, 1)
    find(ring(), 5, cause="ring_only", reason="ring_only")
    find(ring(), 1, "alive", "shot", "shot_but_alive")
    find(ring(), -1, reason="before_ringing")
    find(ring(age="unknown", reason="unknown_age"), 1, reason="unknown_age")
    find(ring(), 90, reason="bad_date")
    records.append(Record("TEST0001", date(2003, 7, 1), "ringing", reason="test_ring"))
    records.append(Record(7, date(2003, 7, 1), "dead", cause="shot", reason="no_ringing"))
    records.append(replace(ring(), reason="duplicate"))
    # A resighting that is listed before the same day's ringing.
    records.insert(-1, replace(ring(), event="alive", reason="seen_alive"))
    bird = ring(reason="ring_on_two_birds")
    records.append(replace(bird, day=date(2005, 6, 9)))
    find(bird, 4, reason="ring_on_two_birds")
    find(bird := ring(), 1, "new_ring", reason="replaced_ring", worn=8)
    find(bird, 3, worn=8)
    return records, +ringed, +recovered


def euring(record):
    """The fields of EURING's code 2000."""
    ringing, alive = record.event == "ringing", record.event != "dead"
    ages = {"young": "1", "adult": "4", "unknown": "2"}
    causes = {"shot": "10", "ring_only": "02", "other": "20" if alive else "40", "": "20"}
    return [
        *(
            "NLA",
            "A0",
            f"F{record.ring:.>9}",
            "0",
            {"ringing": "1", "new_ring": "5"}.get(record.event, "4"),
        ),
        *("ZZ", *[f"{record.species}0"] * 2, "N", "0", "M", "U", *[record.sex[0].upper()] * 2),
        *([ages[record.age] if ringing else "0"] * 2),
        *(
            "U",
            "--",
            "--",
            "-",
            f"{record.day:%d%m%Y}",
            "0",
            "----",
            "NL05",
            "+521500+0051000",
            "0",
        ),
        *("8" if alive else "2", causes[record.cause], "0", "4", "00000", "000", "00000"),
    ]


def bbl(record):
    """The Bird Banding Laboratory's codes, with the headings of the portal."""
    banding = record.event in ("ringing", "new_ring")
    at_banding = {
        "bird_status": 3,
        "extra_info_code": 0,
        "age_code": {"young": 4, "adult": 1, "unknown": 0}[record.age],
        "sex_code": {"male": 4, "female": 5}[record.sex],
    }
    found = {
        "how_obtained_code": {"shot": 1, "ring_only": 98}.get(record.cause, 0),
        "present_condition": 5 if record.event == "dead" else 7,
    }
    return {
        "band": f"B{record.worn or record.ring}",
        "original_band": f"B{record.ring}",
        "event_type": "B" if banding else "E",
        **{f"event_{part}": getattr(record.day, part) for part in ("day", "month", "year")},
        "species_id": record.species,
        **{name: code if banding else "" for name, code in at_banding.items()},
        **{name: "" if banding else code for name, code in found.items()},
    }


def plain(records):
    return pd.DataFrame(
        {
            "ring": f"F {record.worn or record.ring}",
            "date": record.day.isoformat(),
            "condition": "dead" if record.event == "dead" else "alive",
            "species": record.species,
            "age": record.age if record.event == "ringing" else "",
            "sex": record.sex[0].upper(),
            "cause": record.cause.replace("_", " "),
            "original_ring": f"F{record.ring}" if record.event == "new_ring" else "",
        }
        for record in records
    )


def gamebirds(records):
    """The recoveries, each with its banding, their records, and the bandings in bulk."""
    ringings = {record.ring: record for record in records if record.event == "ringing"}
    kept = [
        record
        for record in records
        if record.event in ("alive", "dead")
        and record.reason not in ("no_ringing", "ring_on_two_birds")
    ]

    def banding(bird):
        codes = bbl(bird)
        return {
            "Sp. Num.": bird.species,
            "B Year": bird.day.year,
            "B Month": f"{bird.day.month:02}",
            "Status": 3,
            "Add Info": "00",
            "Age": codes["age_code"],
            "Sex": codes["sex_code"],
        }

    recoveries = pd.DataFrame(
        {
            "Band": f"{record.ring:09}",
            **banding(ringings[record.ring]),
            "B Day": ringings[record.ring].day.day,
            **{f"R {part.title()}": getattr(record.day, part) for part in ("day", "month", "year")},
            "How Obt": f"{bbl(record)['how_obtained_code']:02}",
            "Pres. Cond.": f"{bbl(record)['present_condition']:02}",
        }
        for record in kept
    )
    bandings = pd.DataFrame(
        banding(record) | {"B Day Code": min((record.day.day + 4) // 5, 6)}
        for record in records
        if record.event == "ringing" and not record.reason
    )
    return recoveries, kept, bandings.value_counts().rename("Count of Birds").reset_index()
