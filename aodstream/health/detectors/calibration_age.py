"""The detector of a calibration that is missing, leaves channels out, is rough, or is old."""

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.health.detectors.response_wording import RECALIBRATE
from aodstream.health.witnesses.witness import error_factor
from aodstream.model.faults import Cause
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import DAY_S
from aodstream.screening.channels import twins

MISSING = Cause(
    "calibration_age",
    "missing",
    "info",
    "it has no calibration",
    "a new instrument",
    (RECALIBRATE,),
    ends="with a calibration in the configuration",
)
PARTIAL = Cause(
    "calibration_age",
    "partial",
    "warning",
    "its calibration leaves out {channels}",
    "too few clear days for the calibration, a channel that was left out of the block",
    (RECALIBRATE,),
    ends="with a calibration of those channels, or when they are taken out of `channels`",
)
ROUGH = Cause(
    "calibration_age",
    "rough",
    "warning",
    "its calibration of {channels} is rough",
    "a calibration from a few hazy days",
    (RECALIBRATE,),
    ends="with a better calibration of those channels, or with a `calibration_uncertainty_pct` that is as large",
)
OLD = Cause(
    "calibration_age",
    "old",
    "info",
    "its calibration is over {size:.0f} days old",
    "an overdue calibration",
    (RECALIBRATE,),
    ends="with a new calibration of those channels, or with `calibration_max_age_days = 0`",
)


def _coverage(day: Day, faults: Faults) -> None:
    """Report an instrument without any V0, or else each channel without one, unless a twin sensor stands in for it."""
    flags = day.results.channel_flags
    lacking = np.asarray((flags & ChannelFlag.UNCALIBRATED.value).all(axis=0))
    if lacking.all():
        seen = ". ".join(
            ["Its signals are kept, and give no AOD yet", *(f"Its {remark}" for remark in day.instrument.remarks)]
        )
        faults.found(MISSING.fault(day.start, day.start, seen))
        faults.end(PARTIAL, day.start, day.start, "it has no calibration at all")
        return
    faults.end(MISSING, day.start, day.start, "it has a calibration")
    for group in twins(day.instrument):
        lacking[group] &= lacking[group].all()
    is_sent = np.asarray(~(flags & ChannelFlag.MISSING.value).all(axis=0))
    seen = "These channels give no AOD, and the cloud tests have only the others to go by"
    for channel, lacks, sent in zip(day.results.channels, lacking.tolist(), is_sent.tolist(), strict=True):
        if not lacks:
            faults.end(PARTIAL, day.start, day.start, "it has a calibration", channel)
        elif sent:
            faults.found(PARTIAL.fault(day.start, day.start, seen, channel=channel))


def _roughness(day: Day, faults: Faults) -> None:
    """Report each channel whose V0 is less certain than the change of response from which values are flagged."""
    limits = day.instrument.rough_limit * error_factor(day.wavelength_nm)
    for channel, uncertainty, limit in zip(day.results.channels, day.calibration.uncertainty, limits, strict=True):
        if uncertainty > limit:
            seen = (
                f"The V0 of {channel} is uncertain by {100 * uncertainty:.1f} %, and the limit is {100 * limit:.1f} %"
            )
            faults.found(ROUGH.fault(day.start, day.start, seen, channel=channel))
        else:
            faults.end(ROUGH, day.start, day.start, "it has a better calibration", channel)


def _age(day: Day, faults: Faults) -> None:
    """Report a calibration that is past its limit. A V0 that runs towards a later block does not age."""
    results, limit_s = day.results, day.instrument.calibration_max_age_days * DAY_S
    age_s = results.time - results["calibration_time"]
    is_old = (results.time[-1] - day.calibration.time > limit_s) & np.isnan(day.calibration.next_time)
    is_bracketed = not is_old.any() and not np.isnan(results["next_calibration_time"]).all()
    if limit_s and not is_bracketed and (too_old := np.flatnonzero(age_s > limit_s)).size:
        old = np.array(results.channels)[is_old].tolist()
        which = f", and these channels are past it: {', '.join(old)}" if 0 < len(old) < len(results.channels) else ""
        time, seen = results.time[too_old[0]], f"The limit is {limit_s / DAY_S:.0f} days{which}"
        faults.found(OLD.fault(time, time, seen, size=age_s[too_old[-1]] // DAY_S))
    else:
        faults.end(OLD, day.start, day.start, "it has a new calibration")


def detect(day: Day, faults: Faults) -> None:
    """Check that the calibration is there, whole, precise and recent."""
    for check in (_coverage, _roughness, _age):
        check(day, faults)


DETECTOR = Detector(detect, (MISSING, PARTIAL, ROUGH, OLD))
