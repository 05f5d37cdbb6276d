"""A national scheme's export, simulated in EURING's codes or as a table."""

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from numpy.typing import NDArray

LAST = 2024
FIELDS = (
    *("NLA", "A0", "F.00000000", "0", "1", "ZZ", "00000", "00000", "N", "0", "M", "U", "U", "U"),
    *("1", "1", "U", "--", "--", "-", "01012000", "0", "----", "NL05", "+521500+0051000", "0"),
    *("8", "20", "0", "4", "00000", "000", "00000"),
)
# The optional fields of code 2000+, a few of them filled.
_MEASUREMENTS = ("67.0", "", "", "13.2", "U", "U", "", "12.1", "F", "", "23.4", *[""] * 16)
_BLOCK = 500_000


def simulate(records: int, species: int, seed: int = 1) -> dict[str, NDArray[np.int64]]:
    """Exactly so many records, in order of date. One in a thousand is repeated.

    Species differ a hundredfold in numbers, and are ringed for 10 to 50 years, in summer. A dead
    bird is reported with a chance of 1 to 8%, and a tenth of the birds are caught again alive.
    """
    rng = np.random.default_rng(seed)
    birds = int(records / 1.08)
    share = np.exp(rng.uniform(0, np.log(100), species))
    kind = rng.choice(species, birds, p=share / share.sum())
    years, reporting = rng.integers(10, 51, species), rng.uniform(0.01, 0.08, species)
    survival = rng.uniform(0.25, 0.55, species), rng.uniform(0.55, 0.85, species)

    adult = rng.random(birds) < 0.4
    year = LAST - (rng.random(birds) * years[kind]).astype(int)
    day = 365 * year + rng.integers(150, 210, birds)
    survives = rng.random(birds) < np.where(adult, survival[1][kind], survival[0][kind])
    lived = survives * rng.geometric(1 - survival[1][kind])
    death = 365 * (year + lived) + rng.integers(210, 530, birds)
    dead = np.flatnonzero((rng.random(birds) < reporting[kind]) & (year + lived <= LAST))
    caught = np.flatnonzero(rng.random(birds) < 0.1)
    seen = np.minimum(day + (death - day) * rng.random(birds), 365 * (LAST + 1)).astype(int)

    bird = np.concatenate([np.arange(birds), dead, caught])
    when = np.concatenate([day, death[dead], seen[caught] + 1])
    event = np.repeat([0, 1, 2], [birds, len(dead), len(caught)])
    kept = np.argsort(bird, kind="stable")[: records - records // 1000]
    kept = np.concatenate([kept, rng.choice(kept, records - len(kept))])
    kept = kept[np.argsort(when[kept], kind="stable")]
    bird = bird[kept]
    return {
        "bird": bird,
        "day": when[kept],
        "event": event[kept],
        "kind": kind[bird],
        "adult": adult[bird],
    }


def write(path: Path, records: dict[str, NDArray[np.int64]], barred: bool) -> None:
    """In code 2000+ if `barred`, and else in 2000. One line in 10,000 is damaged."""
    fields = (*FIELDS, *_MEASUREMENTS) if barred else FIELDS
    template = np.frombuffer((("|" * barred).join(fields) + "\n").encode(), np.uint8)
    starts = np.cumsum([0, *(len(field) + barred for field in fields)])
    with path.open("wb") as file:
        for first in range(0, len(records["bird"]), _BLOCK):
            block = {name: column[first : first + _BLOCK] for name, column in records.items()}
            lines = np.tile(template, (len(block["bird"]), 1))
            for number, (width, values) in _numbers(block).items():
                for digit in range(width):
                    lines[:, starts[number] + len(fields[number]) - 1 - digit] = (
                        48 + values // 10**digit % 10
                    )
            lines[:, starts[12:14]] = np.frombuffer(b"MFU", np.uint8)[block["bird"] % 3, None]
            lines[::10_000, starts[20]] = ord("?")
            file.write(lines.tobytes())


def write_table(path: Path, records: dict[str, NDArray[np.int64]]) -> None:
    """The same records as CSV with a header. One line in 10,000 lacks its last cells."""
    with duckdb.connect() as database:
        database.execute("set enable_progress_bar = false")
        database.register("records", pd.DataFrame(records).reset_index())
        database.execute(
            f"""copy (select concat_ws(',',
                    'F-' || lpad((bird + 1)::text, 8, '0'),
                    make_date(day // 365, 1, 1) + (day % 365)::int,
                    if(event = 1, 'dead', 'alive'),
                    'Species number ' || kind,
                    if(event = 0, if(adult, 'adult', 'young'), ''),
                    ['M', 'F', 'U'][bird % 3 + 1],
                    if(event = 1, if(bird % 4 > 0, 'found', 'shot'), ''),
                    if(index % 10000 > 0, 'NL05,52.25,5.17,"Net 4, north side"', null)
                ) as "ring,date,condition,species,age,sex,cause,place,lat,lon,remark"
            from records) to '{path}' (header, quote '', delimiter '|')"""
        )


def _numbers(block: dict[str, NDArray[np.int64]]) -> dict[int, tuple[int, NDArray[np.int64]]]:
    """By field from 0, its digits and its values."""
    calendar = np.datetime64("2001-01-01") + np.arange(365)
    day_month = np.array([100 * day.day + day.month for day in calendar.tolist()])
    event, species = block["event"], 10 * (block["kind"] + 100)
    return {
        2: (8, block["bird"] + 1),
        4: (1, np.where(event == 0, 1, 4)),
        **dict.fromkeys((6, 7), (5, species)),
        **dict.fromkeys((14, 15), (1, np.where(event == 0, 1 + 3 * block["adult"], 0))),
        20: (8, 10_000 * day_month[block["day"] % 365] + block["day"] // 365),
        26: (1, np.where(event == 1, 2, 8)),
        27: (2, np.where(event == 1, np.where(block["bird"] % 4, 1, 10), 20)),
    }
