"""The alerts in simulation: the smallest faults that are caught, and false alerts."""

from concurrent.futures import ProcessPoolExecutor

from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather, a_year
from tests.support.run import simulate
from tests.validation import row

ONSET_DAY = 8.4
# By fault: the alert expected, the channels, the sizes to try from the smallest, and the days to wait.
FAULTS = {
    "web, 440 and 500 nm": ("web", "obstruction", ("440", "500"), (0.02, 0.03, 0.04, 0.06, 0.1, 0.2), 1),
    "web, one twin": ("web", "obstruction", ("1040",), (0.02, 0.03, 0.04, 0.06, 0.1, 0.2), 1),
    "web, all channels": ("web", None, (), (0.02, 0.03, 0.04, 0.06, 0.1, 0.2, 0.4), 8),
    "filter ageing, 500 nm": ("filter_ageing", "calibration_drift", ("500",), (0.001,), 70),
    "dirty window": ("dirty_window", "calibration_drift", (), (0.002,), 70),
    "tracker stop": ("tracker_stop", "obstruction", (), (1,), 4),
    "mast shadow": ("mast_shadow", "shadow", (), (1, 2, 4), 14),
    "clock error": ("clock_error", "clock", (), (90, 120, 300, 600, 1200, 2400, 3600), 8),
}
WITNESSES = {
    "none": (),
    "twin": ["twin"],
    "pyrheliometer": ["pyrheliometer"],
    "neighbour": ["neighbour"],
    "reference": ["reference"],
}


def _smallest(job):
    """The smallest size that is caught under each of three skies, and the longest of the three delays."""
    (kind, expected, channels, sizes, days), witnesses = job
    for size in sizes:
        delays = []
        for seed in (1, 2, 3):
            kinds = (["clear", "cumulus"] * 50)[: int(ONSET_DAY) + days + 1]
            fault = Fault(kind, ONSET_DAY, size, channels)
            station = SimulatedStation(Weather(kinds, seed), interval_s=120, witnesses=witnesses, faults=[fault])
            fired = simulate(station).fired(
                *([expected] if expected else ["obstruction", "calibration_drift"]), instrument="photometer"
            )
            if not fired:
                break
            delays.append((fired[0].time - station.start) / 86400 - ONSET_DAY)
        else:
            assert min(delays) > 0
            worst = max(delays)
            amount = {
                "web": f"{size:.0%}",
                "mast_shadow": f"{size}°",
                "clock_error": f"{size} s",
                "tracker_stop": "",
            }.get(kind, f"{size * worst:.1%}")
            return f"{amount}, {f'{24 * worst:.1f} h' if worst < 1 else f'{worst:.1f} d'}".lstrip(", ").replace(
                "%", " %"
            )
    return "not caught"


def sensitivity(_):
    with ProcessPoolExecutor(2) as pool:
        for name, fault in FAULTS.items():
            row(name, *pool.map(_smallest, [(fault, witnesses) for witnesses in WITNESSES.values()]))


def _year(job):
    seed, witnesses = job
    outcome = simulate(SimulatedStation(Weather(a_year(seed), seed), witnesses=witnesses))
    return [f"{alert.instrument} {alert.kind} {alert.evidence['causes']}" for alert in outcome.fired()]


def false_alerts(_):
    with ProcessPoolExecutor(2) as pool:
        for name, witnesses in WITNESSES.items():
            row(name, *pool.map(_year, [(seed, witnesses) for seed in range(21, 31 if name == "none" else 25)]))
