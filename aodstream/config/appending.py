"""Adds calibration blocks to the end of a configuration file."""

import codecs
import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

from aodstream.config.history import Calibration
from aodstream.config.settings import END_MARKS, parse_config
from aodstream.model.errors import ConfigError
from aodstream.model.text import decode, encoding_of


def _codec(data: bytes) -> str:
    """Return the codec in which to continue a file. It is one that writes no second byte-order mark."""
    name = encoding_of(data)[0].removesuffix("-sig")
    if name in ("utf-16", "utf-32"):
        return name + ("-le" if data.startswith(codecs.BOM_LE) else "-be")
    return name


def _without_end_marks(data: bytes) -> bytes:
    text = decode(data)
    return data.removesuffix(text[len(text.rstrip(END_MARKS)) :].encode(_codec(data)))


def _continued(data: bytes, text: str) -> bytes:
    """Return a file's bytes with this text added, in the file's own encoding and with its own line ends."""
    body = decode(data)
    line_end = next((end for end in ("\r\n", "\n", "\r") if end in body), "\n")
    text = text if body.endswith(("\n", "\r")) else "\n" + text
    return data + text.replace("\n", line_end).encode(_codec(data))


@contextmanager
def writable(path: Path) -> Iterator[FileIO]:
    """Open a configuration file for reading and writing, under a lock. Raise ConfigError if that cannot be done."""
    if not path.is_file():
        raise ConfigError(f"cannot append to {path}: it is no ordinary file")
    try:
        with FileIO(path, "r+") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield file
    except OSError as error:
        hint = ". Run this with sudo" if isinstance(error, PermissionError) else ""
        raise ConfigError(f"cannot append to {path}: {error.strerror}{hint}") from None


def _extend(file: FileIO, old: bytes, new: bytes) -> None:
    """Write the longer contents in place, which keeps the file's owner, mode, links and bind mounts.

    If the write fails, as on a full disk, the file is put back as it was.
    """
    position = start = len(_without_end_marks(old))
    try:
        while position < len(new):
            position += os.pwrite(file.fileno(), new[position:], position)
        file.truncate(len(new))
        os.fsync(file.fileno())
    except OSError:
        file.truncate(len(old))
        os.pwrite(file.fileno(), old[start:], start)
        raise


def _is_in_force(block: Calibration, before: Sequence[Calibration]) -> bool:
    """Tell whether a block says nothing new. Of two blocks with one time, the later in the file holds."""
    same_time = [
        each for each in before if (each.time, each.filter, each.star) == (block.time, block.filter, block.star)
    ]

    def says(each: Calibration, name: str) -> tuple[object, ...]:
        return each.v0[name], each.wavelength_nm.get(name), each.uncertainty_pct.get(name), each.interpolate

    in_force = {name: says(each, name) for each in same_time for name in each.v0}
    return all(in_force.get(name) == says(block, name) for name in block.v0)


def append_calibrations(path: Path, instrument: str, blocks: Sequence[str]) -> int:
    """Append those of the blocks, each given as TOML, that say something new, and return their number.

    The file is changed only if it will still load with them.
    """
    with writable(path) as file:
        old = file.readall()
        new, added = _without_end_marks(old), 0
        for text in blocks:
            longer = _continued(new, text)
            try:
                *before, block = parse_config(longer, path.absolute().parent).instrument(instrument).calibrations
            except ConfigError as error:
                raise ConfigError(
                    f"{path} was left as it is, since it would not load with the block at its end: {error}. "
                    "Add the block by hand"
                ) from None
            if not _is_in_force(block, before):
                new, added = longer, added + 1
        if added:
            _extend(file, old, new)
    return added
