"""Prints the figures of docs/validation.md: python -m tests.validation [NAME...]."""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from aodstream.model.times import iso
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather, a_year
from tests.science import test_against_aeronet, test_calibration, test_detectors_real, test_instruments, test_physics
from tests.support import aeronet, screens
from tests.support.run import simulate
from tests.validation_brewer import brewer
from tests.validation_stars import stars

warnings.filterwarnings("ignore", category=DeprecationWarning)


def row(*cells):
    print("|", " | ".join(f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def retrieval(folder):
    both, _ = test_against_aeronet.process_ames(folder)
    for body, rows in both.groupby("Type"):
        channels = [name for name in aeronet.AMES_COLUMNS if body == "sun" or name != "380"]
        scores = [test_against_aeronet.agreement(rows, name) for name in channels]
        row(body, *(f"{name}: {rmsd:.4f}, {valid:.1%}" for name, (rmsd, valid) in zip(channels, scores, strict=True)))
        row(
            "same verdict",
            (rows["clear"] == rows["kept"]).sum(),
            "of",
            len(rows),
            "kept and clear",
            (rows["clear"] & rows["kept"]).sum(),
        )
        row("water, RMSD", float(np.sqrt(((rows["water_cm"] - rows["Water_Vapor"])[rows["kept"]] ** 2).mean())))
    for name in aeronet.TOTALS:
        results, rmsd = test_against_aeronet.rebuilt_totals(name)
        row(
            name,
            test_physics.term_errors(name),
            {band: round(float(value), 4) for band, value in rmsd.items()},
            f"{results.clear.mean():.1%} of {len(results)}",
        )
    row("fine mode within 0.05: {:.1%} of {}".format(*test_physics.fine_mode_agreement()))


def instruments(folder):
    row("G173", f"{test_instruments.g173_aod500():.4f}")
    for term, values in test_instruments.spectrl2_terms(folder).items():
        row(term, *(f"{value:+.4f}" for value in values))
    row("Microtops", test_instruments.microtops_differences("instruments/DPSS20160610.log"))
    for serial in ("0425", "0427"):
        found = test_instruments.calitoo_differences(f"instruments/{serial}_20240604_082717_10.txt")
        row("Calitoo", serial, *(f"{nm}: {np.round(figures, 4).tolist()}" for nm, figures in found.items()))
    row("Prede", *(each.round(4).tolist() for each in test_instruments.prede_differences()))
    shares = [(340, 5, "dust"), (870, 5, "dust"), (500, 5, "dust"), (500, 5, "urban"), (340, 1.2, "dust")]
    row("circumsolar", *(f"{case}: {test_physics.circumsolar_share(*case):.2%}" for case in shares))


def stations(_):
    row(
        "Santiago",
        *(f"{name}: {rmse:.4f}, {valid:.1%}" for name, (rmse, valid) in test_calibration.santiago_scores().items()),
    )
    for reference in (True, False):
        for alert in test_detectors_real.lost_sun(reference).fired():
            row("with reference" if reference else "without", iso(alert.time), alert.summary)
    for alert in test_detectors_real.december_loss(test_detectors_real.december()):
        row(iso(alert.time), alert.summary)
    outcome, days = test_detectors_real.rejected_calibration()
    row(f"rejected calibration, after {days:.1f} days", outcome.fired("calibration_drift")[0].summary)


def _screen_row(named):
    name, settings = named
    scores = [screens.ames_score(settings), screens.mfrsr_score(settings)]
    scores += [
        screens.simulated_score(kind, settings) for kind in ("cumulus", "cirrus", "thin_cirrus", "smoke", "dust")
    ]
    return name, *(" / ".join(f"{100 * share:.1f}" for share in score if share == share) for score in scores)


def cloud_screens(_):
    named = [
        (f"`{name}`", {"screen": name}) for name in ("aeronet-v3", "skynet", "gaw-pfr", "knn", "garrido", "hand-held")
    ]
    with ProcessPoolExecutor(2) as pool:
        for cells in pool.map(_screen_row, [*named, ("`aeronet-v3` and `cirrus`", {"extra_tests": ["cirrus"]})]):
            row(*cells)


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


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (retrieval, instruments, stations, brewer, stars, cloud_screens, sensitivity, false_alerts)
    }
    for name in sys.argv[1:] or parts:
        print(f"== {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
