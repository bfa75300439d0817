"""What each witness says about the instrument's response.

A loss of transmission T adds −ln T / m to AOD, so every witness gives ln T = −m × (AOD − expected), by
quarter-hour and channel, with the doubt that it has about that figure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled, median
from aodstream.health.broadband import KEY_NM, broadband_excess
from aodstream.health.day import Day, Neighbour
from aodstream.health.memory import Memory, matrix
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


def reference(day: Day, memory: Memory) -> Testimony | None:
    if day.reference_response is None:
        return None
    model = 0.02 + 0.3 * bool(day.instrument.broadband)
    doubt = np.hypot(0.01, day.air_mass * (0.004 + model * np.abs(day.aod)))
    return Testimony(day.reference_response, doubt)


def neighbour(day: Day, memory: Memory) -> Testimony | None:
    """Of several, the one that accuses us least: a fault of ours shows against them all."""

    def against(other: Neighbour) -> Testimony:
        apart = min(other.km, 10) / 10
        doubt = np.hypot(
            other.instrument.drift_limit, day.air_mass * (0.004 + 0.01 * apart + (0.03 + 0.2 * apart) * np.abs(day.aod))
        )
        return Testimony(day.response_against(other.spectra), doubt)

    others = [against(other) for other in day.witnesses.neighbours if not other.broadband]
    if not others or day.instrument.broadband:
        return None
    response, doubt = (np.array(part) for part in zip(*others, strict=True))
    mildest = filled(np.abs(response) / doubt, np.inf).argmin(axis=0)[None]
    return Testimony(*(np.take_along_axis(part, mildest, 0)[0] for part in (response, doubt)))


def twin(day: Day, memory: Memory) -> Testimony | None:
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


def shape(day: Day, memory: Memory) -> Testimony | None:
    return Testimony(day.shape.response, 2.5 * day.shape.sigma) if day.shape else None


def pyrheliometer(day: Day, memory: Memory) -> Testimony | None:
    """The formula has the constants of one site, so only a change from the first days' difference counts."""
    found = broadband_excess(day)
    mass, slant = matrix(memory.response.broadband, 2).T
    if found is None or len(mass) < 12:
        return None
    excess, doubt = (part[:, None] for part in found)
    # The difference has a part that is constant in AOD and a part that is constant in signal.
    usual = np.polyval(np.polyfit(mass, slant, int(np.ptp(mass) > 0.5)), day.air_mass)
    learnt = (day.air_mass > mass.min() - 0.15) & (day.air_mass < mass.max() + 0.15)
    response = np.where(learnt, usual - day.air_mass * excess, np.nan)
    # It speaks for all channels alike. The spectrum's shape tells how each differs from those that were compared.
    relative, sigma = np.where(np.isnan(day.aod), np.nan, 0), np.zeros(day.aod.shape)
    if day.shape:
        relative = day.shape.response - day.shape.response[:, np.abs(day.wavelength_nm - KEY_NM).argmin(), None]
        sigma = day.shape.sigma
    return Testimony(response + relative, np.hypot(day.air_mass * doubt, 2 * sigma))


WITNESSES: dict[str, Callable[[Day, Memory], Testimony | None]] = {
    REFERENCE: reference,
    NEIGHBOUR: neighbour,
    TWIN: twin,
    SHAPE: shape,
    PYRHELIOMETER: pyrheliometer,
}


def testimonies(day: Day, memory: Memory, clock_error_s: float) -> dict[str, Testimony]:
    """From every witness that has something to say, best first. A doubtful clock adds to the doubt."""
    if np.isnan(day.aod).all():
        return {}
    timing = day.response_per_second * clock_error_s
    found = {}
    for name, witness in WITNESSES.items():
        testimony = witness(day, memory)
        if testimony is not None and not np.isnan(testimony.response).all():
            found[name] = testimony._replace(doubt=np.hypot(testimony.doubt, 0 if name == TWIN else timing))
    return found
