"""Provisional calibrations, under which an instrument's data can be screened before its V0 is known.

The cloud screen works on AOD, and so needs a V0. A rough one will do. Every method of calibration then finds the factor
by which that V0 is wrong.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from aodstream.arrays import Floats
from aodstream.batch.stretch import Stretch
from aodstream.calibration.molecules import rayleigh_depth
from aodstream.config.history import Calibration, InService
from aodstream.engine.evaluate import Photometer
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag, Flag
from aodstream.model.results import Results, merge
from aodstream.retrieval.two_star import ANY_V0

# A wrong V0 alone can set off these cloud tests, so they must not choose the data from which V0 is found.
DEPENDS_ON_V0 = int(Flag.ANGSTROM | Flag.THREE_SIGMA | Flag.THICK_CLOUD)
# Assumed: a first guess of V0 takes the brightest tenth of the signals, up to this air mass, to have this AOD.
CLEAN_AOD, BRIGHTEST_QUANTILE, GUESS_AIR_MASS = 0.08, 0.9, 5

# Under the two-star method V0 would cancel. A wrong V0 also sets the stars' AODs apart, which a screen takes for cloud.
_STAR_SETTINGS = {"star_method": "one-star", "screen": "none"}


def timeless_block(**values: Any) -> Calibration:
    """Return a calibration that holds at all times. Unlike a user's block, it is not validated."""
    return Calibration.model_construct(time=datetime.fromtimestamp(0, UTC), **values)


def with_constants(
    photometer: Photometer, v0: Floats, wavelength_nm: Floats, water_v0: Mapping[str, float] = {}
) -> Photometer:
    """Return the photometer with this V0 and wavelength for each aerosol channel, in place of all its calibrations.

    A water channel takes its V0 from `water_v0`, or else from its latest calibration. It needs one because the water
    that it measures is subtracted at 1020 and 1640 nm.
    """
    instrument = photometer.instrument
    names = instrument.aerosol_channels
    configured_water = {
        name: value
        for block in sorted(instrument.calibrations, key=lambda block: block.time)
        for name, value in block.v0.items()
        if name not in names
    }
    aerosol_v0 = {name: value for name, value in zip(names, v0.tolist(), strict=True) if not np.isnan(value)}
    block = timeless_block(
        v0=configured_water | dict(water_v0) | aerosol_v0,
        wavelength_nm=dict(zip(names, wavelength_nm.tolist(), strict=True)),
    )
    changes = {"calibrations": (block,), "in_service": InService()}  # a head may be calibrated before it goes up
    changes |= _STAR_SETTINGS if instrument.body == STAR else {}
    return replace(photometer, instrument=instrument.with_settings(**changes))


def first_guess(days: list[Results]) -> Floats:
    """Guess each channel's V0, by carrying its brightest signals up through a fairly clean atmosphere."""
    whole = merge(days)
    rayleigh = rayleigh_depth(whole, np.array(whole.wavelength_nm))
    mass, unsaturated = whole["air_mass"][:, None], whole.channel_flags & ChannelFlag.SATURATED.value == 0
    usable = (mass < GUESS_AIR_MASS) & (whole["signal"] > 0) & unsaturated
    at_the_top = whole["signal"] * np.exp(np.minimum(mass, GUESS_AIR_MASS) * (rayleigh + CLEAN_AOD))
    channels = (values[rows] for values, rows in zip(at_the_top.T, usable.T, strict=True))
    return np.array([np.quantile(values, BRIGHTEST_QUANTILE) if len(values) else np.nan for values in channels])


def through_filters(stretch: Stretch) -> tuple[list[Results], Floats]:
    """Return the days that name their attenuation filters, screened with one rough V0 for all filters, and that V0.

    `first_guess` leaves ozone out, which is too rough in the ultraviolet. So this guess comes from a whole retrieval.
    """
    whole = merge(stretch.days())
    wavelength_nm, brightest = np.array(whole.wavelength_nm), np.fmax.reduce(whole["signal"])
    brightest = np.where(brightest > 0, brightest, np.nan)
    whole = merge(stretch.days(with_constants(stretch.photometer, brightest, wavelength_nm)))
    usable = whole.measured.all(axis=1) & (whole["air_mass"] <= stretch.photometer.instrument.max_air_mass)
    if "filter" not in whole.columns or not usable.any():
        raise InputError(f"{stretch.name} did not see the Sun in every channel, through a named filter, in that period")
    ln_factor = whole["air_mass"][usable, None] * (CLEAN_AOD - whole["aod"][usable])
    v0 = brightest * np.exp(np.quantile(ln_factor, BRIGHTEST_QUANTILE, axis=0))
    days = stretch.days(with_constants(stretch.photometer, v0, wavelength_nm))
    return [day for day in days if "filter" in day.columns], v0


def with_every_star(photometer: Photometer, observed: set[str]) -> Photometer:
    """Return a star photometer that has the V0 `ANY_V0` for magnitude 0, and for each observed star without magnitude.

    It runs no cloud screen. Cloud bends a Langley line instead, which is then rejected.
    """
    instrument = photometer.instrument

    def block(star: str | None) -> Calibration:
        magnitudes = instrument.star(star).magnitudes if star else {}
        return timeless_block(
            v0={name: ANY_V0 for name in instrument.aerosol_channels if name not in magnitudes}, star=star
        )

    blocks = tuple(map(block, (None, *observed)))
    return replace(photometer, instrument=instrument.with_settings(calibrations=blocks, **_STAR_SETTINGS))
