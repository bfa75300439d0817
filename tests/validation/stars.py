"""The star photometers' figures in docs/method/validation.md."""

import numpy as np

from tests.science import test_star_calibration as calibration
from tests.science import test_stars
from tests.support import polar

METHODS = ("one-star", "two-star")
SEEDS = (1, 2, 3, 4, 5)


def _real_nights(folder):
    print(f"air mass within {np.abs(calibration.air_mass_errors()).max():.2%}")
    for night in calibration.TOTAL_DEPTHS:
        depths = calibration.total_depths(folder, night)
        print(night, *(f"{band} {mean:.3f} ± {scatter:.3f}" for band, (mean, scatter) in depths.items()))


def _methods():
    dirty = test_stars.clear_week(test_stars.dirt)
    after = dirty.time > polar.START + test_stars.DIRTY_FROM_DAYS * polar.DAY_S + 600
    for method in METHODS:
        error = (test_stars.results_of(dirty, star_method=method)["aod"] - dirty.aod)[:, test_stars.GREEN]
        print(f"{method}: mean error {error[~after][:-2].mean():+.4f} clean, {error[after].mean():+.4f} dirty")
        errors, stated = [], []
        for nights in (polar.Nights(["clear"] * 7, seed, magnitude_error=0.01) for seed in SEEDS):
            results = test_stars.results_of(nights, star_method=method)
            valid = results.valid[:, test_stars.GREEN]
            errors += (results["aod"] - nights.aod)[valid, test_stars.GREEN].tolist()
            stated += results["uncertainty"][valid, test_stars.GREEN].tolist()
        print(f"{method}: RMS error {np.sqrt(np.mean(np.square(errors))):.4f}, stated {np.median(stated):.4f}")


def _screens():
    for screen in (*test_stars.SCREENS, "none"):
        for method in METHODS:
            weeks = map(test_stars.cloudy_week, SEEDS)
            scores = [test_stars.screen_score(nights, screen=screen, star_method=method) for nights in weeks]
            print(screen, method, "{:.1%} / {:.1%}".format(*np.mean(scores, axis=0)))


def _calibrations(folder):
    cases = {"exact magnitudes": (0, {}), "magnitudes off by 0.01": (0.01, {}), "no magnitudes": (0, {"stars": {}})}
    for case, (magnitude_error, settings) in cases.items():
        found = []
        for seed in SEEDS:
            messages = polar.Nights(["clear"] * 7, seed, magnitude_error=magnitude_error).messages
            table = polar.config(calibrations=[], **settings)
            errors = calibration.v0_errors(calibration.calibrated(folder, table, messages, "--max-uncertainty-pct", 10))
            found += [each for star in errors.values() for each in star.values()]
        print(
            "{}: V0 errs by {:.1f} % (RMS), stated {:.1f} %".format(case, *np.sqrt(np.mean(np.square(found), axis=0)))
        )


def stars(folder):
    _real_nights(folder)
    _methods()
    _screens()
    _calibrations(folder)
