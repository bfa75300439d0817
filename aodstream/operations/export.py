"""`export`: chooses results from the daemon's state or from files, and hands them to a format's writer."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TextIO

from aodstream.batch import spectral
from aodstream.batch.api import csv_writer, engine_for
from aodstream.batch.process import process
from aodstream.batch.spool import Spool
from aodstream.config.settings import Config
from aodstream.daemon.archive import JournalArchive
from aodstream.formats.exports import aeronet, netcdf
from aodstream.formats.exports.means import write_means
from aodstream.formats.exports.table import CsvWriter, channels_of
from aodstream.model.errors import InputError
from aodstream.model.results import Results
from aodstream.operations.means import by_day, by_month

Stretches = Mapping[str, tuple[float, float]]  # by instrument: from when, and before when
Days = Iterable[tuple[int, list[Results]]]  # by period, with a table for each instrument


def observed(archive: Spool | JournalArchive, names: Iterable[str]) -> set[str]:
    """Those of these instruments that have any observation."""
    return {name for present in archive.periods().values() for name in present} & set(names)


def days(config: Config, archive: Spool | JournalArchive, stretches: Stretches) -> Days:
    """The daemon's stored results, or else those of the files."""
    if isinstance(archive, JournalArchive):
        whole: Days = archive.stored_results(stretches)
    else:
        whole = ((settled.period, settled.results) for settled in process(engine_for(config), archive))
    for period, tables in whole:
        wanted = [_between(table, *stretches[table.instrument]) for table in tables if table.instrument in stretches]
        if filled := [table for table in wanted if len(table)]:
            yield period, filled


def _between(table: Results, start: float, end: float) -> Results:
    return table.rows((table.time >= start) & (table.time < end))


def spectral_days(config: Config, archive: Spool | JournalArchive, stretches: Stretches) -> Days:
    """The same for one spectroradiometer, in narrow bands."""
    engine = engine_for(config)
    for period, (day,) in days(config, archive, stretches):
        if narrow := archive.narrow_observations(day.instrument, period):
            inputs = engine.inputs(archive, day.instrument, period)
            yield period, [spectral.resolved(engine.photometers[day.instrument], day, narrow, inputs)]


@dataclass
class Export:
    """Results that can be written once. Each way of writing returns the number of rows."""

    config: Config
    first: Results
    days: Days
    narrow: bool  # the channels are narrow bands of a spectrum, and not those of the configuration

    @classmethod
    def of(cls, config: Config, days: Days, *, narrow: bool) -> "Export":
        """Refuses an empty export, before any file is opened."""
        rest = iter(days)
        if (first := next(rest, None)) is None:
            raise InputError(f"there are no {'spectra' if narrow else 'results'} in that period")
        _, tables = first
        return cls(config, tables[0], chain([first], rest), narrow)

    def _tables(self) -> Iterator[Results]:
        return (table for _, tables in self.days for table in tables)

    def to_csv(self, out: TextIO, instruments: Iterable[str]) -> int:
        """With columns for the channels of all these instruments."""
        if self.narrow:
            writer = CsvWriter(out, self.first.channels, circumsolar=True)
        else:
            writer = csv_writer(out, self.config, instruments)
        return sum(writer.write(tables) for _, tables in self.days)

    def to_means(self, out: TextIO, instruments: Collection[str], *, monthly: bool) -> int:
        configured = channels_of(each for name, each in self.config.instruments.items() if name in instruments)
        rows = by_day(self.days)
        return write_means(out, by_month(rows) if monthly else rows, self.first.channels if self.narrow else configured)

    def to_aeronet(self, out: TextIO) -> int:
        channels = self.config.instruments[self.first.instrument].channels
        nominal_nm = (
            self.first.wavelength_nm if self.narrow else [channels[name].wavelength_nm for name in self.first.channels]
        )
        return aeronet.write(out, self._tables(), nominal_nm)

    def to_netcdf(self, path: Path) -> int:
        return netcdf.write(path, self._tables())
