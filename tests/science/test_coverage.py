"""How often the stated uncertainty covers the difference from a reference, on real data."""

import numpy as np
import pandas as pd

from tests.science.test_against_aeronet import process_ames
from tests.science.test_calibration import santiago_errors
from tests.support import aeronet, santiago


def covered(error, uncertainty):
    """The number of values, and the shares of them within one and within two stated uncertainties."""
    ratio = pd.Series(np.abs(np.asarray(error) / np.asarray(uncertainty))).dropna()
    return len(ratio), (ratio <= 1).mean(), (ratio <= 2).mean()


def at_ames(folder):
    """By channel. AERONET has the same signals and calibration, so this tests the retrieval's share alone."""
    rows = process_ames(folder)[0].query("Type == 'sun' and kept and clear")
    valid = {name: rows[rows[f"flags_{name}"].isna()] for name in aeronet.AMES_COLUMNS}
    return {
        name: covered(own[f"aod_{name}"] - own[aeronet.AMES_COLUMNS[name]], own[f"uncertainty_{name}"])
        for name, own in valid.items()
    }


def at_santiago(first, last, reference):
    """By sensor, from the calibration's first day to 10 February, against the Cimel beside it."""
    results = santiago.processed(santiago.calibrated(first, last), first, "2019-02-11", reference).results()
    errors, valid = santiago_errors(results), results.valid
    return {
        name: covered(errors[valid[:, column], column], results["uncertainty"][valid[:, column], column])
        for column, name in enumerate(results.channels)
    }


def test_two_stated_uncertainties_cover_aeronets_values_at_ames(tmp_path):
    for name, (count, _, within_two) in at_ames(tmp_path).items():
        assert count > 500, name
        assert within_two >= 0.95, name


def test_they_cover_nine_in_ten_of_a_led_photometers_errors_in_the_weeks_after_its_calibration():
    found = at_santiago("2019-01-10", "2019-01-24", reference=False)
    for name in ("s1", "s2", "s4"):
        count, _, within_two = found[name]
        assert count > 1000, name
        assert within_two >= 0.9, name
