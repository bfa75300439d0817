"""The end of an instrument's `in_service` period, after which its alerts end and it raises no new ones."""

from math import inf

from aodstream.alerts.arrival_causes import REFUSED
from aodstream.alerts.lifecycle import Lifecycle
from aodstream.config.instrument import Instrument
from aodstream.model.alerts import Alert
from aodstream.model.faults import Fault

OUT_OF_SERVICE = "it is out of service"
_STILL_TOLD = (REFUSED.kind,)  # a wrong setting can still withdraw a retired instrument's results


def hushes(instrument: Instrument, fault: Fault, now: float) -> bool:
    """Tell whether a fault must not be paged, because its instrument is retired by now."""
    return now >= instrument.in_service.span[1] and fault.kind not in _STILL_TOLD


def retire(lifecycle: Lifecycle, instrument: Instrument, now: float) -> list[Alert]:
    """End the instrument's alerts, if its service has ended by now."""
    end = instrument.in_service.span[1]
    return lifecycle.end_all(end, OUT_OF_SERVICE, but=_STILL_TOLD) if now >= end else []


def has_ended(lifecycle: Lifecycle, instrument: Instrument, fault: Fault) -> bool:
    """Tell whether `retire` has ended this fault, which a review of a day in service still shows as standing."""
    return fault.ended is None and lifecycle.told_until.get(fault.kind, -inf) >= instrument.in_service.span[1]
