"""Where the bundled tables are, and whom to cite for them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxring.data.dataset import PublicData, dataset_of
from jaxring.errors import InputError, listed
from jaxring.io.reading import read

_FOLDER = Path(__file__).parent / "tables"
CITATIONS = {
    "collars": (
        "Contrived counts of collared birds, fractional as printed. Kremers (1984), Table I."
    ),
    "daphnia": (
        "Lengths of Daphnia (class midpoints, mm) in the plankton and in perch stomachs. Wong & "
        "Ward (1972), in Manly (1981), Table 5."
    ),
    "gulls": (
        "Dominican gulls ringed in 1961-64 and recovered to 1966. Fordham & Cormack (1970), in "
        "Manly (1981), Table 1."
    ),
    "herons": (
        "British herons ringed as nestlings in 1955-74 and recovered to 1975; numbers ringed "
        "unknown. North & Morgan (1979), British Trust for Ornithology, in Manly (1981), Table "
        "2, less a surplus trailing zero in the 1964 row."
    ),
    "mallards": (
        "San Luis Valley mallards, adults and young, 1963-71. Brownie, Anderson, Burnham & "
        "Robson (1985), p. 92."
    ),
    "snails": (
        "Snail shells broken by thrushes in Ten Acre Copse; start and end are days, and the live "
        "counts are exact. Sheppard (1951), in Manly (1981), Table 3."
    ),
}


def read_bundled(name: str, **options: Any) -> PublicData:
    """A data set, with any options of `read`."""
    files = files_of(name)
    found = files.get("dead") or files.get("observations") or files["recoveries"]
    options["live"] = files.get("live")
    data = dataset_of(read(found, files.get("ringed"), **options))
    return replace(data, source=f"the data set {name}").public()


def files_of(name: str) -> dict[str, Path]:
    """A data set's files, by table."""
    if name not in CITATIONS:
        raise InputError(f"There is no data set {name!r}. The data sets are {listed(CITATIONS)}.")
    return {path.stem: path for path in sorted((_FOLDER / name).glob("*.csv"))}
