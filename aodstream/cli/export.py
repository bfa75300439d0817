"""`export`."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, Files, From, InstrumentName, To, say
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.batch.spool import Spool
    from aodstream.config.settings import Config
    from aodstream.daemon.archive import JournalArchive
    from aodstream.engine.archive import Archive
    from aodstream.model.results import Results


class Format(StrEnum):
    CSV = "csv"
    AERONET = "aeronet"
    NETCDF = "netcdf"
    LOGBOOK = "logbook"


_BY_SUFFIX = {".nc": Format.NETCDF, ".lev15": Format.AERONET}
Days = Iterable[tuple[int, list["Results"]]]


def _export_logbook(config: "Config", stretches: dict[str, tuple[float, float]], out: Path | None) -> int:
    from aodstream.formats.exports.table import write_logbook
    from aodstream.store.database import Database
    from aodstream.store.records import Records

    with Database(config.state_dir, "read") as db, common.text_output(out) as file:
        notes = {
            number: note
            for number, note in Records(db).notes().items()
            if note.instrument in stretches
            and note.end >= stretches[note.instrument][0]
            and note.start < stretches[note.instrument][1]
        }
        return write_logbook(file, notes)


def _days(config: "Config", archive: "Archive", stretches: dict[str, tuple[float, float]]) -> Days:
    """The daemon's stored results, or else those of the files."""
    from aodstream.batch.api import engine_for
    from aodstream.batch.process import process
    from aodstream.daemon.archive import JournalArchive

    if isinstance(archive, JournalArchive):
        whole: Days = archive.stored_results(stretches)
    else:
        whole = ((settled.period, settled.results) for settled in process(engine_for(config), archive))
    for period, tables in whole:
        wanted = ((table, *stretches[table.instrument]) for table in tables if table.instrument in stretches)
        if cut := list(
            filter(len, (table.rows((table.time >= start) & (table.time < end)) for table, start, end in wanted))
        ):
            yield period, cut


def _spectral(config: "Config", archive: "Spool | JournalArchive", days: Days) -> Days:
    from aodstream.batch import spectral
    from aodstream.batch.api import engine_for

    engine = engine_for(config)
    for period, (day,) in days:
        if narrow := archive.narrow_observations(day.instrument, period):
            inputs = engine.inputs(archive, day.instrument, period)
            yield period, [spectral.resolved(engine.photometers[day.instrument], day, narrow, inputs)]


def export(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    out: Annotated[Path | None, typer.Option(help="Without it, standard output.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="Default: by the file's ending, else csv.")
    ] = None,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    spectral: Annotated[
        bool, typer.Option("--spectral", help="A spectroradiometer's AOD every 5 nm, outside the gas bands.")
    ] = False,
) -> None:
    """Write results as CSV, AERONET text or CF netCDF, or the logbook as CSV."""
    config = common.load(config_path)
    form = form or _BY_SUFFIX.get(out.suffix.lower() if out else "", Format.CSV)
    if form is Format.NETCDF and out is None:
        raise InputError("netCDF needs a file: give --out")
    names = [common.the_instrument(config, instrument)] if instrument else list(config.instruments)
    stretches = {name: common.stretch_of(start, end, config.station_of(name).longitude) for name in names}
    if form is Format.LOGBOOK:
        say(f"exported {_export_logbook(config, stretches, out)} notes")
        return

    from aodstream.batch.api import csv_writer
    from aodstream.formats.exports import aeronet, netcdf
    from aodstream.formats.exports.table import CsvWriter

    inputs = [*(files or ()), config_path]
    with ExitStack() as stack:
        bars = stack.enter_context(common.progress_bars())
        archive = stack.enter_context(common.archive_of(config, files, instrument, bars, narrow=spectral))
        observed = {name for present in archive.periods().values() for name in present} & set(names)
        if form is not Format.CSV or spectral:
            name = common.the_instrument(config, instrument, observed)
            stretches = {name: stretches[name]}
        days = _days(config, archive, stretches)
        days = iter(bars.track(_spectral(config, archive, days) if spectral else days, description="Exporting"))
        if (first := next(days, None)) is None:
            raise InputError(f"there are no {'spectra' if spectral else 'results'} in that period")
        tables: Iterator[list[Results]] = (tables for _, tables in chain([first], days))
        sample = first[1][0]
        if form is Format.NETCDF and out:
            count = netcdf.write(stack.enter_context(common.replacing(out, inputs)), chain.from_iterable(tables))
        elif form is Format.AERONET:
            channels = config.instruments[sample.instrument].channels
            nominal = sample.wavelength_nm if spectral else [channels[name].wavelength_nm for name in sample.channels]
            count = aeronet.write(
                stack.enter_context(common.text_output(out, inputs)), chain.from_iterable(tables), nominal
            )
        else:
            file = stack.enter_context(common.text_output(out, inputs))
            count = sum(
                map(
                    (CsvWriter(file, sample.channels, True) if spectral else csv_writer(file, config, observed)).write,
                    tables,
                )
            )
    say(f"exported {count} observations" + ": this format holds valid values only" * (count == 0))
