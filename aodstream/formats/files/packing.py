"""Finds the plain files in folders, standard input, compressed files, archives and workbooks."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from aodstream.formats.files import workbook
from aodstream.model import limits
from aodstream.model.errors import MissingExtraError, WholeFileError

STANDARD_INPUT = Path("-")
HEAD_BYTES = 4096  # assumed: so many first bytes show a file's packing, its encoding and any binary format
BLOCK_BYTES = 1 << 20

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_ZIP = b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"  # Microsoft's compound file, which holds old office documents and much else
_WORKBOOK_PARTS = tuple(f"{name}\0".encode("utf-16-le") for name in ("Workbook", "Book", "EncryptedPackage"))
_HIDDEN_ON_WINDOWS = re.compile(r"(eh)?thumbs(_vista)?\.db|desktop\.ini|~\$.*", re.IGNORECASE)  # ~$: Office's locks
_NOT_READ = {
    _COMPOUND: "it is an old or encrypted office document: save the sheet as .xlsx or CSV",
    b"7z\xbc\xaf": "it is a 7z archive: unpack it first",
    b"Rar!\x1a": "it is a RAR archive: unpack it first",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd: unpack it first",
}
_DAMAGE = (
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    ValueError,
    RuntimeError,
)


class TooMuchError(WholeFileError):
    """A file unpacks to more members or more bytes than the limits allow."""

    def __init__(self) -> None:
        super().__init__(
            f"it unpacks past the limit of {limits.ARCHIVE_MEMBERS} files or {limits.UNPACKED_BYTES >> 30} GiB"
        )


class Plain(NamedTuple):
    """An open file that needs no further unpacking."""

    name: str
    stream: IO[bytes]
    head: bytes  # its first HEAD_BYTES
    remarks: tuple[str, ...] = ()  # what the report should say about its unpacking


def _is_windows_own(name: str) -> bool:
    """Tell whether Windows or Office made this file for itself. They hide it, but a copy of the folder shows it."""
    return bool(_HIDDEN_ON_WINDOWS.fullmatch(name))


def _walk(folder: Path, seen: set[str]) -> Iterator[Path]:
    seen.add(os.path.realpath(folder))
    try:
        entries = sorted(path for path in folder.iterdir() if path.name[0] != "." and not _is_windows_own(path.name))
    except OSError:
        yield folder  # opening it fails too, and that error is reported
        return
    for path in entries:
        if os.path.isdir(path):
            if os.path.realpath(path) not in seen:
                yield from _walk(path, seen)
        elif os.path.isfile(path) or not os.path.exists(path):  # a broken link is reported, but a pipe would block
            yield path


def expand(paths: Iterable[Path]) -> list[Path]:
    """Replace each folder by the files in it and below it. Links are followed, and hidden files are left out."""
    return [file for path in paths for file in (_walk(path, set()) if os.path.isdir(path) else [path])]


@contextmanager
def _copied(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Copy a stream to a temporary file, which can be read again from its start."""
    with tempfile.SpooledTemporaryFile(8 * BLOCK_BYTES) as copy:
        shutil.copyfileobj(stream, copy, BLOCK_BYTES)
        copy.seek(0)
        yield copy


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a path, or standard input, as a stream that can be read again from its start even if it is a pipe."""
    with ExitStack() as stack:
        stream: IO[bytes] = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
        yield stream if path != STANDARD_INPUT and stream.seekable() else stack.enter_context(_copied(stream))


def _is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\x00", b"ustar ")


def is_packed(head: bytes) -> bool:
    """Tell whether a file's first bytes show an archive, a compressed file or an office document."""
    return head.startswith((*_COMPRESSIONS, _ZIP, *_NOT_READ)) or _is_tar(head)


def _is_hidden(member: str) -> bool:
    """Tell whether an archive's member is one that macOS or Windows added for its own use."""
    name = PurePosixPath(member).name
    return member.startswith("__MACOSX") or name.startswith("._") or _is_windows_own(name)


def _may_be_workbook(name: str, stream: IO[bytes]) -> bool:
    """Tell whether a compound file has a workbook's name, or names a workbook among its parts."""
    if re.search(r"\.xl\w+$", name, re.IGNORECASE):
        return True
    blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")  # a part's name never straddles two of them
    return any(part in block for block in blocks for part in _WORKBOOK_PARTS)


