"""The command `export`."""

from collections.abc import Collection
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import common, recorded
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, Files, From, InstrumentName, Logbook, StationName, To, say
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.config.settings import Config


class Format(StrEnum):
    """The values of `--format`."""

    CSV = "csv"
    AERONET = "aeronet"
    NETCDF = "netcdf"
    LOGBOOK = "logbook"


class Every(StrEnum):
    """The values of `--every`."""

    DAY = "day"
    MONTH = "month"


class By(StrEnum):
    """The values of `--by`."""

    INSTRUMENT = "instrument"
    STATION = "station"


_BY_SUFFIX = {".nc": Format.NETCDF, ".lev15": Format.AERONET}


def _the_station(config: "Config", named: str | None, instrument: str | None, observed: Collection[str]) -> str:
    """Return the station that the user named, or that of the named instrument, or else the only one with data."""
    from aodstream.formats.files.recognition import Choice

    Choice(instrument, named).check(config)
    if named and instrument and config.instruments[instrument].station != named:
        raise InputError(f"{instrument} is not at {named}, but at {config.instruments[instrument].station}")
    candidates = [instrument] if instrument else observed
    names = [named] if named else sorted({config.instruments[name].station for name in candidates})
    if len(names) != 1:
        raise InputError(
            f"say which station with --station: {', '.join(names[:10])}" if names else "no instrument has observations"
        )
    return names[0]


def export(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    out: Annotated[Path | None, typer.Option(help="The file to write. Without it, standard output.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="Default: by the file's ending, else csv.")
    ] = None,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    logbook: Logbook = None,
    spectral: Annotated[
        bool, typer.Option("--spectral", help="A spectroradiometer's AOD every 5 nm, outside the gas bands.")
    ] = False,
    every: Annotated[
        Every | None,
        typer.Option(case_sensitive=False, help="Means of the valid values by solar day or month, as CSV."),
    ] = None,
    by: Annotated[
        By,
        typer.Option(case_sensitive=False, help="By station: one series through its changes of instrument."),
    ] = By.INSTRUMENT,
    jobs: common.Jobs = None,
) -> None:
    """Write results as CSV, AERONET text or CF netCDF, or the logbook as CSV."""
    if files:  # the configuration may then be an earlier export's
        config, notes_path, read_as, read_at = recorded.load(config_path, logbook, instrument, station)
    else:
        config, notes_path, read_as, read_at = common.load(config_path), logbook, instrument, station
    form = form or _BY_SUFFIX.get(out.suffix.lower() if out else "", Format.CSV)
    if every and form is not Format.CSV:
        raise InputError(f"--every writes CSV, not {form}")
    if logbook and form is Format.LOGBOOK:
        raise InputError("--format logbook writes the daemon's notes, and --logbook reads notes for files: give one")
    if form is Format.NETCDF and out is None:
        raise InputError("netCDF needs a file: give --out")
    if by is By.STATION and (spectral or form is Format.LOGBOOK):
        raise InputError(f"{'--spectral' if spectral else '--format logbook'} goes by instrument, not --by station")
    is_one = instrument and by is By.INSTRUMENT
    names = [common.the_instrument(config, instrument)] if is_one else list(config.instruments)
    stretches = {name: common.stretch_for(config, name, start, end) for name in names}
    if form is Format.LOGBOOK:
        from aodstream.formats.exports.table import write_logbook
        from aodstream.operations.logbook import notes_within

        notes = notes_within(config, stretches)
        with common.text_output(out) as file:
            count = write_logbook(file, notes)
        say(f"exported {count} notes")
        return

    from aodstream.formats.exports.station_series import StationSeries
    from aodstream.formats.files.recognition import Choice
    from aodstream.operations.export import Export, Selection, observed

    inputs = [*(files or ()), config_path, *filter(None, [logbook])]
    with (
        common.progress_bars() as bars,
        common.archive_of(config, files, read_as, read_at, bars, narrow=spectral, logbook=notes_path) as archive,
    ):
        present, series = observed(archive, names), None
        if by is By.STATION:
            series = StationSeries.of(config, _the_station(config, station, instrument, present), instrument)
        elif form is not Format.CSV or spectral:  # these hold one instrument
            name = common.the_instrument(config, read_as, present)
            stretches = {name: stretches[name]}
        selection = Selection(config, archive, stretches, series, narrow=spectral, workers=common.workers(jobs))
        for remark in filter(None, [*selection.remarks(), selection.stale]):
            say(remark)
        results = Export.of(selection, bars.track(selection.days(), description="Exporting"))
        if form is Format.NETCDF and out:
            with common.replacing(out, inputs) as draft:
                count = results.to_netcdf(draft, Choice(read_as, read_at) if files else Choice())
            if selection.stale:
                say(f"{out} therefore records no configuration")
        elif every:
            with common.text_output(out, inputs) as file:
                count = results.to_means(file, present, monthly=every is Every.MONTH)
            say(f"exported {count} {'row' if count == 1 else 'rows'} of means, by {every}")
            return
        else:
            with common.text_output(out, inputs) as file:
                count = results.to_aeronet(file) if form is Format.AERONET else results.to_csv(file, present)
    say(f"exported {count} observations" if count else "exported 0 observations: this format holds valid values only")
