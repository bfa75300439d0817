"""The options, input and output that the commands share.

Slow imports are made inside the functions that need them, here and in every command, so that `--help` is quick.
"""

import os
import stat
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from aodstream.model.bodies import SUN
from aodstream.model.errors import InputError
from aodstream.model.text import brief
from aodstream.model.text import printable as printable
from aodstream.model.times import LATEST_BOUND, bound_of

if TYPE_CHECKING:
    from rich.progress import Progress

    from aodstream.batch.pool import Workers
    from aodstream.batch.spool import Spool
    from aodstream.config.settings import Config
    from aodstream.daemon.archive import JournalArchive
    from aodstream.formats.files.file_set import FileSet

DEFAULT_CONFIG = Path("/etc/aodstream/aodstream.toml")

ConfigPath = Annotated[Path, typer.Option("--config", "-c", envvar="AODSTREAM_CONFIG", help="The configuration file.")]
InstrumentName = Annotated[
    str | None,
    typer.Option(
        "--instrument",
        help="The instrument's name in the configuration. Needed if there are several that the data could belong to, "
        "or if a file is not recognised.",
    ),
]
OnlyInstrument = Annotated[str | None, typer.Option("--instrument", help="Only this instrument. Default: all.")]
StationName = Annotated[
    str | None,
    typer.Option(
        "--station",
        help="The station that gas and reference files belong to. A gas file is then used from any distance.",
    ),
]
From = Annotated[
    str | None, typer.Option("--from", help="The start, like 2025, 2025-07, 2025-07-10 or 2025-07-10T19:30Z.")
]
To = Annotated[
    str | None, typer.Option("--to", help="The end, written like --from. A year, month or date is included.")
]
Files = Annotated[
    list[Path] | None, typer.Argument(help="Data files or folders. Without any, the daemon's stored data are used.")
]
Logbook = Annotated[
    Path | None,
    typer.Option(
        "--logbook", metavar="FILE", help="A CSV of notes to apply to the files, as from `export --format logbook`."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(min=1, max=64, help="How many processes share a large job. Default: one for each core, up to four."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of text.")]


def load(path: Path, *, quiet: bool = False) -> "Config":
    """Read the configuration. Unless `quiet`, print its remarks, such as that a V0 is only a placeholder."""
    from aodstream.config.settings import load_config
    from aodstream.formats.exports.record import is_netcdf

    if is_netcdf(path):
        raise InputError(f"{path} is netCDF: an export serves as -c only for `process` and `export`, with raw files")
    if path == DEFAULT_CONFIG and not os.path.exists(path):
        raise InputError(f"{path} does not exist: name a configuration with -c. `aodstream init` writes a first one")
    config = load_config(path)
    for remark in () if quiet else config.remarks:
        say(remark)
    return config


def workers(jobs: int | None) -> "Workers":
    """Return as many workers as `--jobs` asks for, or else the default for this machine."""
    from aodstream.batch.pool import Workers, default_jobs

    return Workers(jobs or default_jobs())


def say(text: str) -> None:
    """Print progress or a remark to standard error, which keeps it out of the results."""
    print(printable(text), file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a header and rows in aligned columns."""
    cells = [[" ".join(printable(str(cell)).split()) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def stretch_of(start: str | None, end: str | None, longitude: float, body: str = SUN) -> tuple[float, float]:
    """Return the Unix times that --from and --to stand for. One that is not given leaves that end open.

    A date, month or year means its whole solar days at this longitude, or its nights. A time without an offset is UTC.
    """

    def moment(text: str, side: int) -> float:
        try:
            return bound_of(text, side, longitude, body)
        except ValueError:
            raise InputError(
                f"{('--from', '--to')[side]} {brief(text)} is not like 2025, 2025-07, 2025-07-10 or 2025-07-10T19:30Z"
            ) from None

    first, last = max(moment(start, 0), 0) if start else 0, min(moment(end, 1), LATEST_BOUND) if end else LATEST_BOUND
    if last < first:
        raise InputError("--to lies before --from")
    return first, last


def stretch_for(config: "Config", instrument: str, start: str | None, end: str | None) -> tuple[float, float]:
    """Return the Unix times that --from and --to stand for at an instrument's station."""
    return stretch_of(start, end, config.station_of(instrument).longitude, config.instruments[instrument].body)


def progress_bars(*, quiet: bool = False) -> "Progress":
    """Return a display of progress on standard error, which shows nothing if `quiet` or if that is no terminal."""
    from aodstream.cli.progress import Bars

    return Bars(disable=quiet or not sys.stderr.isatty())


def file_set(
    config: "Config", paths: Sequence[Path], instrument: str | None, station: str | None, bars: "Progress"
) -> "FileSet":
    """Return a reader of files, which shows in `bars` how much of `paths` it has read."""
    from aodstream.formats.files.file_set import FileSet
    from aodstream.formats.files.packing import expand
    from aodstream.formats.files.recognition import Choice

    files = FileSet(config, Choice(instrument, station), time.time)
    if not bars.disable:
        size = sum(os.path.getsize(path) for path in expand(paths) if os.path.isfile(path))
        task = bars.add_task("Reading", total=size)
        files.watch = lambda stream: bars.wrap_file(stream, task_id=task)  # type: ignore[arg-type]
    return files


@contextmanager
def read_files(
    config: "Config",
    paths: Sequence[Path],
    instrument: str | None,
    station: str | None,
    bars: "Progress",
    *,
    narrow: bool = False,
    logbook: Path | None = None,
) -> Iterator["Spool"]:
    """Read the files into a temporary spool, print what was skipped, and yield the spool."""
    from aodstream.batch.api import spooled

    files = file_set(config, paths, instrument, station, bars)
    with spooled(files, paths, narrow=narrow, logbook=logbook) as spool:
        for line in files.report.lines():
            say(line)
        yield spool


@contextmanager
def archive_of(
    config: "Config",
    paths: Sequence[Path] | None,
    instrument: str | None,
    station: str | None,
    bars: "Progress",
    *,
    narrow: bool = False,
    logbook: Path | None = None,
) -> Iterator["Spool | JournalArchive"]:
    """Yield the source of messages: the files in `paths`, or without any, the daemon's journal."""
    from aodstream.daemon.archive import JournalArchive
    from aodstream.store.database import Database

    if paths:
        with read_files(config, paths, instrument, station, bars, narrow=narrow, logbook=logbook) as spool:
            yield spool
    elif logbook:
        raise InputError("--logbook goes with files. The daemon's state has its own notes: see `aodstream note`")
    else:
        with Database(config.state_dir, "read") as db:
            yield JournalArchive(config, db)


def the_instrument(config: "Config", named: str | None, candidates: Collection[str] | None = None) -> str:
    """Return the instrument that the user named, or else the only candidate. Otherwise raise InputError."""
    if named:
        config.instrument(named)
        return named
    names = sorted(config.instruments if candidates is None else candidates)
    if len(names) != 1:
        raise InputError(
            f"say which instrument with --instrument: {', '.join(names[:10])}"
            if names
            else "no instrument has observations"
        )
    return names[0]


@contextmanager
def replacing(path: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block ends without an error.

    A `path` that is one of the `inputs` is refused. A device, pipe or link is written to directly.
    """
    if any(path.exists() and other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is one of the inputs, and would be overwritten")
    if path.exists() and not stat.S_ISREG(path.lstat().st_mode):  # a device, a pipe or a link
        yield path
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        try:
            draft.touch()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def text_output(path: Path | None, inputs: Sequence[Path] = ()) -> Iterator[TextIO]:
    """Yield a text file that replaces `path` once it is complete, or standard output if `path` is None or "-"."""
    if path is None or str(path) == "-":
        yield sys.stdout
    elif path.suffix.lower() in (".nc", ".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: this output is text, so give it another ending. `export` writes netCDF")
    else:
        with replacing(path, inputs) as draft, draft.open("w", encoding="utf-8", newline="") as out:
            yield out
