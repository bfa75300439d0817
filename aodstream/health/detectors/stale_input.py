"""An input that used to be measured was missing for the whole of a day with some hours of sun."""

from dataclasses import dataclass, field

from aodstream.health.day import Day
from aodstream.health.detector import Detector, Faults
from aodstream.model.faults import Cause
from aodstream.model.flags import Source
from aodstream.model.times import spoken

SUNNY_QUARTER_HOURS = 8
COLUMNS = {"ozone": "ozone_source", "NO2": "no2_source", "pressure": "pressure_source"}
_CHECKS = ("the instrument or download that feeds it", "`aodstream status`, for quarantined messages")
CAUSES = {
    name: Cause("stale_input", name, "info", f"{name} is no longer measured", "a stopped feed", _CHECKS)
    for name in COLUMNS
}


@dataclass(frozen=True)
class State:
    measured_at: dict[str, float] = field(default_factory=dict)


def detect(day: Day, state: State, faults: Faults) -> State:
    measured_at, sky = dict(state.measured_at), day.clear_sky
    for name, column in COLUMNS.items():
        sources = day.results[column]
        measured = day.results.time[(sources == Source.MEASURED.value) | (sources == Source.RETRIEVED.value)]
        if len(measured):
            measured_at[name] = float(measured[-1])
            faults.end(CAUSES[name], measured[0], measured[0], f"{name} is measured again")
        elif day.closed and name in measured_at and sky and len(sky.start) >= SUNNY_QUARTER_HOURS:
            since, instead = measured_at[name], Source(int(sources[-1])).name.lower()
            seen = f"No measured {name} has been recent enough since {spoken(since)}; results use the {instead}"
            faults.found(CAUSES[name].fault(since, day.end, seen))
    return State(measured_at)


DETECTOR = Detector("stale_input", detect, State, tuple(CAUSES.values()))
