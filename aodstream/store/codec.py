"""Packs results into bytes for the store, and unpacks them.

The bytes are a fixed prefix, a JSON header with the names and the text columns, the compressed layout of the numeric
columns, and then their values as little-endian 8-byte numbers.
"""

import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from aodstream.model.results import Results

COMPRESS_FROM_ROWS = 64  # assumed: the numbers of a shorter table are not worth compressing
_PREFIX = struct.Struct("<?II")  # whether the numbers are compressed, the number of rows, and the header's length


@lru_cache(maxsize=64)
def _shrunk(layout: tuple[tuple[str, str, int], ...]) -> bytes:
    """Compress a layout: the name, kind and number of dimensions of each numeric column."""
    return zlib.compress(orjson.dumps(layout))


@lru_cache(maxsize=64)
def _expanded(shrunk: bytes) -> list[Any]:
    return list(orjson.loads(zlib.decompress(shrunk)))


def pack(results: Results) -> bytes:
    """Return the results as bytes, from which `unpack` restores them exactly."""
    columns = {name: column for name, column in results.columns.items() if column.dtype.kind != "U"}
    texts = {name: column.tolist() for name, column in results.columns.items() if name not in columns}
    layout = _shrunk(tuple((name, column.dtype.kind, column.ndim) for name, column in columns.items()))
    about = orjson.dumps(
        [
            results.station,
            results.instrument,
            results.body,
            results.channels,
            results.wavelength_nm,
            results.settled,
            results.software,
            texts,
        ]
    )
    values = b"".join(column.astype(f"<{column.dtype.kind}8", copy=False).tobytes() for column in columns.values())
    compressed = len(results) >= COMPRESS_FROM_ROWS
    header = about + b"\n" + layout
    return (
        _PREFIX.pack(compressed, len(results), len(header))
        + header
        + (zlib.compress(values, 1) if compressed else values)
    )


def unpack(data: bytes) -> Results:
    """Return the results that `pack` made these bytes from, in this or an earlier format."""
    compressed, rows, length = _PREFIX.unpack_from(data)
    about, layout = data[_PREFIX.size : _PREFIX.size + length].split(b"\n", 1)
    station, instrument, body, channels, wavelength_nm, settled, software, *texts = orjson.loads(about)
    values = data[_PREFIX.size + length :]
    floats = np.frombuffer(zlib.decompress(values) if compressed else values, "<f8")
    views = {"f": floats, "i": floats.view("<i8")}
    columns, start = {}, 0
    for name, kind, dimensions in _expanded(layout):
        stop = start + rows * (len(channels) if dimensions == 2 else 1)
        columns[name] = views[kind][start:stop].reshape(rows, -1) if dimensions == 2 else views[kind][start:stop]
        start = stop
    if texts:  # format 1 had none
        columns |= {name: np.array(column, str) for name, column in texts[0].items()}
    return Results(station, instrument, body, tuple(channels), tuple(wavelength_nm), settled, software, columns)
