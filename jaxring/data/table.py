"""A table as it was read, which remembers where each row came from, and its cell parsers."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxring.arrays import Column
from jaxring.errors import InputError, listed, suggestion

# The age at ringing of a bird known only to be in the last age class.
ADULT = 999
# The column that says how much of a year some birds lived after their ringing.
EXPOSURE = "first_exposure"

# What a spreadsheet shows in a cell whose formula failed, or was never calculated.
SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z0-9/_]*[!?]|#N/A|#NV|#GETTING_DATA|Err:[0-9]{3}")
# A long row of digits that a spreadsheet has rounded, such as 1.01E+11.
ROUNDED = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")

_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "#n/a"}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ '\u00a0\u202f][0-9]{3})+")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
_LARGEST_COUNT = 1e12


def caseless(text: object) -> str:
    """Text without regard to case, or to whether an accent is stored apart from its letter."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", str(text)).casefold())


def canonical(name: object) -> str:
    """A column's name without regard to case or spacing: "Ring year" is "ring_year"."""
    return re.sub(r"[\s._-]+", "_", caseless(name).strip())


class CellError(Exception):
    """A fault in one cell. The table adds the place and the column."""


@dataclass(frozen=True)
class Table:
    """Unchecked cells.

    Attributes:
        source: The file's name, or what to call a DataFrame.
        cells: The values, indexed by line number or by the DataFrame's own index.
        unit: What the index counts.
        decimal_comma: Whether a comma in a number may be a decimal mark.
    """

    source: str
    cells: pd.DataFrame
    unit: str = "line"
    decimal_comma: bool = False

    def __post_init__(self) -> None:
        names = [canonical(name) for name in self.cells.columns]
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    f"{self.source} has two columns named {name!r}. Rename or remove one."
                )

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, name: str) -> bool:
        return canonical(name) in map(canonical, self.cells.columns)

    def column(self, name: str) -> "pd.Series[Any]":
        """A column, whatever its case and spacing."""
        return self.cells.iloc[
            :, [canonical(heading) for heading in self.cells.columns].index(canonical(name))
        ]

    def others(self, known: Collection[str]) -> list[str]:
        """The columns with none of these canonical names, as the table spells them."""
        return [str(name).strip() for name in self.cells.columns if canonical(name) not in known]

    def place(self, row: int) -> str:
        """Where a row stands, as in "ringed.csv, line 14"."""
        return f"{self.source}, {self.unit} {self.cells.index[row]}"

    def require(self, *names: str) -> None:
        """Refuse a table that lacks one of these columns."""
        for name in names:
            if name not in self:
                near = suggestion(name, self.others(names)).replace("Did you mean", "Is it")
                raise InputError(
                    f"{self.source} has no column {name!r}; it has "
                    f"{listed(map(repr, self.others(())), 12) or 'none'}.{near} Name the columns "
                    f"{listed(names)} in the header."
                )

    def refuse_totals(self) -> None:
        """Refuse a row that is headed as one of totals."""
        for name in self.cells.select_dtypes(exclude="number"):
            for cell in self.cells[name].unique():
                if isinstance(cell, str) and _TOTAL.fullmatch(cell.strip()):
                    raise self._on_totals(int(np.argmax(self.cells[name] == cell)))

    def _on_totals(self, row: int) -> InputError:
        return InputError(
            f"{self.place(row)}: this is a row of totals, which would count birds twice. Remove it."
        )

    def years(self, name: str) -> NDArray[np.int64]:
        """A column of calendar years, or of years numbered from 0 or 1."""

        def year(text: str) -> int:
            value = self._number(text, "Give a year, such as 1987.")
            if value != int(value) or not 0 <= value <= 9999:
                raise CellError(f"is {text!r}, which is not a year. Give one such as 1987.")
            return int(value)

        return self._parse(name, year).astype(np.int64)

    def counts(self, name: str, signed: bool = False) -> NDArray[np.float64]:
        """A column of numbers of birds, which may be fractional."""

        def count(text: str) -> float:
            if signed and text.startswith(("-", "\u2212")) and text[1:2].isdigit():
                return -count(text[1:])
            if _THOUSANDS.fullmatch(text) and (self.decimal_comma or "," in text):
                raise CellError(
                    f"is {text!r}, which could be thousands or a fraction. Write it as "
                    f"{re.sub('[.,]', '', text)} or as {text.replace(',', '.')}0."
                )
            digits = re.sub(r"\D", "", text) if _SPACED.fullmatch(text) else text
            value = self._number(digits, "Give the number of birds, or 0 if there were none.")
            if not 0 <= value <= _LARGEST_COUNT:
                fault = "negative" if value < 0 else "too large"
                raise CellError(f"is {text}, which is {fault}. Give the number of birds.")
            return value

        return self._parse(name, count).astype(np.float64)

    def numbers(
        self, name: str, rows: NDArray[np.intp] | slice = slice(None)
    ) -> NDArray[np.float64]:
        """A column of measurements, or these rows of it."""
        some = Table(self.source, self.cells.iloc[rows], self.unit, self.decimal_comma)
        numbers = some._parse(name, lambda text: self._number(text, "Give a number."))
        return numbers.astype(np.float64)

    def measurements(self, name: str) -> NDArray[np.float64]:
        """The same, with NaN for what is missing."""
        if self.column(name).dtype.kind in "fiu":
            values = self.column(name).to_numpy(np.float64, na_value=np.nan)
            if not np.isinf(values).any():
                return values

        def measurement(text: str) -> float:
            if text.casefold() in _MISSING or text == ".":
                return np.nan
            return self._number(
                text, "Give a number or, if these are labels, name the column in --groups."
            )

        return self._parse(name, measurement).astype(np.float64)

    def exposures(self) -> NDArray[np.float64]:
        """The column of shares of a year."""

        def exposure(text: str) -> float:
            remedy = (
                "Give the share of a year's mortality that these birds met after their ringing, "
                "such as 0.6. If the column means something else, rename it."
            )
            share = self._number(text, remedy)
            if not 0.001 <= share <= 3:
                raise CellError(f"is {text}. {remedy}")
            return share

        return self._parse(EXPOSURE, exposure).astype(np.float64)

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is blank, or most of its distinct cells are numbers."""
        texts = {text_of(cell) for cell in self.column(name).unique()[:1000]}
        texts = {text for text in texts if text.casefold() not in _MISSING and text != "."}
        plain = [unicodedata.normalize("NFKC", text).replace(",", ".") for text in texts]
        return not texts or 2 * sum(bool(_NUMBER.fullmatch(text)) for text in plain) > len(texts)

    def ages(self, name: str) -> NDArray[np.int64]:
        """A column of ages at ringing in years; 0 for young and `ADULT` for adults."""

        def age(text: str) -> int:
            remedy = (
                "Write young, adult, or the age in whole years, with 0 for the first year of life."
            )
            if text.casefold() in ("young", "adult"):
                return 0 if text.casefold() == "young" else ADULT
            years = self._number(text, remedy)
            if years != int(years) or not 0 <= years <= 100:
                raise CellError(f"is {text!r}. {remedy}")
            return int(years)

        return self._parse(name, age).astype(np.int64)

    def labels(self, name: str, blank: str = "") -> Column:
        """A column of group labels, as text. An empty cell is refused, unless it means `blank`."""

        def label(text: str) -> str:
            text = text or blank
            if not text:
                raise CellError("is empty. Give a label, such as 'unknown', or remove the column.")
            if _TOTAL.fullmatch(text):
                raise CellError(f"is {text!r}.")
            # An apostrophe keeps a spreadsheet from running a label, and is no part of it.
            return " ".join(re.sub("^'(?=[-=+@])", "", text).split())

        return self._parse(name, label)

    def choices(self, name: str, known: Sequence[str]) -> NDArray[np.intp]:
        """For each cell of a column, which of the known words it is."""

        def choice(text: str) -> int:
            if canonical(text) not in known:
                remedy = f"Write {listed(known).replace(' and ', ' or ')}."
                raise CellError(
                    f"is {text[:40]!r}, which is unknown.{suggestion(text, known)} {remedy}"
                )
            return known.index(canonical(text))

        return self._parse(name, choice).astype(np.intp)

    def _number(self, text: str, remedy: str) -> float:
        if text.casefold() in _MISSING:
            raise CellError(f"is missing. {remedy}")
        plain = (text.replace(",", ".") if self.decimal_comma else text).replace("\u2212", "-")
        if not _NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
            raise CellError(f"is {text[:40]!r}, which is not a number. {remedy}")
        return float(plain)

    def _parse(self, name: str, parser: Callable[[str], Any]) -> Column:
        """Parse each distinct cell once. The first fault in the table is the one reported."""
        codes, distinct = pd.factorize(self.column(name), use_na_sentinel=False)
        parsed = np.empty(len(distinct), dtype=object)
        for code, cell in enumerate(distinct):
            try:
                if SPREADSHEET_ERROR.fullmatch(text_of(cell)):
                    raise CellError(
                        f"is {text_of(cell)}, a formula that failed or was never calculated. Mend "
                        "it in the spreadsheet, and save that again."
                    )
                parsed[code] = parser(text_of(cell))
            except CellError as fault:
                row = int(np.argmax(codes == code))
                if any(_TOTAL.fullmatch(text_of(other)) for other in self.cells.iloc[row]):
                    raise self._on_totals(row) from None
                raise InputError(f"{self.place(row)}: {name} {fault}") from None
        return np.asarray(parsed[codes])


def text_of(cell: Any) -> str:
    """A cell as a text file would hold it."""
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if not isinstance(cell, float) or not cell.is_integer():
        return str(cell)
    # A spreadsheet keeps 15 digits of a number. More would be made up, so the loss has to show.
    return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.14E}"
