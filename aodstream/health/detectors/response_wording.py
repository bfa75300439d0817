"""What an operator is told of a change of response."""

from math import expm1

from aodstream.health.witnesses.witness import Witness
from aodstream.model.faults import CHANGE_PCT, Cause, Fault, command
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S, iso

RECALIBRATE = f"recalibrate: {command('calibrate transfer')} or {command('calibrate langley')}"
_CLEAN = f"clean the window, then {command('note cleaned')}"
_ENDS = "when the response is back, with a `cleaned` note, or with a new calibration"
_ENTRY = "the channel's `wavelength_nm` and `v0` against its calibration sheet"
_SYMPTOMS = ("calibration_drift", "shadow", "high_aod")

CUT = Cause(
    "obstruction",
    "cut",
    "critical",
    "signal cut since {since}: {sizes}",
    "a web or insect in the collimator, dirt or dew on the window",
    ("look through the collimator", _CLEAN),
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
    (_ENTRY, "look through the collimator", _CLEAN),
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
    "a film on the window, ageing filters",
    (_CLEAN, RECALIBRATE),
    size_key=CHANGE_PCT,
    ends=_ENDS,
)
GAIN = Cause(
    "calibration_drift",
    "gain",
    "warning",
    "response has risen: {sizes}",
    "a filter that leaks or has aged, a changed gain, a calibration made through a dirty window",
    ("the gain setting", RECALIBRATE),
    size_key=CHANGE_PCT,
    ends="when the response is back, or with a new calibration",
)
OFFSET = Cause(
    "calibration_drift",
    "offset",
    "warning",
    "it has not matched its calibration from the start: {sizes}",
    "a wrong V0, or a nominal wavelength in place of the filter's exact one",
    (_ENTRY, RECALIBRATE),
    size_key=CHANGE_PCT,
    ends="when the response is back, or with a new calibration",
)
CAUSES = (CUT, LOW, DRIFT, GAIN, OFFSET)
OUTSIDE = ("reference", "neighbour", "pyrheliometer")


def per_cent(loss: float, decimals: int = 1) -> float:
    """The change of response."""
    return round(100 * expm1(min(-loss, 10)), decimals)


def described(cause: Cause, channel: str, loss: float, witness: Witness, since: float, known: float) -> Fault:
    advice = [f"The fault may also lie with {witness.description}."] if witness.name in OUTSIDE else []
    if cause.flag and known - since > DAY_S:
        note = command(f"note bad --from {iso(since)} --to {iso(known)}")
        advice.append(f"Its first days are not flagged. To flag them: {note}.")
    seen = f"Against {witness.description}, under a clear sky"
    return cause.fault(
        since, known, seen, channel=channel, witness=witness.name, size=per_cent(loss), advice=" ".join(advice)
    )
