"""`calibrate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import calibrate_note
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, Files, From, InstrumentName, Logbook, StationName, To, say
from aodstream.cli.stretch import Against, Plot, chosen_stretch
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError
from aodstream.model.times import iso

if TYPE_CHECKING:
    from aodstream.batch.stretch import Stretch
    from aodstream.calibration.blocks import Block

app = typer.Typer(
    help="Find V0, and print a block for the configuration, or append it.", no_args_is_help=True, rich_markup_mode=None
)
app.command()(calibrate_note.note)

MaxUncertainty = Annotated[float, typer.Option(min=0, help="Leave out a channel that is less certain.")]
MaxAod = Annotated[float, typer.Option(min=0, help="Reject a line with more AOD near 500 nm.")]
MinLines = Annotated[int, typer.Option(min=1, help="The accepted lines that a channel needs.")]
Append = Annotated[bool, typer.Option("--append", help="Add the block to the configuration file.")]


def _report(stretch: "Stretch", method: str, found: list["Block"], limit_pct: float, plot: Path | None) -> list[str]:
    """Says what each channel found, and returns the TOML of each block that holds any."""
    from aodstream.batch import plots
    from aodstream.calibration import blocks, clock

    instrument = stretch.photometer.instrument
    found = [blocks.within(block, limit_pct) for block in found]
    for block in found:
        say(blocks.summary(block))
    if method == "transfer" and found[0].filter is None:  # the steps between filters would hide a lag
        say(clock.advice(found[0].lag, stretch.name, instrument.time_offset_s))
    if plot:
        water = instrument.channels.keys() - instrument.aerosol_channels
        plots.calibration(plot, f"{stretch.name}: {method}", found, water)
    if not any(block.accepted for block in found):
        raise InputError("these data support a calibration of no channel")
    return [blocks.as_toml(block, stretch.name, method) for block in found if block.accepted]


def _deliver(name: str, blocks: list[str], config_path: Path, append: bool) -> None:
    from aodstream.config.appending import append_calibrations

    print("".join(blocks), end="", flush=True)
    if not append:
        say(f"To use it, add it to the end of {config_path}, or run this again with --append.")
        return
    appended = append_calibrations(config_path, name, blocks)
    if not appended.blocks:
        say(f"{config_path} holds this calibration already, and was left as it is.")
        return
    say(f"Appended to {config_path}. A running daemon takes it on `sudo systemctl reload aodstream`, or on SIGHUP.")
    if later := appended.overruled_by:
        say(f"It holds only until the block of {iso(later.time.timestamp())}: delete that one if this replaces it.")


@app.command()
def langley(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    logbook: Logbook = None,
    plot: Plot = None,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="One line per hour (Russo 2023), in place of per half-day.")
    ] = False,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
    append: Append = False,
) -> None:
    """From the Sun or the stars alone: clear spells, extrapolated to zero air mass and combined robustly."""
    with chosen_stretch(
        config_path, files, instrument, station, start, end, plot, append=append, logbook=logbook
    ) as stretch:
        from aodstream.batch import calibrate_filters as by_filter
        from aodstream.batch.calibrate import from_the_sun
        from aodstream.batch.calibrate_stars import from_the_stars
        from aodstream.calibration import langley as lines

        criteria = lines.Criteria(max_aod=max_aod, noise=stretch.photometer.instrument.noise_pct / 100)
        if hourly:
            criteria = replace(criteria, min_air_mass=1.3, min_span=0.3)
        if stretch.photometer.instrument.body == STAR:
            blocks = from_the_stars(stretch, criteria, min_lines)
        elif by_filter.has_filters(stretch):
            if hourly:
                raise InputError(f"an hour holds too few points for each of {stretch.name}'s filters: omit --hourly")
            blocks = by_filter.from_the_sun(stretch, criteria, min_lines)
        else:
            blocks = [from_the_sun(stretch, lines.hours if hourly else lines.half_days, criteria, min_lines)]
    _deliver(stretch.name, _report(stretch, "langley", blocks, max_uncertainty_pct, plot), config_path, append)


@app.command()
def transfer(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    logbook: Logbook = None,
    plot: Plot = None,
    against: Against = None,
    fit_wavelength: Annotated[bool | None, typer.Option(help="Default: for LED sensors.")] = None,
    max_uncertainty_pct: MaxUncertainty = 8,
    append: Append = False,
) -> None:
    """From a reference, or another instrument, that saw the same sky."""
    with chosen_stretch(
        config_path, files, instrument, station, start, end, plot, against, append=append, logbook=logbook
    ) as stretch:
        from aodstream.batch import calibrate_filters as by_filter
        from aodstream.batch.calibrate import from_a_reference

        wavelength = stretch.photometer.instrument.fit_wavelength if fit_wavelength is None else fit_wavelength
        if not by_filter.has_filters(stretch):
            blocks = [from_a_reference(stretch, against, wavelength)]
        elif wavelength:
            raise InputError(f"{stretch.name} is calibrated filter by filter, which fits no wavelength")
        else:
            blocks = by_filter.from_a_reference(stretch, against)
    _deliver(stretch.name, _report(stretch, "transfer", blocks, max_uncertainty_pct, plot), config_path, append)


@app.command()
def kciclo(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    logbook: Logbook = None,
    plot: Plot = None,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
    append: Append = False,
) -> None:
    """From the false daily cycle that a wrong V0 gives AOD on steady days."""
    with chosen_stretch(
        config_path, files, instrument, station, start, end, plot, append=append, logbook=logbook
    ) as stretch:
        from aodstream.batch.calibrate import from_the_sun
        from aodstream.batch.calibrate_filters import has_filters
        from aodstream.calibration import langley as lines

        if has_filters(stretch):
            raise InputError(f"{stretch.name} needs a V0 for each filter: use `calibrate langley` or `transfer`")
        noise = max(stretch.photometer.instrument.noise_pct / 100, lines.WHOLE_DAY_SCATTER)
        block = from_the_sun(stretch, lines.kciclo, lines.Criteria(max_aod=max_aod, noise=noise), min_lines)
    _deliver(stretch.name, _report(stretch, "kciclo", [block], max_uncertainty_pct, plot), config_path, append)
