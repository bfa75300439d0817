"""The choice of panels that show the evidence for each cause of an alert."""

import re
from collections.abc import Callable, Iterable, Sequence

from aodstream.alerts.catalogue import cause_of
from aodstream.alerts.wording import by_cause
from aodstream.config.settings import Config
from aodstream.daemon.pictures import panels
from aodstream.daemon.pictures.chart import Chart, Panel
from aodstream.daemon.pictures.record import Record
from aodstream.model.faults import Fault
from aodstream.model.times import spoken
from aodstream.store.database import Database

# By the name of the cause. One that is not here has no picture.
PANELS: dict[str, tuple[Callable[[Record], Panel], ...]] = {
    **dict.fromkeys(("cut", "low", "drift", "gain", "offset"), (panels.response, panels.clear_day)),
    **dict.fromkeys(("beam", "starlight"), (panels.beam,)),
    **dict.fromkeys(("dead", "stuck", "erratic", "saturated"), (panels.signal,)),
    **dict.fromkeys(("clock", "morning", "afternoon"), (panels.clear_days, panels.clear_day)),
    **dict.fromkeys(("jitter", "noisy"), (panels.scatter, panels.signal)),
    "shadow": (panels.sunny_days, panels.around_the_dip),
    "hours": (panels.sunny_days,),
    "dark_level": (panels.weak_signal, panels.clear_day),
    "night": (panels.signal, panels.elevation),
    "reported": (panels.reported_clock,),
    "high": (panels.high_aod,),
    "battery": (panels.battery,),
    "lamp": (panels.lamp,),
}


def faults_to_show(title: str, kind: str, standing: Iterable[Fault]) -> list[Fault]:
    """Return the standing faults that a notification is about, or [] if their cause has no picture.

    A stored notification has its alert's kind but not its cause, so the cause is recognised from the title. The figures
    in the title may have changed since it was queued, so only the fixed words of each cause's summary are compared.
    """
    for same_cause in by_cause(fault for fault in standing if fault.kind == kind and fault.cause in PANELS):
        words = re.split(r"\{[^}]*\}", cause_of(same_cause[0]).summary)
        if re.fullmatch(".*".join(map(re.escape, words)), title.partition(": ")[2]):
            return same_cause
    return []


def chart(config: Config, db: Database, name: str, title: str, faults: Sequence[Fault]) -> Chart | None:
    """Read the evidence for an instrument's faults of one cause. Return None if the store has nothing to show."""
    record = Record(config, db, name, faults)
    if next(record.days(2), None) is None:
        return None
    made = (make(record) for make in PANELS[faults[0].cause])
    filled = [panel for panel in made if any(len(series.x) for series in panel.series)]
    notes = [f"Data up to {spoken(record.latest)}."]
    if len(record.affected) > len(record.shown):
        notes.append(f"Up to {len(record.shown)} of {len(record.affected)} channels.")
    return Chart(title, filled, " ".join(notes)) if filled else None
