"""Matrix files in text that may be gzipped, unpacked no further than their header allows."""

import gzip
import zlib
from pathlib import Path

from nlmm.errors import InputError
from nlmm.text import decode, read_bytes

_GZIP_MARK = b"\x1f\x8b"
_HEAD_BYTES = 2**20  # a header with all its comments
_BYTES_AN_ENTRY = 400  # five times the longest line that the formats allow for
_PIECE_BYTES = 2**24  # gzip allocates all that it is asked for


def is_packed(path: Path) -> bool:
    return read_bytes(path, len(_GZIP_MARK)) == _GZIP_MARK


def read_head(path: Path) -> str:
    return decode(_first_bytes(path, _HEAD_BYTES), path, only_numbers=True)


def read_declared(path: Path, entries: int) -> str:
    """All of a file whose header declares this many entries."""
    limit = _HEAD_BYTES + _BYTES_AN_ENTRY * entries
    data = _first_bytes(path, limit + 1)
    if len(data) > limit:
        raise InputError(f"{path}: far longer than the {entries} entries that it declares")
    return decode(data, path, only_numbers=True)


def _first_bytes(path: Path, limit: int) -> bytes:
    if not is_packed(path):
        return read_bytes(path, min(limit, path.stat().st_size))
    try:
        with gzip.open(path) as file:
            pieces = []
            while limit > 0 and (piece := file.read(min(limit, _PIECE_BYTES))):
                pieces.append(piece)
                limit -= len(piece)
            return b"".join(pieces)
    except (EOFError, OSError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
