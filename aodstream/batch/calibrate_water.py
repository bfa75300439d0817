"""The water channels' part of a calibration, which follows that of the aerosol channels."""

from collections.abc import Callable
from dataclasses import replace
from math import hypot

from aodstream.batch.stretch import Stretch
from aodstream.calibration import water
from aodstream.calibration.blocks import Block
from aodstream.calibration.estimate import Estimate
from aodstream.config.instrument import Water
from aodstream.engine.evaluate import Photometer
from aodstream.model.results import Results
from aodstream.retrieval.aod import WATER_WINDOWS_NM

# It takes one channel's days as `water.absorption` restates them, its band, and the V0 that those days rest on.
WaterMethod = Callable[[list[Results], Water, float], Block]


def _as_aerosol_channels(photometer: Photometer, v0: dict[str, float]) -> Photometer:
    """Return the photometer with its water channels made aerosol channels, so that they get an optical depth.

    The photometer must have exactly one calibration, to which `v0` is added.
    """
    instrument = photometer.instrument
    (block,) = instrument.calibrations
    changed = instrument.with_settings(
        channels={name: each.model_copy(update={"water": None}) for name, each in instrument.channels.items()},
        calibrations=(block.model_copy(update={"v0": block.v0 | v0}),),
        screen="none",
    )
    return replace(photometer, instrument=changed)


def with_water(
    stretch: Stretch, photometer: Photometer, screened: list[Results], block: Block, method: WaterMethod
) -> Block:
    """Add the water channels to a `block` that has the aerosol channels.

    `photometer` must use the V0 of that block. The flags of the `screened` days say which observations are clear.
    """
    bands = {name: each.water for name, each in photometer.instrument.channels.items() if each.water}
    if not bands:
        return block
    wavelengths = dict(zip(screened[0].channels, screened[0].wavelength_nm, strict=True))
    low, high = WATER_WINDOWS_NM
    windows = sorted((name for name in block.accepted if low < wavelengths[name] < high), key=wavelengths.__getitem__)
    if not windows:
        refused = Estimate(refusal=f"the aerosol in its band needs a calibrated channel from {low} to {high} nm")
        return replace(block, estimates=block.estimates | dict.fromkeys(bands, refused))
    nearest = block.estimates[windows[-1]]
    provisional = {name: photometer.instrument.calibrations[0].v0.get(name, nearest.v0) for name in bands}
    unscreened = stretch.days(_as_aerosol_channels(photometer, provisional))
    days = [day.having(flags=verdict.flags) for day, verdict in zip(unscreened, screened, strict=True)]
    for name, band in bands.items():
        of_the_band = method([water.absorption(day, name, band, windows) for day in days], band, provisional[name])
        # An error in the V0 of the nearest window passes in full into the aerosol that is subtracted.
        uncertainty_pct = hypot(of_the_band.estimates[name].uncertainty_pct, nearest.uncertainty_pct)
        estimate = replace(of_the_band.estimates[name], uncertainty_pct=uncertainty_pct)
        block = replace(block, estimates=block.estimates | {name: estimate}, lines=block.lines + of_the_band.lines)
    return block
