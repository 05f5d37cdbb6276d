"""The cells of a workbook whose formulas failed or were never calculated.

The workbook's reader gives them as empty, and an empty cell in a triangle means no birds.
"""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

# By sheet, and by row and column from 0, the text that stands for each such cell.
Failed = dict[str, dict[tuple[int, int], str]]

_UNCALCULATED = "#UNCALCULATED!"
_ANY_ERROR = "#VALUE!"
_MOST_REPEATS = 1000


def failed_cells(raw: bytes) -> Failed:
    """Of an xlsx, ods or xls file."""
    if not raw.startswith(b"PK"):
        return _in_xls(raw)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _in_xlsx(archive)
        if "content.xml" in archive.namelist():
            return _in_ods(archive.read("content.xml"))
    return {}


def column_number(letters: str) -> int:
    """From 1, for A."""
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _in_xlsx(archive: zipfile.ZipFile) -> Failed:
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    found: Failed = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        path = posixpath.join("/xl", files.get(_attribute(sheet, "id"), ""))
        path = posixpath.normpath(path).lstrip("/")
        content = archive.read(path) if path in archive.namelist() else b""
        if re.search(rb"""t=["']e["']|<(\w+:)?f[ >/]""", content):
            found[sheet.get("name", "")] = _in_xlsx_sheet(content)
    return found


def _in_xlsx_sheet(content: bytes) -> dict[tuple[int, int], str]:
    found, row = {}, 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_number(letters) if letters else column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                found[row - 1, column - 1] = value or _ANY_ERROR
            elif cell.find("{*}f") is not None and not value and cell.get("t") != "str":
                found[row - 1, column - 1] = _UNCALCULATED
        element.clear()
    return found


def _in_ods(content: bytes) -> Failed:
    if b"formula=" not in content:
        return {}
    found: Failed = {}
    for table in ElementTree.fromstring(content).iterfind(".//{*}table"):
        cells = found[_attribute(table, "name")] = {}
        row = 0
        for element in table.iterfind(".//{*}table-row"):
            column, rows = 0, int(_attribute(element, "number-rows-repeated") or 1)
            for cell in element:
                columns = int(_attribute(cell, "number-columns-repeated") or 1)
                kinds = [value for name, value in cell.items() if name.endswith("}value-type")]
                if "error" in kinds or (
                    _attribute(cell, "formula") and not kinds and not len(cell)
                ):
                    for down in range(min(rows, _MOST_REPEATS)):
                        for across in range(min(columns, _MOST_REPEATS)):
                            cells[row + down, column + across] = (
                                _ANY_ERROR if kinds else _UNCALCULATED
                            )
                column += columns
            row += rows
    return found


def _in_xls(raw: bytes) -> Failed:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code.get(cell.value, _ANY_ERROR)
            for row in range(sheet.nrows)
            for column, cell in enumerate(sheet.row(row))
            if cell.ctype == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }


def _attribute(element: ElementTree.Element, name: str) -> str:
    """An attribute's value, in whichever namespace it is."""
    return next((value for key, value in element.items() if key.endswith(f"}}{name}")), "")
