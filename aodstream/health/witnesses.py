"""What each witness says about the instrument's response.

A loss of transmission T adds −ln T / m to AOD, so every witness gives ln T = −m × (AOD − expected), by
quarter-hour and channel, with the doubt that it has about that figure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, median
from aodstream.health.day import Day, Neighbour
from aodstream.physics import spectra

REFERENCE, NEIGHBOUR, TWIN, SHAPE, PYRHELIOMETER = "reference", "neighbour", "twin", "shape", "pyrheliometer"
HISTORY = "history"
DESCRIPTIONS = {
    REFERENCE: "the reference",
    NEIGHBOUR: "the neighbouring instruments",
    TWIN: "its twin channels",
    SHAPE: "the spectrum of the other channels",
    PYRHELIOMETER: "the broadband beam",
    HISTORY: "its own history",
}


class Testimony(NamedTuple):
    response: Floats
    doubt: Floats


def reference(day: Day) -> Testimony | None:
    if day.reference_response is None:
        return None
    model = 0.02 + 0.3 * bool(day.instrument.broadband)
    doubt = np.hypot(0.01, day.air_mass * (0.004 + model * np.abs(day.aod)))
    return Testimony(day.reference_response, doubt)


def neighbour(day: Day) -> Testimony | None:
    """Of several, the one that accuses us least: a fault of ours shows against them all."""

    def against(other: Neighbour) -> Testimony:
        apart = min(other.km, 10) / 10
        doubt = np.hypot(other.limit, day.air_mass * (0.004 + 0.01 * apart + (0.03 + 0.2 * apart) * np.abs(day.aod)))
        return Testimony(day.response_against(other.spectra), doubt)

    others = [against(other) for other in day.witnesses.neighbours if not other.broadband]
    if not others or day.instrument.broadband:
        return None
    response, doubt = (np.array(part) for part in zip(*others, strict=True))
    mildest = np.nan_to_num(np.abs(response) / doubt, nan=np.inf).argmin(axis=0)[None]
    return Testimony(*(np.take_along_axis(part, mildest, 0)[0] for part in (response, doubt)))


def twin(day: Day) -> Testimony | None:
    nominal = np.array([day.instrument.channels[name].wavelength_nm for name in day.results.channels])
    groups = spectra.twin_groups(nominal)
    if not groups:
        return None
    alike = day.aod * (day.wavelength_nm / nominal) ** spectra.TYPICAL_ANGSTROM
    response = np.full(alike.shape, np.nan)
    for group in groups:
        for column in group:
            others = median(alike[:, [other for other in group if other != column]], axis=1)
            response[:, column] = -day.air_mass[:, 0] * (alike[:, column] - others)
    return Testimony(response, day.air_mass * (0.002 + 0.02 * np.abs(day.aod)))


def shape(day: Day) -> Testimony | None:
    return Testimony(day.shape.response, 2.5 * day.shape.sigma) if day.shape else None


def pyrheliometer(day: Day) -> Testimony | None:
    """Broadband against spectral AOD, either way round. Only a change in their difference means anything."""
    own_broadband = day.instrument.broadband is not None
    others = [other for other in day.witnesses.neighbours if other.broadband != own_broadband]
    green = np.abs(np.log(day.wavelength_nm / 500)) < 0.25
    if not others or not green.any():
        return None
    other = others[0].spectra
    anchor_nm = float(other.wavelength_nm[np.abs(other.wavelength_nm - 500).argmin()])
    if abs(np.log(anchor_nm / 500)) > 0.25:
        return None
    # Only the channels near 500 nm can be compared; the spectrum's shape carries the verdict to the rest.
    at_anchor = day.response_against(other, np.full(len(green), anchor_nm))
    to_anchor = (day.wavelength_nm / anchor_nm) ** spectra.TYPICAL_ANGSTROM
    response = np.where(green, at_anchor - day.air_mass * day.aod * (to_anchor - 1), np.nan)
    closest = np.abs(day.wavelength_nm - 500).argmin()
    expected = np.abs(day.aod[:, closest, None] + response[:, closest, None] / day.air_mass)
    if day.shape:
        response = response[:, closest, None] + day.shape.response - day.shape.response[:, closest, None]
    doubt = day.air_mass * (0.015 + 0.35 * expected) + (2.5 * day.shape.sigma if day.shape else 0)
    return Testimony(response, np.broadcast_to(doubt, response.shape))


WITNESSES: dict[str, Callable[[Day], Testimony | None]] = {
    REFERENCE: reference,
    NEIGHBOUR: neighbour,
    TWIN: twin,
    SHAPE: shape,
    PYRHELIOMETER: pyrheliometer,
}


def testimonies(day: Day, clock_error_s: float) -> dict[str, Testimony]:
    """From every witness that has something to say, best first. A doubtful clock adds to the doubt."""
    if np.isnan(day.aod).all():
        return {}
    timing = day.response_per_second * clock_error_s
    found = {}
    for name, witness in WITNESSES.items():
        testimony = witness(day)
        if testimony is not None and not np.isnan(testimony.response).all():
            found[name] = testimony._replace(doubt=np.hypot(testimony.doubt, 0 if name == TWIN else timing))
    return found
