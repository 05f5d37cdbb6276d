"""The one place where a file's bytes become text."""

import codecs
import re
from pathlib import Path

from jaxring.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1": "a Parquet file",
    b"\x1f\x8b": "compressed",
}


def read_text(path: Path, notes: list[str]) -> str:
    """A file's text, with every line ending in a line feed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the name and the folder."
        ) from None
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"{path} is {kind}, not text. Save the table as CSV.")
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    if marked is None and b"\0" in raw[:2] and raw.count(b"\0") > len(raw) / 4:
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if marked:
            raise InputError(
                f"{path}, line {line}: the text is damaged. Save the file again, as UTF-8."
            ) from None
        # Latin-1 stands in for the five bytes that Windows-1252 lacks, so labels stay distinct.
        text = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text = codecs.charmap_decode(raw, "strict", text)[0]
        notes.append(
            f"{path}, line {line}: this is not UTF-8, so the file was read as Windows-1252. "
            "If a label looks wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the table as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")