@contextmanager
def _damage_to(what: str) -> Iterator[None]:
    """Turn the errors that a damaged archive raises into a WholeFileError that names `what` was damaged."""
    try:
        yield
    except _DAMAGE as error:
        raise WholeFileError(f"the {what} cannot be unpacked: {error}") from None


class Unpacker:
    """Unpacks one file, layer by layer. Each layer is measured against the limits before any of it is used."""

    def __init__(self, skip: Callable[[str, Exception], None]) -> None:
        """Make an unpacker that calls `skip` with the name and error of each member that it cannot unpack."""
        self._skip = skip
        self._bytes = self._members = 0

    def _count(self, size: int, members: int = 0) -> None:
        self._bytes += size
        self._members += members
        if self._bytes > limits.UNPACKED_BYTES or self._members > limits.ARCHIVE_MEMBERS:
            raise TooMuchError

    def files(self, name: str, stream: IO[bytes], depth: int = 0) -> Iterator[Plain]:
        """Yield the plain files in a stream. Each stays open until the next is asked for.

        A member of an archive is named archive:member.
        """
        head = stream.read(HEAD_BYTES)
        stream.seek(0)
        if not is_packed(head):
            yield Plain(name, stream, head)
        elif depth >= limits.PACKING_DEPTH:
            raise WholeFileError(f"it is packed deeper than the limit of {limits.PACKING_DEPTH} layers")
        elif head.startswith(_ZIP):
            yield from self._zip(name, stream, depth + 1)
        elif _is_tar(head):
            yield from self._tar(name, stream, depth + 1)
        elif compression := next((each for magic, each in _COMPRESSIONS.items() if head.startswith(magic)), None):
            yield from self._compressed(name, stream, depth + 1, *compression)
        elif head.startswith(_COMPOUND) and not _may_be_workbook(name, stream):
            raise WholeFileError("it holds no table: it is a Windows file such as a cache of thumbnails or a letter")
        else:
            raise WholeFileError(next(reason for magic, reason in _NOT_READ.items() if head.startswith(magic)))

    def _compressed(
        self, name: str, stream: IO[bytes], depth: int, kind: str, unpack: Callable[[IO[bytes]], Any]
    ) -> Iterator[Plain]:
        """Yield the files in a compressed stream.

        These formats do not state their unpacked size, so a first pass measures it, and finds any damage.
        """
        with unpack(stream) as plain:
            with _damage_to(f"{kind} file"):
                while block := plain.read(BLOCK_BYTES):
                    self._count(len(block))
            plain.seek(0)
            yield from self.files(name, plain, depth)

    def _member(self, name: str, depth: int, extract: Callable[[Any], Any], member: object) -> Iterator[Plain]:
        try:
            with ExitStack() as stack:
                with _damage_to("member"):  # copying it whole finds any damage before a row is used
                    copy = stack.enter_context(_copied(extract(member)))
                yield from self.files(name, copy, depth)
        except TooMuchError:
            raise
        except (WholeFileError, MissingExtraError) as error:
            self._skip(name, error)

    def _zip(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Plain]:
        with _damage_to("zip"):
            archive = zipfile.ZipFile(stream)
        members = [member for member in archive.infolist() if not member.is_dir() and not _is_hidden(member.filename)]
        size = sum(member.file_size for member in members)  # zipfile reads no more than the declared size
        self._count(size, len(members))
        if workbook.is_document(archive.namelist()):
            for title, text, remarks in workbook.sheets(archive, size):
                for plain in self.files(f"{name}:{title}" if title else name, text, depth):
                    yield plain._replace(remarks=remarks)
        else:
            for member in members:
                yield from self._member(f"{name}:{member.filename}", depth, archive.open, member)

    def _tar(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Plain]:
        with _damage_to("tar archive"):
            archive = tarfile.TarFile(fileobj=stream)
            entries = list(islice(archive, limits.ARCHIVE_MEMBERS + 1))
        self._count(sum(entry.size for entry in entries if entry.issparse()), len(entries))
        for member in entries:
            if member.isfile() and not _is_hidden(member.name):
                yield from self._member(f"{name}:{member.name}", depth, archive.extractfile, member)
