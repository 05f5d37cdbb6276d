"""The one place where a file's bytes become text."""

import codecs
import gzip
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import charset_normalizer
import numpy as np

from jaxring.errors import InputError
from jaxring.io.files import CLOSE_IT

LONGEST_LINE = 1_000_000
_LARGEST_TABLE = 1_000_000_000
# Among more encodings than these, a few accents in a table of numbers could not decide. Latin-1
# has the five bytes that Windows-1252 lacks.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
_WITH_ZEROS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def chunks(
    path: Path, size: int = 1 << 24, on_bytes: Callable[[int], None] | None = None
) -> Iterator[bytes]:
    """A file's bytes, unpacked if it is gzip. `on_bytes` is told how far the file has been read."""
    with reading(path), path.open("rb") as file:
        stream = gzip.open(file) if file.peek(2).startswith(b"\x1f\x8b") else file  # noqa: SIM115
        while chunk := stream.read(size):
            if on_bytes and file.seekable():
                on_bytes(file.tell())
            yield chunk


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read into an error that says what to do."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(
            f"{path} is a gzip file that is damaged or cut short. Copy or compress it again."
        ) from None
    except OSError as error:
        is_locked = isinstance(error, PermissionError) and os.path.isfile(path)
        remedy = CLOSE_IT if is_locked else "Check the name and the folder."
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}") from None


def read_bytes(path: Path) -> bytes:
    """The whole of a file that holds a table of counts."""
    found = bytearray()
    for chunk in chunks(path):
        found += chunk
        if len(found) > _LARGEST_TABLE:
            raise InputError(
                f"{path} is larger than {_LARGEST_TABLE // 10**9} GB, the limit for a table of "
                "counts. If it holds individual records, run `jaxring tabulate` on it first."
            )
    return bytes(found)


def kind_of(start: bytes) -> Literal["text", "workbook", "parquet"]:
    """What a file is, from its first bytes."""
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    return "parquet" if start.startswith(b"PAR1") else "text"


def decode(raw: bytes, source: str, notes: list[str]) -> str:
    """A small file's text."""
    text = b"".join(block for _, block in blocks([raw], source, notes)).decode()
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save the table as CSV.")
    return text


def blocks(raw: Iterable[bytes], source: str, notes: list[str]) -> Iterator[tuple[int, bytes]]:
    """Whole lines in UTF-8, each ending in a line feed, with the number of the first."""
    line = 1
    for block in _whole_lines(_in_utf8(raw, source, notes)):
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _refuse_long_lines(block, source, line)
        yield line, block
        line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def _in_utf8(raw: Iterable[bytes], source: str, notes: list[str]) -> Iterator[bytes]:
    """The first piece that is not plain ASCII shows the encoding of the whole."""
    decoder = None
    for chunk in raw:
        if decoder is None and chunk.isascii() and b"\0" not in chunk[:4]:
            yield chunk
            continue
        decoder = decoder or codecs.getincrementaldecoder(_encoding_of(chunk, source, notes))()
        try:
            # Files that were joined end to end keep their byte-order marks.
            yield decoder.decode(chunk).replace("\ufeff", "").encode()
        except UnicodeDecodeError as error:
            near = error.object[max(error.start - 30, 0) : error.end + 30].decode(
                "ascii", "replace"
            )
            raise InputError(
                f"{source} changes its encoding, or is damaged, near {near!r}. Save it again, as "
                "UTF-8."
            ) from None


def _encoding_of(chunk: bytes, source: str, notes: list[str]) -> str:
    is_wide = b"\0" in chunk[:4]
    # A piece of a long file may end inside a character.
    sample = chunk if is_wide or len(chunk) < LONGEST_LINE else chunk[: chunk.rfind(b"\n") + 1]
    known = _WITH_ZEROS if is_wide else _ENCODINGS
    found = charset_normalizer.from_bytes(
        sample or chunk, cp_isolation=known, threshold=np.inf
    ).best()
    if found is None:
        raise InputError(f"{source} is not a text file, or is damaged. Save it as CSV, in UTF-8.")
    if not found.encoding.startswith("utf"):
        notes.append(
            f"{source} is not UTF-8, so it was read as Windows-1252. If a label looks wrong, save "
            "it as UTF-8."
        )
    return found.encoding


def _whole_lines(raw: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in raw:
        # A carriage return at the very end may yet be followed by its line feed.
        end = chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r").rfind(b"\r") + 1
        if end or len(rest) > LONGEST_LINE:
            yield rest + memoryview(chunk)[:end]
            rest = b""
        rest += chunk[end:]
    if rest := rest.rstrip(b"\x1a"):
        yield rest + b"\n"


def _refuse_long_lines(block: bytes, source: str, line: int) -> None:
    start = 0
    while len(block) - start > LONGEST_LINE:
        end = block.rfind(b"\n", start, start + LONGEST_LINE + 1)
        if end < 0:
            line += block.count(b"\n", 0, start)
            raise InputError(
                f"{source}, line {line}: this line is longer than {LONGEST_LINE:,} bytes, the "
                "limit. Check that the file is text, with a line for each row."
            )
        start = end + 1
