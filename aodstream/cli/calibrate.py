"""The commands `calibrate langley`, `transfer`, `kciclo` and `track`."""

from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import calibrate_note
from aodstream.cli.calibrate_output import deliver, say_all, say_effects
from aodstream.cli.common import say
from aodstream.cli.stretch import Against, Selection, chosen_stretch, with_selection
from aodstream.model.errors import InputError
from aodstream.model.times import iso

if TYPE_CHECKING:
    from aodstream.batch.calibrate_steady import Method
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


def _in_a_steady_stretch(stretch: "Stretch", method: "Method", *, is_chosen: bool) -> list["Block"]:
    """Run a method on the latest steady stretch, or on the period that the user has chosen, and say which it was."""
    from aodstream.batch import calibrate_steady
    from aodstream.calibration.blocks import last_time

    blocks, parts = calibrate_steady.whole(stretch, method)
    changed = f"The response last changed at {iso(parts[-1].start)}"
    track = f"`aodstream calibrate track --instrument {stretch.name}`"
    if len(parts) > 1 and is_chosen:
        say(f"{changed}, within that period. One block gives an average: {track} follows the changes.")
    elif len(parts) > 1:
        say(f"{changed}. --from uses a longer period, and {track} repairs the days before.")
        blocks = calibrate_steady.within(stretch, method, parts[-1])
    if not is_chosen:
        say(f"It uses the latest steady stretch, from {iso(blocks[0].time)} to {iso(last_time(blocks))[:10]}.")
    return blocks


def _calibrated(stretch: "Stretch", method: "Method", selection: Selection, limit_pct: float) -> list[str]:
    """Run a method, say what it found for each channel and what that will change, and return its blocks as TOML."""
    from aodstream.batch import plots
    from aodstream.calibration import blocks, clock, splicing

    instrument = stretch.photometer.instrument
    estimated = _in_a_steady_stretch(stretch, method, is_chosen=bool(selection.start))
    estimated = [blocks.within(block, limit_pct) for block in estimated]
    say_all(map(blocks.summary, estimated))
    if method.has_reference and estimated[0].filter is None:  # the steps between filters would hide a lag
        say(clock.advice(estimated[0].lag, stretch.name, instrument.time_offset_s))
    if selection.plot:
        water = instrument.channels.keys() - instrument.aerosol_channels
        plots.calibration(selection.plot, f"{stretch.name}: {method.name}", estimated, water)
    if not (kept := [blocks.as_calibration(block) for block in estimated if block.accepted]):
        raise InputError("these data support a calibration of no channel")
    start, end = estimated[0].time, blocks.last_time(estimated) // 1 + 1
    extent = splicing.Extent(stretch.has_observations(0, start), end, stretch.cleaned_after(start, end))
    kept = splicing.spliced(instrument, stretch.photometer.history, kept, extent)
    if kept[-1].time.timestamp() == extent.cleaned:
        say(f"It ends at the cleaning of {iso(extent.cleaned)}, after which no day has shown the loss.")
    say_effects(stretch, kept)
    return [blocks.as_toml(block, stretch.name, method.name) for block in kept]


@app.command()
@with_selection
def langley(
    selection: Selection,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="One line per hour (Russo 2023), in place of per half-day.")
    ] = False,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
    append: Append = False,
) -> None:
    """From the Sun or the stars alone: clear spells, extrapolated to zero air mass and combined robustly."""
    with chosen_stretch(selection, append=append) as stretch:
        from aodstream.batch import calibrate_steady

        method = calibrate_steady.langley(max_aod, min_lines, hourly=hourly)
        blocks = _calibrated(stretch, method, selection, max_uncertainty_pct)
    deliver(stretch.name, blocks, selection.config_path, append)


@app.command()
@with_selection
def transfer(
    selection: Selection,
    against: Against = None,
    fit_wavelength: Annotated[bool | None, typer.Option(help="Default: for LED sensors.")] = None,
    max_uncertainty_pct: MaxUncertainty = 8,
    append: Append = False,
) -> None:
    """From a reference, or another instrument, that saw the same sky."""
    with chosen_stretch(selection, against, append=append) as stretch:
        from aodstream.batch import calibrate_steady

        blocks = _calibrated(
            stretch, calibrate_steady.transfer(against, fit_wavelength), selection, max_uncertainty_pct
        )
    deliver(stretch.name, blocks, selection.config_path, append)


@app.command()
@with_selection
def kciclo(
    selection: Selection,
    max_aod: MaxAod = 0.3,
    min_lines: MinLines = 3,
    max_uncertainty_pct: MaxUncertainty = 2,
    append: Append = False,
) -> None:
    """From the false daily cycle that a wrong V0 gives AOD on steady days."""
    with chosen_stretch(selection, append=append) as stretch:
        from aodstream.batch import calibrate_steady

        blocks = _calibrated(stretch, calibrate_steady.kciclo(max_aod, min_lines), selection, max_uncertainty_pct)
    deliver(stretch.name, blocks, selection.config_path, append)


@app.command()
@with_selection
def track(
    selection: Selection,
    against: Against = None,
    max_uncertainty_pct: Annotated[
        float | None, typer.Option(min=0, help="Repair nothing that is less certain. Default: twice drift_limit_pct.")
    ] = None,
    append: Append = False,
) -> None:
    """Repair a period, with dated blocks that follow the response: ramps for ageing, and steps at cleanings."""
    config_path = selection.config_path
    with chosen_stretch(selection, against, append=append) as stretch:
        from aodstream.batch import plots, track_report
        from aodstream.batch.calibrate_track import tracked
        from aodstream.calibration.blocks import as_toml

        found = tracked(stretch, against, max_uncertainty_pct)
        say_all(track_report.lines(found))
        if selection.plot:
            plots.repair(selection.plot, f"{stretch.name}: track", found)
        if found.blocks:
            say_effects(stretch, found.blocks)
    if found.blocks:
        deliver(stretch.name, [as_toml(block, stretch.name, "track") for block in found.blocks], config_path, append)
    elif any(each.too_uncertain.any() for each in found.repairs):
        raise InputError(
            "the response is not known well enough to repair it, so the values keep their flags. "
            "Add a reference or more clear days, or accept a rough repair with --max-uncertainty-pct"
        )
    elif all(each.is_rough for each in found.repairs):
        raise InputError("these data cannot tell whether the calibration is right: add a reference or more clear days")
    else:
        say(f"The calibration agrees with the response as far as these data show, so {config_path} was left as it is.")
