"""`calibrate` and `compare`."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, AsJson, ConfigPath, Files, From, InstrumentName, StationName, To, say
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.batch.calibrate import Outcome, Stretch

app = typer.Typer(
    help="Find V0, and print a block to append to the configuration.", no_args_is_help=True, rich_markup_mode=None
)

Plot = Annotated[Path | None, typer.Option(help="Draw a figure to this PNG, PDF or SVG file.")]
Against = Annotated[str | None, typer.Option(help="Another instrument, in place of the reference.")]
MaxUncertainty = Annotated[float, typer.Option(min=0, help="Leave out a channel that is less certain.")]
MaxAod = Annotated[float, typer.Option(min=0, help="Reject a line with more AOD near 500 nm.")]
MinLines = Annotated[int, typer.Option(min=1, help="The accepted lines that a channel needs.")]


@contextmanager
def _stretch(
    config_path: Path,
    files: list[Path] | None,
    instrument: str | None,
    station: str | None,
    start: str | None,
    end: str | None,
    plot: Path | None,
    against: str | None = None,
) -> Iterator["Stretch"]:
    config = common.load(config_path)
    for name in filter(None, (instrument, against)):
        config.instrument(name)
    common.stretch_of(start, end, 0)
    from aodstream.batch import plots
    from aodstream.batch.api import engine_for
    from aodstream.batch.calibrate import Stretch

    if plot:
        plots.require()
        if not plot.absolute().parent.is_dir():
            raise InputError(f"cannot write {plot}: its folder does not exist")
    with ExitStack() as stack:
        bars = stack.enter_context(common.progress_bars())
        archive = stack.enter_context(common.archive_of(config, files, instrument, station, bars))
        observed = {name for names in archive.periods().values() for name in names} - {against}
        name = common.the_instrument(config, instrument, observed)
        first, last = common.stretch_of(start, end, config.station_of(name).longitude)
        yield Stretch(
            engine_for(config), archive, name, first, last, lambda days: bars.track(days, description="Screening")
        )


def _judged(outcome: "Outcome", max_uncertainty_pct: float, star: str) -> "Outcome":
    """Says what each channel found, and refuses those that are too uncertain."""
    estimates = dict(outcome.estimates)
    for channel, each in estimates.items():
        if not each.refusal and each.uncertainty_pct > max_uncertainty_pct:
            refusal = (
                f"its uncertainty of {each.uncertainty_pct:.1f} % is over --max-uncertainty-pct {max_uncertainty_pct:g}"
            )
            each = estimates[channel] = replace(each, refusal=refusal)
        found = f"V0 = {float(f'{each.v0:.6g}'):.10g} ± {each.uncertainty_pct:.1f} %" + (
            f" at {each.wavelength_nm} nm" if each.wavelength_nm else ""
        )
        say(
            (f"{star}, " if star else "")
            + f"{channel}: {f'left out: {each.refusal}' if each.refusal else found}"
            + (f" ({each.basis})" if each.basis else "")
        )
    return replace(outcome, estimates=estimates)


def _report(name: str, method: str, outcomes: dict[str, "Outcome"], limit_pct: float, plot: Path | None) -> None:
    """`outcomes` are by the star that each holds for, or "" for all. The plot is of the first."""
    from aodstream.batch import plots
    from aodstream.calibration.estimate import toml_block

    judged = {star: _judged(outcome, limit_pct, star) for star, outcome in outcomes.items()}
    if plot:
        star, first = next(iter(judged.items()))
        plots.calibration(plot, f"{name}: {method} {star}".strip(), first)
    usable = {star: each for star, each in judged.items() if not all(one.refusal for one in each.estimates.values())}
    if not usable:
        raise InputError("these data support a calibration of no channel")
    for star, outcome in usable.items():
        print(toml_block(name, outcome.time, method, outcome.estimates, star), end="")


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
    with _stretch(config_path, files, instrument, station, start, end, plot) as stretch:
        from aodstream.batch.calibrate import from_the_sun
        from aodstream.batch.calibrate_stars import from_the_stars
        from aodstream.calibration import langley as lines

        criteria = lines.Criteria(max_aod=max_aod, noise=stretch.photometer.instrument.noise_pct / 100)
        if hourly:
            criteria = replace(criteria, min_air_mass=1.3, min_span=0.3)
        if stretch.photometer.instrument.body == STAR:
            outcomes = from_the_stars(stretch, criteria, min_lines)
        else:
            outcomes = {"": from_the_sun(stretch, lines.hours if hourly else lines.half_days, criteria, min_lines)}
    _report(stretch.name, "langley", outcomes, max_uncertainty_pct, plot)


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
    with _stretch(config_path, files, instrument, station, start, end, plot, against) as stretch:
        from aodstream.batch.calibrate import from_a_reference

        wavelength = stretch.photometer.instrument.fit_wavelength if fit_wavelength is None else fit_wavelength
        outcome = from_a_reference(stretch, against, wavelength)
    _report(stretch.name, "transfer", {"": outcome}, max_uncertainty_pct, plot)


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
    with _stretch(config_path, files, instrument, station, start, end, plot) as stretch:
        from aodstream.batch.calibrate import from_the_sun
        from aodstream.calibration import langley as lines

        noise = max(stretch.photometer.instrument.noise_pct / 100, lines.WHOLE_DAY_SCATTER)
        outcome = from_the_sun(stretch, lines.kciclo, lines.Criteria(max_aod=max_aod, noise=noise), min_lines)
    _report(stretch.name, "kciclo", {"": outcome}, max_uncertainty_pct, plot)


def compare(
    files: Files = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    start: From = None,
    end: To = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    against: Against = None,
    plot: Plot = None,
    within_s: Annotated[float, typer.Option(min=0, max=3600, help="How far apart in time a pair may be.")] = 300,
    as_json: AsJson = False,
) -> None:
    """Compare valid AOD with a reference or another instrument, by channel."""
    with _stretch(config_path, files, instrument, station, start, end, plot, against) as stretch:
        from aodstream.batch import calibrate, plots
        from aodstream.calibration.matching import agreement

        channels = calibrate.compare(stretch, against, within_s)
    scores = {
        name: agreement(each.aod, each.reference, each.air_mass) for name, each in channels.items() if len(each.aod)
    }
    if not scores:
        raise InputError(
            f"no valid AOD of {stretch.name} lies within {within_s:g} s of the reference. Is it calibrated?"
        )
    for name in channels.keys() - scores.keys():
        say(f"{name}: no valid value has a counterpart in the reference")
    if plot:
        plots.comparison(plot, f"{stretch.name} against {against or 'the reference'}", channels)
    if as_json:
        print(
            json.dumps(
                {name: {k: v if v == v else None for k, v in each._asdict().items()} for name, each in scores.items()}
            )
        )
        return
    rows = [
        (name, n, *(f"{v:.4f}" for v in rest[:3]), *(f"{v:.1f}" for v in rest[3:]))
        for name, (n, *rest) in scores.items()
    ]
    common.print_table(("channel", "n", "MBD", "RMSD", "MAE", "rMBE_%", "rMABE_%", "within_WMO_%"), rows)
