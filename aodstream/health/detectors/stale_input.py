"""The detector of an ancillary input that used to be measured, and was missing for a whole day with some sun."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aodstream.health.day import Day
from aodstream.health.detector import Faults, Remembering
from aodstream.model.faults import Cause
from aodstream.model.flags import Source
from aodstream.model.messages import POLLED
from aodstream.model.times import HOUR_S, spoken

SUNNY_QUARTER_HOURS = 8  # assumed: a day with less clear sky does not show that an input is missing
NOTICE_S = 20 * HOUR_S  # assumed: where the station has a fallback, the alert lasts from one evening to the next


class Input(NamedTuple):
    """One ancillary quantity that a feed may measure."""

    key: str  # its name in messages, and that of the station's fallback
    column: str  # the column of the results that says where its value came from


INPUTS = {
    "ozone": Input("ozone_du", "ozone_source"),
    "NO2": Input("no2_du", "no2_source"),
    "pressure": Input("pressure_hpa", "pressure_source"),
}
CAUSES = {
    name: Cause(
        "stale_input",
        name,
        "info",
        f"{name} is no longer measured",
        "a stopped feed",
        ("the instrument or download that feeds it", "`aodstream status`, for quarantined messages"),
        ends=f"when it is measured again, when its feed is removed, or after a day if the station has `{quantity.key}`",
    )
    for name, quantity in INPUTS.items()
}


@dataclass(frozen=True)
class State:
    """When each input was last measured."""

    measured_at: dict[str, float] = field(default_factory=dict)  # by input that is still expected
    polled: tuple[str, ...] = ()  # those whose latest value came from the station's Pandora feed


def _was_polled(day: Day, key: str, time: float) -> bool:
    """Tell whether a polled feed had a recent value of an input at this time."""
    series = day.witnesses.ancillary.get(POLLED + key)
    return series is not None and not np.isnan(series.recent(np.array([time]), day.station.max_age_s(key))[0][0])


def _given_up(day: Day, name: str, state: State, faults: Faults) -> str | None:
    """Return the reason why an input is no longer expected, or None if it still is."""
    if name in state.polled and day.station.feeds.pandora is None:
        return "its feed is no longer configured"
    told = any(day.end - fault.known >= NOTICE_S for fault in faults.present(CAUSES[name]))
    has_fallback = getattr(day.station, INPUTS[name].key) is not None
    return "the station's fallback serves in its place" if told and has_fallback else None


def detect(day: Day, state: State, faults: Faults) -> State:
    """Report each input that a sunny day lacked, and end the report when it returns or is no longer expected."""
    measured_at, polled = dict(state.measured_at), set(state.polled)
    for name, (key, column) in INPUTS.items():
        sources = day.results[column]
        measured = day.results.time[(sources == Source.MEASURED.value) | (sources == Source.RETRIEVED.value)]
        if len(measured):
            measured_at[name] = float(measured[-1])
            polled = polled | {name} if _was_polled(day, key, measured[-1]) else polled - {name}
            faults.end(CAUSES[name], measured[0], measured[0], f"{name} is measured again")
        elif name in measured_at and (why := _given_up(day, name, state, faults)):
            del measured_at[name]
            faults.end(CAUSES[name], day.end, day.end, why)
        elif day.closed and name in measured_at and (sky := day.clear_sky) and len(sky.start) >= SUNNY_QUARTER_HOURS:
            since, instead = measured_at[name], Source(int(sources[-1])).name.lower()
            seen = f"No measured {name} has been recent enough since {spoken(since)}; results use the {instead}"
            faults.found(CAUSES[name].fault(since, day.end, seen))
    return State(measured_at, tuple(sorted(polled & measured_at.keys())))


DETECTOR = Remembering(detect, State, tuple(CAUSES.values()))
