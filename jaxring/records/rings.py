"""Ring numbers in tables, as arrays of bytes: one spelling of each, and which are on one bird."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxring.arrays import Column
from jaxring.data.table import ROUNDED, SPREADSHEET_ERROR, caseless
from jaxring.records.reasons import Reason

_LONGEST = 128
_NO_RING = [b"NA", b"N/A", b"NAN", b"NULL", b"NONE", b"UNKNOWN", b"\\N"]
# Stands for a ring that a spreadsheet has rounded, or has replaced by an error.
_SPOILT = b"#"
# A text that this many rings name as their other ring is a remark, and no ring.
_MOST_RINGS = 8
_MIX = np.uint64(0x9E3779B97F4A7C15)

# Each byte in a ring's one spelling, or 0 if it is no part of that.
_LETTERS = np.frombuffer(bytes(range(256)).upper(), dtype=np.uint8).copy()
_LETTERS[list(b' \t\r\n\f.-"')] = 0
# The bytes that need a closer look at their ring.
_RARE = np.isin(np.arange(256), [*b"?+#:,", *range(128, 256)])


def shortened(text: str) -> str:
    """Text that is short enough for an array, and as distinct as it was."""
    if len(text) <= _LONGEST:
        return text
    return text[:16] + hashlib.sha256(text.encode()).hexdigest()


def spelled(cells: Column) -> Column:
    """Rings in capitals, without spaces, dots, hyphens or leading zeros. Empty if there is none."""
    letters = _as_letters(cells)
    rare = np.strings.endswith(cells, b".0") | np.strings.endswith(cells, b'.0"')
    rare[np.flatnonzero(_RARE.take(letters)) // letters.shape[1]] = True
    if rare.any():
        mended = np.array([_mended(cell) for cell in cells[rare].tolist()], dtype=bytes)
        cells = cells.astype(np.promote_types(cells.dtype, mended.dtype))
        cells[rare] = mended
        letters = _as_letters(cells)
    capitals = _LETTERS.take(letters)
    kept = capitals > 0
    if np.count_nonzero(kept) < np.count_nonzero(letters):
        packed = np.zeros_like(capitals)
        packed[np.arange(kept.shape[1]) < kept.sum(axis=1)[:, None]] = capitals[kept]
        capitals = packed
    rings = capitals.view(cells.dtype).ravel()

    # A spreadsheet drops the leading zeros of a number.
    padded = np.flatnonzero(capitals[:, 0] == ord("0"))
    padded = padded[np.strings.isdigit(rings[padded])]
    digits = np.strings.lstrip(rings[padded], b"0")
    rings[padded] = np.where(digits == b"", b"0", digits)
    words = np.flatnonzero(np.isin(capitals[:, 0], list(b"NU\\")))
    rings[words[np.isin(rings[words], _NO_RING)]] = b""
    return rings


def worn(rings: Mapping[str, Column]) -> Column:
    """Each record's ring, or its original ring if it gives only that."""
    if "original_ring" not in rings:
        return rings["ring"]
    return np.where(rings["ring"] == b"", rings["original_ring"], rings["ring"])


def identity(rings: Column, schemes: Column | None) -> dict[str, Column]:
    """The events' ring_head and ring_tail, and their fault. `schemes` come from `prefix`."""
    fault = np.zeros(len(rings), dtype=np.int8)
    is_test = (np.strings.find(rings, b"TEST") >= 0) | (np.strings.find(rings, b"DUMMY") >= 0)
    fault[is_test | (rings == b"0")] = Reason.TEST_RING
    fault[rings == b""] = Reason.NO_RING
    fault[rings == _SPOILT] = Reason.SPOILT_RING
    birds = rings if schemes is None else np.strings.add(schemes, rings)
    letters = _as_letters(birds.astype(f"S{max(birds.itemsize, 17)}"))
    shown = np.maximum(letters[:, :16], ord(" "))
    hashed = letters[:, 16] > 0
    if shown.max(initial=0) > ord("~"):
        hashed |= (shown > ord("~")).any(axis=1)
        shown[shown > ord("~")] = ord("?")
    head, tail = shown.view(">u8").astype(np.uint64).T
    tail[hashed] = _hashes(birds[hashed]) | np.uint64(255)
    return {"ring_head": head, "ring_tail": tail, "fault": fault}


