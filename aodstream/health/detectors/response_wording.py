"""The causes of a change of response, and the wording of their alerts."""

import numpy as np

from aodstream.arrays import Floats
from aodstream.health.witnesses.witness import Witness
from aodstream.model.faults import BEFORE_ONSET, CHANGE_PCT, Cause, Fault, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results
from aodstream.model.times import iso

RECALIBRATE = f"recalibrate: {command('calibrate transfer')} or {command('calibrate langley')}"
REPAIR = f"repair the values: {command(f'calibrate track --from {BEFORE_ONSET} --append')}"
_CLEAN = f"clean the window, then {command('note cleaned')}"
_ENDS = "when the response is back, with a `cleaned` note, or with a new calibration"
_ENTRY = "the channel's `wavelength_nm` and `v0` against its calibration sheet"
_SYMPTOMS = ("calibration_drift", "shadow", "high_aod")
_CLEANINGS = ("cleaned", "maintenance")  # these notes do not end a drift: only later data can show that it is gone


def _aod_error(results: Results, loss: float) -> Floats:
    """Return L / m, the error in AOD that a loss L causes."""
    return np.asarray(loss / results["air_mass"][:, None])


CUT = Cause(
    "obstruction",
    "cut",
    "critical",
    "signal cut since {since}: {sizes}",
    "a web or insect in the collimator, dirt or dew on the window",
    ("look through the collimator", _CLEAN, REPAIR),
    _SYMPTOMS,
    ChannelFlag.OBSTRUCTED,
    size_key=CHANGE_PCT,
    ends=_ENDS,
)
LOW = Cause(
    "obstruction",
    "low",
    "critical",
    "signal too low for its calibration, from the start: {sizes}",
    "a wrong V0 or wavelength in the configuration, or a web or dirt that was there already",
    (_ENTRY, "look through the collimator", _CLEAN, REPAIR),
    _SYMPTOMS,
    ChannelFlag.OBSTRUCTED,
    size_key=CHANGE_PCT,
    ends=_ENDS,
)
DRIFT = Cause(
    "calibration_drift",
    "drift",
    "warning",
    "response has changed: {sizes}",
    "a film on the window, ageing filters, a thin web",
    (_CLEAN, "look through the collimator", REPAIR),
    flag=ChannelFlag.DRIFTED,
    size_key=CHANGE_PCT,
    ends="when the response is back, or with a new calibration",
    aod_error=_aod_error,
    outlasts=_CLEANINGS,
)
GAIN = DRIFT._replace(
    name="gain",
    summary="response has risen: {sizes}",
    likely="a filter that leaks or has aged, a changed gain, a calibration made through a dirty window",
    checks=("the gain setting", REPAIR),
)
OFFSET = DRIFT._replace(
    name="offset",
    summary="it has not matched its calibration from the start: {sizes}",
    likely="a wrong V0, or a nominal wavelength in place of the filter's exact one",
    checks=(_ENTRY, REPAIR),
)
CAUSES = (CUT, LOW, DRIFT, GAIN, OFFSET)
OUTSIDE = ("reference", "neighbour", "pyrheliometer")  # the witnesses that are instruments, and may be at fault


def described(
    cause: Cause, channel: str, change_pct: float, witness: Witness, since: float, detected_at: float
) -> Fault:
    """Return one channel's fault, with evidence and advice that name the witness which shows it."""
    advice = [f"The fault may also lie with {witness.description}."] if witness.name in OUTSIDE else []
    advice.append(f"If you find nothing wrong, this lifts the flags: {command(f'note good --from {iso(since)}')}.")
    seen = f"Against {witness.description}, under a clear sky"
    return cause.fault(
        since, detected_at, seen, channel=channel, witness=witness.name, size=change_pct, advice=" ".join(advice)
    )
