"""Turns files into results in one call, for the commands and for the Python API."""

import io
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from aodstream.batch.pool import Workers
from aodstream.batch.process import Settled, process
from aodstream.batch.spool import Spool
from aodstream.config.settings import Config, load_config
from aodstream.engine.engine import Engine
from aodstream.formats.exports.record import is_netcdf, read_record
from aodstream.formats.exports.table import CsvWriter
from aodstream.formats.files.checker import Item
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.logbook import read_logbook
from aodstream.formats.files.recognition import Choice
from aodstream.formats.files.solar_spectrum import toa_v0
from aodstream.model.alerts import Alert
from aodstream.model.errors import InputError
from aodstream.model.results import Results

FilePath = str | os.PathLike[str]


def engine_for(config: Config) -> Engine:
    """Make the engine for a configuration, reading any top-of-atmosphere spectrum that it names."""
    return Engine(config, toa_v0(config))


@contextmanager
def spooled(
    files: FileSet, paths: Sequence[Path], *, narrow: bool = False, logbook: Path | None = None
) -> Iterator[Spool]:
    """Read the files into a spool. The logbook is read first, so that a mistake in it shows at once."""
    notes = read_logbook(logbook, files.config, files.report, files.choice.instrument) if logbook else []
    with Spool(files.config, narrow=narrow, notes=notes) as spool:
        spool.add(files.read(paths), files.report)
        if not spool.periods():
            causes = files.report.lines()
            if others := spool.streams():
                causes.insert(0, f"they hold only {' and '.join(sorted(others))} data: add the instrument's own files")
            lines = ["the files hold no observation of an instrument", *(causes or ["no file was found"])]
            raise InputError("\n  ".join(lines))
        yield spool


def audited(files: FileSet, paths: Sequence[Path]) -> Iterator[Item]:
    """Yield the files' messages for `publish`, and report those of which a daemon will make no result."""
    with Spool(files.config) as spool:
        yield from spool.passing(files.read(paths), files.report)


def csv_writer(out: TextIO, config: Config, names: Iterable[str]) -> CsvWriter:
    """Begin a CSV file with the columns that these instruments need."""
    wanted = set(names)
    return CsvWriter.of(out, [instrument for name, instrument in config.instruments.items() if name in wanted])


def write_csv(
    engine: Engine,
    spool: Spool,
    out: TextIO,
    on_period: Callable[[Settled], object] = id,
    workers: Workers | None = None,
) -> list[Alert]:
    """Process a spool into CSV, and return the alerts in time order. `on_period` is shown each day and night."""
    writer = csv_writer(out, engine.config, (name for names in spool.periods().values() for name in names))
    alerts: list[Alert] = []

    def days() -> Iterator[list[Results]]:
        for settled in process(engine, spool, workers=workers):
            alerts.extend(settled.alerts)
            on_period(settled)
            yield settled.results

    write_days(writer, days(), workers or Workers())
    return sorted(alerts, key=lambda alert: alert.time)


def write_days(writer: CsvWriter, days: Iterable[list[Results]], workers: Workers) -> int:
    """Write each day's results as CSV, which the workers format, and return the number of rows."""

    def rows(tables: list[Results]) -> int:
        return sum(map(len, tables))

    count = 0
    for tables, text in workers.mapped(writer.text, days, rows):
        writer.out.write(text)
        count += rows(tables)
    return count


def process_files(
    config: Config | FilePath,
    files: FilePath | Iterable[FilePath],
    *,
    instrument: str | None = None,
    station: str | None = None,
    logbook: FilePath | None = None,
) -> Any:
    """Return what `aodstream process` writes, as a pandas DataFrame indexed by UTC time.

    `attrs["alerts"]` holds the alerts as dictionaries. Skipped rows are reported as warnings, and input that
    cannot be used raises AodstreamError. `logbook` is a file of notes, as `export --format logbook` writes them.
    `config` may be a netCDF export, whose own configuration and logbook then make its values again.
    """
    import pandas as pd

    if not isinstance(config, Config) and is_netcdf(config):
        record = read_record(Path(config))
        instrument, station = instrument or record.option_instrument or None, station or record.option_station or None
        logbook = logbook or config
        config = record.config(Path(config))
    config = config if isinstance(config, Config) else load_config(config)
    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    file_set, text = FileSet(config, Choice(instrument, station), time.time), io.StringIO()
    with spooled(file_set, paths, logbook=None if logbook is None else Path(logbook)) as spool:
        alerts = write_csv(engine_for(config), spool, text)
    for line in (*config.remarks, *file_set.report.lines()):
        warnings.warn(line, stacklevel=2)
    text.seek(0)
    header = text.readline().strip().split(",")
    texts = [
        name
        for name in header
        if name.startswith("flags") or name in ("station", "instrument", "remarks", "tests", "software", "star")
    ]
    frame = pd.read_csv(
        text,
        names=header,
        dtype=dict.fromkeys(texts, str),
        keep_default_na=False,
        na_values={name: [""] for name in header if name not in texts},
    )
    for name in ("calibration_time", "next_calibration_time"):
        frame[name] = pd.to_datetime(frame[name], utc=True, format="ISO8601")
    frame.index = pd.to_datetime(frame.pop("time"), utc=True, format="ISO8601")
    frame = frame.sort_index(kind="stable")
    frame.attrs["alerts"] = _Shared(alert.as_json() for alert in alerts)
    return frame


class _Shared(list[dict[str, Any]]):
    """A list that is never copied. pandas copies `attrs` at every step, which many alerts would make slow."""

    def __deepcopy__(self, memo: object) -> "_Shared":
        return self
