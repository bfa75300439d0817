"""`calibrate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, Files, From, InstrumentName, StationName, To, say
from aodstream.cli.stretch import Against, Plot, chosen_stretch
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.calibration.blocks import Block

app = typer.Typer(
    help="Find V0, and print a block to append to the configuration.", no_args_is_help=True, rich_markup_mode=None
)

MaxUncertainty = Annotated[float, typer.Option(min=0, help="Leave out a channel that is less certain.")]
MaxAod = Annotated[float, typer.Option(min=0, help="Reject a line with more AOD near 500 nm.")]
MinLines = Annotated[int, typer.Option(min=1, help="The accepted lines that a channel needs.")]


def _report(name: str, method: str, found: list["Block"], limit_pct: float, plot: Path | None) -> None:
    """The plot is of the first block that has a value."""
    from aodstream.batch import plots
    from aodstream.calibration import blocks

    found = [blocks.within(block, limit_pct) for block in found]
    for block in found:
        say(blocks.summary(block))
    usable = [block for block in found if block.accepted]
    if plot:
        drawn = (usable or found)[0]
        plots.calibration(plot, f"{name}: {method} {drawn.label}".strip(), drawn)
    if not usable:
        raise InputError("these data support a calibration of no channel")
    print("".join(blocks.as_toml(block, name, method) for block in usable), end="")


@app.command()
def langley(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    plot: Plot = None,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="One line per hour (Russo 2023), in place of per half-day.")
    ] = False,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
) -> None:
    """From the Sun or the stars alone: clear spells, extrapolated to zero air mass and combined robustly."""
    with chosen_stretch(config_path, files, instrument, station, start, end, plot) as stretch:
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
    _report(stretch.name, "langley", blocks, max_uncertainty_pct, plot)


@app.command()
def transfer(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    plot: Plot = None,
    against: Against = None,
    fit_wavelength: Annotated[bool | None, typer.Option(help="Default: for LED sensors.")] = None,
    max_uncertainty_pct: MaxUncertainty = 8,
) -> None:
    """From a reference, or another instrument, that saw the same sky."""
    with chosen_stretch(config_path, files, instrument, station, start, end, plot, against) as stretch:
        from aodstream.batch import calibrate_filters as by_filter
        from aodstream.batch.calibrate import from_a_reference

        wavelength = stretch.photometer.instrument.fit_wavelength if fit_wavelength is None else fit_wavelength
        if not by_filter.has_filters(stretch):
            blocks = [from_a_reference(stretch, against, wavelength)]
        elif wavelength:
            raise InputError(f"{stretch.name} is calibrated filter by filter, which fits no wavelength")
        else:
            blocks = by_filter.from_a_reference(stretch, against)
    _report(stretch.name, "transfer", blocks, max_uncertainty_pct, plot)


@app.command()
def kciclo(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    plot: Plot = None,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
) -> None:
    """From the false daily cycle that a wrong V0 gives AOD on steady days."""
    with chosen_stretch(config_path, files, instrument, station, start, end, plot) as stretch:
        from aodstream.batch.calibrate import from_the_sun
        from aodstream.batch.calibrate_filters import has_filters
        from aodstream.calibration import langley as lines

        if has_filters(stretch):
            raise InputError(f"{stretch.name} needs a V0 for each filter: use `calibrate langley` or `transfer`")
        noise = max(stretch.photometer.instrument.noise_pct / 100, lines.WHOLE_DAY_SCATTER)
        block = from_the_sun(stretch, lines.kciclo, lines.Criteria(max_aod=max_aod, noise=noise), min_lines)
    _report(stretch.name, "kciclo", [block], max_uncertainty_pct, plot)
