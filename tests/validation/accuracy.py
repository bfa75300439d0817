"""AOD, cloud screens and alerts, against AERONET and on real instruments."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from aodstream.model.times import iso
from tests.science import (
    test_against_aeronet,
    test_calibration,
    test_coverage,
    test_detectors_real,
    test_instruments,
    test_physics,
)
from tests.support import aeronet, screens
from tests.validation import row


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
        _, rmsd = test_against_aeronet.rebuilt_totals(name, from_init=True)
        row(name, "with the channels from init", {band: round(float(value), 5) for band, value in rmsd.items()})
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


def coverage(folder):
    cases = {
        "Ames": test_coverage.at_ames(folder),
        "Santiago, January's calibration, alone": test_coverage.at_santiago("2019-01-10", "2019-01-24", False),
        "Santiago, November's, alone": test_coverage.at_santiago("2018-11-22", "2018-11-26", False),
        "Santiago, November's, with the reference": test_coverage.at_santiago("2018-11-22", "2018-11-26", True),
    }
    for case, found in cases.items():
        row(case, *(f"{name}: {one:.0%} / {two:.0%} of {count}" for name, (count, one, two) in found.items()))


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