def prefix(scheme: str) -> bytes:
    """What a scheme's name puts before its rings, whatever its case, spacing and accents."""
    name = " ".join(caseless(shortened(scheme)).upper().split())
    return f"{name} ".encode() if name else b""


class Aliases:
    """The rings that are on one bird: replacements, and second rings. All files share it."""

    def __init__(self) -> None:
        self._original: dict[bytes, bytes] = {}
        self._named_by: dict[bytes, set[bytes]] = defaultdict(set)
        self._index: pd.Index | None = None

    def add(self, rings: Mapping[str, Column]) -> None:
        """Take in some rows, by field."""
        if "ring" not in rings:
            return
        ring = rings["ring"]
        is_ring = (ring != b"") & (ring != b"0") & (ring != _SPOILT)
        if "original_ring" in rings:
            stated = rings["original_ring"]
            rows = (
                is_ring
                & (stated != ring)
                & (stated != b"")
                & (stated != b"0")
                & (stated != _SPOILT)
            )
            for later, original in zip(ring[rows].tolist(), stated[rows].tolist(), strict=True):
                self._original[later] = min(original, self._original.get(later, original))
        if "other_rings" in rings:
            others = rings["other_rings"]
            rows = is_ring & (others != b"")
            for number, listing in zip(ring[rows].tolist(), others[rows].tolist(), strict=True):
                for other in re.split(b"[;,]", listing):
                    if re.search(b"[1-9]", other):
                        self._named_by[other.lstrip(b"0") if other.isdigit() else other].add(number)

    def resolve(self, rings: Column) -> tuple[Column, Column]:
        """One ring for each record's bird, and whether the record's ring replaced another."""
        if self._index is None:
            self._settle()
        assert self._index is not None
        replaces = np.zeros(len(rings), dtype=bool)
        if not len(self._index):
            return rings, replaces
        found = self._index.get_indexer(_hashes(rings))
        rows = np.flatnonzero(found >= 0)
        rows = rows[self._rings[found[rows]] == rings[rows]]
        birds = rings.astype(np.promote_types(rings.dtype, self._birds.dtype))
        birds[rows], replaces[rows] = self._birds[found[rows]], self._replaces[found[rows]]
        return birds, replaces

    def _settle(self) -> None:
        leads_to: dict[bytes, bytes] = {}

        def bird_of(ring: bytes) -> bytes:
            while ring in leads_to:
                ring = leads_to[ring]
            return ring

        pairs = list(self._original.items())
        for other, rings in self._named_by.items():
            if len(rings) < _MOST_RINGS:
                pairs += [(ring, other) for ring in rings]
        for pair in pairs:
            first, second = sorted(map(bird_of, pair), key=lambda r: (r in self._original, r))
            if first != second:
                leads_to[second] = first
        known = sorted({*leads_to, *self._original})
        self._rings = np.array(known, dtype=bytes)
        self._birds = np.array([*map(bird_of, known)], dtype=bytes)
        self._replaces = np.array([ring in self._original for ring in known], dtype=bool)
        self._index = pd.Index(_hashes(self._rings))


def _mended(cell: bytes) -> bytes:
    text = cell.decode(errors="replace").strip().strip('"').strip()
    if ROUNDED.fullmatch(text) or SPREADSHEET_ERROR.fullmatch(text):
        return _SPOILT
    if not text.strip("?#"):
        return b""
    if number := re.fullmatch(r"(\d+|\d{1,3}(?:,\d{3})+)(\.0+)?", text):
        text = number[1].replace(",", "")
    return "".join(caseless(text).upper().split()).encode()


def _as_letters(cells: Column) -> Column:
    return cells.view(np.uint8).reshape(len(cells), cells.itemsize)


def _hashes(rings: Column) -> Column:
    """A number for each ring, whatever the width of the array."""
    count = -(-rings.itemsize // 8)
    hashes = np.zeros(len(rings), dtype=np.uint64)
    for word in rings.astype(f"S{8 * count}").view("<u8").reshape(-1, count).T:
        mixed = (hashes ^ word) * _MIX
        hashes = np.where(word > 0, (mixed ^ mixed >> np.uint64(29)) * _MIX, hashes)
    return hashes
