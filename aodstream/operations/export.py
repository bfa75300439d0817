"""`export`: chooses results from the daemon's state or from files, and hands them to a format's writer."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TextIO

from aodstream.batch import spectral
from aodstream.batch.api import csv_writer, write_days
from aodstream.batch.pool import Workers
from aodstream.batch.process import process
from aodstream.batch.spool import Spool
from aodstream.config.settings import Config
from aodstream.daemon.archive import JournalArchive
from aodstream.formats.exports import aeronet, netcdf
from aodstream.formats.exports.configuration import instruments_recorded
from aodstream.formats.exports.means import write_means
from aodstream.formats.exports.station_series import StationSeries
from aodstream.formats.exports.table import CsvWriter, channels_of
from aodstream.formats.exports.wavelengths import with_exact_wavelengths
from aodstream.formats.files.recognition import Choice
from aodstream.model.errors import InputError
from aodstream.model.faults import Fault
from aodstream.model.results import Results
from aodstream.operations.fault_history import RecordingEngine, stored_faults
from aodstream.operations.means import by_day, by_month
from aodstream.operations.provenance import Provenance
from aodstream.operations.staleness import staleness
from aodstream.store.days import Days as StoredDays

Stretches = Mapping[str, tuple[float, float]]  # by instrument: from when, and before when
Days = Iterable[tuple[int, list[Results]]]  # by period, with a table for each instrument


def observed(archive: Spool | JournalArchive, names: Iterable[str]) -> set[str]:
    """Return those of these instruments that have any observation."""
    return {name for present in archive.periods().values() for name in present} & set(names)


class Selection:
    """The results that were asked for: the daemon's stored ones, or else those of the files."""

    def __init__(
        self,
        config: Config,
        archive: Spool | JournalArchive,
        stretches: Stretches,
        series: StationSeries | None = None,
        *,
        narrow: bool = False,
        workers: Workers | None = None,
    ) -> None:
        """Choose the results of these instruments and times, which the `workers` may compute or format.

        With a `series`, the results are a station's record. If `narrow`, they are a spectroradiometer's narrow bands.
        """
        self.config, self.archive, self.series, self.narrow = config, archive, series, narrow
        self.engine, self.stretches, self.workers = RecordingEngine(config), stretches, workers or Workers()
        if series:
            self.stretches = {
                name: (max(stretches[name][0], spans[0][0]), min(stretches[name][1], spans[-1][1]))
                for name, spans in series.turns.items()
            }
        if isinstance(archive, JournalArchive):
            archive.db.run("BEGIN")  # a running daemon must not change the store between the checks and the last day

    @cached_property
    def stale(self) -> str:
        """Say why the configuration may not have made the stored results. Those of files are never stale."""
        present = observed(self.archive, self.stretches)
        if isinstance(self.archive, JournalArchive) and present:
            return staleness(self.engine, self.archive.db, {name: self.stretches[name] for name in present})
        return ""

    def remarks(self) -> list[str]:
        """Say what a station's record leaves out."""
        return self.series.remarks(observed(self.archive, self.series.left_out)) if self.series else []

    def faults(self, name: str) -> list[Fault]:
        """Return an instrument's faults. Those of files are known only once all days have been taken."""
        if isinstance(self.archive, JournalArchive):
            return stored_faults(self.config, self.archive.db, name)
        return self.engine.faults(name)

    def reviewed(self, name: str) -> list[int]:
        """Return the days and nights of an instrument on which the detectors' verdicts rest. An open one is none."""
        periods = [period for period, names in self.archive.periods().items() if name in names]
        if isinstance(self.archive, JournalArchive):
            stored, stream = StoredDays(self.archive.db), self.config.stream(name)
            return [period for period in periods if stored.was_reviewed(stream, period)]
        return periods

    def days(self) -> Days:
        """Return the results, to be taken once."""
        if self.narrow:
            return self._spectral_days()
        return self.series.days(self.in_configured_channels(self._days())) if self.series else self._days()

    def in_configured_channels(self, days: Days) -> Days:
        """Hand on the days, for a layout that takes its columns from the configuration. Refuse another channel."""
        for period, tables in days:
            for table in tables:
                if unknown := set(table.channels) - set(self.config.instruments[table.instrument].aerosol_channels):
                    raise InputError(
                        f"the stored results of {table.instrument} have the channel {min(unknown)}, which the "
                        f"configuration lacks. {self.stale}".strip()
                    )
            yield period, tables

    def _days(self) -> Days:
        if isinstance(self.archive, JournalArchive):
            whole: Days = self.archive.stored_results(self.stretches)
        else:
            whole = ((each.period, each.results) for each in process(self.engine, self.archive, workers=self.workers))
        for period, tables in whole:
            wanted = [self._wanted_rows(table) for table in tables if table.instrument in self.stretches]
            if filled := [table for table in wanted if len(table)]:
                yield period, filled

    def _wanted_rows(self, table: Results) -> Results:
        photometer, (start, end) = self.engine.photometers[table.instrument], self.stretches[table.instrument]
        table = with_exact_wavelengths(table, photometer.instrument, photometer.history)
        return table.rows((table.time >= start) & (table.time < end))

    def _spectral_days(self) -> Days:
        for period, (day,) in self._days():
            if narrow := self.archive.narrow_observations(day.instrument, period):
                inputs = self.engine.inputs(self.archive, day.instrument, period)
                yield period, [spectral.resolved(self.engine.photometers[day.instrument], day, narrow, inputs)]


