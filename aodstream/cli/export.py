"""`export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, Files, From, InstrumentName, Logbook, StationName, To, say
from aodstream.model.errors import InputError


class Format(StrEnum):
    CSV = "csv"
    AERONET = "aeronet"
    NETCDF = "netcdf"
    LOGBOOK = "logbook"


class Every(StrEnum):
    DAY = "day"
    MONTH = "month"


_BY_SUFFIX = {".nc": Format.NETCDF, ".lev15": Format.AERONET}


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
    station: StationName = None,
    logbook: Logbook = None,
    spectral: Annotated[
        bool, typer.Option("--spectral", help="A spectroradiometer's AOD every 5 nm, outside the gas bands.")
    ] = False,
    every: Annotated[
        Every | None,
        typer.Option(case_sensitive=False, help="Means of the valid values by solar day or month, as CSV."),
    ] = None,
) -> None:
    """Write results as CSV, AERONET text or CF netCDF, or the logbook as CSV."""
    config = common.load(config_path)
    form = form or _BY_SUFFIX.get(out.suffix.lower() if out else "", Format.CSV)
    if every and form is not Format.CSV:
        raise InputError(f"--every writes CSV, not {form}")
    if logbook and form is Format.LOGBOOK:
        raise InputError("--format logbook writes the daemon's notes, and --logbook reads notes for files: give one")
    if form is Format.NETCDF and out is None:
        raise InputError("netCDF needs a file: give --out")
    names = [common.the_instrument(config, instrument)] if instrument else list(config.instruments)
    stretches = {name: common.stretch_for(config, name, start, end) for name in names}
    if form is Format.LOGBOOK:
        from aodstream.formats.exports.table import write_logbook
        from aodstream.operations.logbook import notes_within

        notes = notes_within(config, stretches)
        with common.text_output(out) as file:
            count = write_logbook(file, notes)
        say(f"exported {count} notes")
        return

    from aodstream.operations.export import Export, days, observed, spectral_days

    inputs = [*(files or ()), config_path, *filter(None, [logbook])]
    with (
        common.progress_bars() as bars,
        common.archive_of(config, files, instrument, station, bars, narrow=spectral, logbook=logbook) as archive,
    ):
        present = observed(archive, names)
        if form is not Format.CSV or spectral:  # these hold one instrument
            name = common.the_instrument(config, instrument, present)
            stretches = {name: stretches[name]}
        chosen = (spectral_days if spectral else days)(config, archive, stretches)
        results = Export.of(config, bars.track(chosen, description="Exporting"), narrow=spectral)
        if form is Format.NETCDF and out:
            with common.replacing(out, inputs) as draft:
                count = results.to_netcdf(draft)
        elif every:
            with common.text_output(out, inputs) as file:
                count = results.to_means(file, present, monthly=every is Every.MONTH)
            say(f"exported {count} rows of means, by {every}")
            return
        else:
            with common.text_output(out, inputs) as file:
                count = results.to_aeronet(file) if form is Format.AERONET else results.to_csv(file, present)
    say(f"exported {count} observations" if count else "exported 0 observations: this format holds valid values only")
