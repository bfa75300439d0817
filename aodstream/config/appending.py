"""Adding calibration blocks to the end of a configuration file."""

import codecs
import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import NamedTuple

from aodstream.config.history import Calibration
from aodstream.config.settings import END_MARKS, parse_config
from aodstream.model.errors import ConfigError
from aodstream.model.text import decode, encoding_of


class Appended(NamedTuple):
    blocks: int  # that were not there yet
    overruled_by: Calibration | None  # the first later block that takes over from one of them


def _codec(data: bytes) -> str:
    """The one in which the file goes on, which writes no second byte-order mark."""
    name = encoding_of(data)[0].removesuffix("-sig")
    if name in ("utf-16", "utf-32"):
        return name + ("-le" if data.startswith(codecs.BOM_LE) else "-be")
    return name


def _without_end_marks(data: bytes) -> bytes:
    text = decode(data)
    return data.removesuffix(text[len(text.rstrip(END_MARKS)) :].encode(_codec(data)))


def _continued(data: bytes, text: str) -> bytes:
    """In the file's own encoding and line ends."""
    body = decode(data)
    line_end = next((end for end in ("\r\n", "\n", "\r") if end in body), "\n")
    text = text if body.endswith(("\n", "\r")) else "\n" + text
    return data + text.replace("\n", line_end).encode(_codec(data))


@contextmanager
def writable(path: Path) -> Iterator[FileIO]:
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
    """In place, which keeps its owner, mode, links and bind mounts. A full disk leaves it as it was."""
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


def _same(a: Calibration, b: Calibration) -> bool:
    return (a.time, a.filter, a.star, a.v0, a.wavelength_nm) == (b.time, b.filter, b.star, b.v0, b.wavelength_nm)


def _follows(later: Calibration, block: Calibration) -> bool:
    alike = (later.filter, later.star) == (block.filter, block.star) and bool(later.v0.keys() & block.v0.keys())
    return alike and later.time > block.time


def append_calibrations(path: Path, instrument: str, blocks: Sequence[str]) -> Appended:
    """Each of `blocks` is the TOML of one. The file is changed only if it will load with them."""
    with writable(path) as file:
        old = file.readall()
        new, added = _without_end_marks(old), []
        for text in blocks:
            longer = _continued(new, text)
            try:
                *before, block = parse_config(longer, path.absolute().parent).instrument(instrument).calibrations
            except ConfigError as error:
                raise ConfigError(
                    f"{path} was left as it is, since it would not load with the block at its end: {error}. "
                    "Add the block by hand"
                ) from None
            if not any(_same(block, each) for each in before):
                new = longer
                added.append(block)
        if added:
            _extend(file, old, new)
    later = [each for block in added for each in before if _follows(each, block)]
    return Appended(len(added), min(later, key=lambda each: each.time, default=None))