@dataclass
class Export:
    """Results that can be written once. Each way of writing returns the number of rows."""

    selection: Selection
    first: Results
    days: Days

    @classmethod
    def of(cls, selection: Selection, days: Days) -> "Export":
        """Begin to take a selection's days. An empty export is refused, before any file is opened."""
        rest = iter(days)
        if (first := next(rest, None)) is None:
            whose = f" from a head in service at {selection.series.station}" if selection.series else ""
            raise InputError(f"there are no {'spectra' if selection.narrow else 'results'} in that period{whose}")
        _, tables = first
        return cls(selection, tables[0], chain([first], rest))

    @property
    def _config(self) -> Config:
        return self.selection.config

    @property
    def _serials(self) -> dict[str, str]:
        return {name: self._config.instruments[name].serial or "" for name in self.selection.stretches}

    @property
    def _has_own_channels(self) -> bool:
        """Tell whether the channels are narrow bands or a station's, and so not those of the configuration."""
        return self.selection.narrow or self.selection.series is not None

    def _checked_days(self) -> Days:
        return self.days if self._has_own_channels else self.selection.in_configured_channels(self.days)

    def _nominal_nm(self) -> list[float]:
        if series := self.selection.series:
            return list(series.nominal_nm.values())
        channels = {} if self.selection.narrow else self._config.instruments[self.first.instrument].channels
        own = zip(self.first.channels, self.first.wavelength_nm, strict=True)
        return [channels[name].wavelength_nm if name in channels else nm for name, nm in own]

    def to_csv(self, out: TextIO, instruments: Iterable[str]) -> int:
        """Write CSV, with columns for the channels of all these instruments, or else for the station's."""
        if self.selection.narrow:
            writer = CsvWriter(out, self.first.channels, circumsolar=True)
        elif series := self.selection.series:
            heads = [self._config.instruments[name] for name in series.turns]
            writer = CsvWriter.of(out, heads, self.first.channels, self._serials)
        else:
            writer = csv_writer(out, self._config, instruments)
        return write_days(writer, (tables for _, tables in self._checked_days()), self.selection.workers)

    def to_means(self, out: TextIO, instruments: Collection[str], *, monthly: bool) -> int:
        """Write daily or monthly means as CSV, with columns as in `to_csv`."""
        configured = channels_of(each for name, each in self._config.instruments.items() if name in instruments)
        by_station = self.selection.series is not None
        rows = by_day(self.days, by_station=by_station)
        return write_means(
            out,
            by_month(rows, by_station=by_station) if monthly else rows,
            self.first.channels if self._has_own_channels else configured,
            self._serials if by_station else None,
        )

    def to_aeronet(self, out: TextIO) -> int:
        """Write the valid values in AERONET's layout."""
        credit, by_station = self._config.stations[self.first.station].credit, self.selection.series is not None
        origin = aeronet.Attribution(self._serials, credit, by_station, self.selection.stale)
        return aeronet.write(out, _tables(self.days), self._nominal_nm(), origin)

    def to_netcdf(self, path: Path, choice: Choice) -> int:
        """Write netCDF, with a record of how it was made. `choice` has the options with which any files were read."""
        selection, config, station = self.selection, self._config, self.first.station
        recorded = instruments_recorded(config, station)
        stations = {config.instruments[name].station for name in recorded}
        provenance = Provenance(
            config,
            station,
            selection.archive,
            selection.faults,
            selection.reviewed,
            selection.stretches,
            command="export --spectral" if selection.narrow else "process",
            choice=Choice(
                choice.instrument if choice.instrument in recorded else None,
                choice.station if choice.station in stations else None,
            ),
            stale=selection.stale,
            remarks=selection.remarks(),
        )
        tables = provenance.watch(_tables(self.days))
        return netcdf.write(path, tables, self._nominal_nm(), self._serials, provenance.attributes)


def _tables(days: Days) -> Iterator[Results]:
    return (table for _, tables in days for table in tables)
