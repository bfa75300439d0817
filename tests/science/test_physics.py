"""Formulas against published figures, pvlib, and AERONET's own terms."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from aodstream.physics import air, broadband, circumsolar, gases, spectra, sun
from aodstream.retrieval.derived import derived
from tests.support import aeronet

BANDS_NM, WIDTHS_NM = np.array([340.0, 380, 440, 500, 675]), np.array([2.0, 4, 10, 10, 10])


@pytest.mark.parametrize(("latitude", "longitude"), [(37.4, -122.1), (-70.5, 11.5), (0, 179.9), (82.5, -62.3)])
def test_the_interpolated_sun_is_that_of_spa(latitude, longitude):
    times = np.random.default_rng(1).uniform(7e8, 2e9, 500).round()
    index = pd.to_datetime(times, unit="s", utc=True)
    spa, ours = pvlib.solarposition.spa_python(index, latitude, longitude), sun.position(times, latitude, longitude)
    up = spa["apparent_zenith"].between(3, 89).to_numpy()
    assert np.abs(ours.zenith_deg - spa["apparent_zenith"])[up].max() < 3e-4
    assert np.abs((ours.azimuth_deg - spa["azimuth"] + 180) % 360 - 180)[up].max() < 3e-3
    assert ours.distance_au == pytest.approx(pvlib.solarposition.nrel_earthsun_distance(index).to_numpy(), abs=1e-6)


def test_air_mass_is_kasten_and_young_down_to_the_horizon_and_nan_below():
    assert air.air_mass(np.array([0.0, 60, 90])) == pytest.approx([0.9997, 1.9943, 37.92], rel=1e-4)
    below = np.array([90.1, 120])
    assert np.isnan([air.air_mass(below), air.water_air_mass(below), air.ozone_air_mass(below, 0)]).all()


def test_band_means_of_the_gases_match_those_of_cimel_filters():
    assert gases.ozone_per_du(BANDS_NM, WIDTHS_NM)[[0, 2, 3, 4]] == pytest.approx(
        [2.4e-5, 3.6e-6, 3.3e-5, 4.1e-5], rel=0.07
    )
    assert gases.no2_per_du(BANDS_NM, WIDTHS_NM)[:4] == pytest.approx([1.12e-2, 1.62e-2, 1.37e-2, 6.2e-3], rel=0.02)
    everywhere = np.arange(300.0, 1701)
    assert (gases.ozone_per_du(everywhere, np.full(1401, 10)) >= 0).all()


def term_errors(name):
    """The worst difference from AERONET in each term of a total optical depth file."""
    frame = aeronet.read(name, ".tot_lev20")
    latitude, longitude, altitude = (
        frame[f"Site_{key}"].iloc[0] for key in ("Latitude(Degrees)", "Longitude(Degrees)", "Elevation(m)")
    )
    zenith = sun.position(frame.index.as_unit("s").astype("int64").to_numpy(float), latitude, longitude).zenith_deg
    worst = {
        "air_mass": np.abs(air.air_mass(zenith) / frame["Optical_Air_Mass"] - 1).max(),
        "Rayleigh": 0,
        "NO2": 0,
        "O3": 0,
    }
    column = air.air_column_cm2(frame["Pressure(hPa)"].to_numpy(), latitude, altitude)
    for band, nm in aeronet.exact_wavelengths_nm(frame).items():
        centre, width = np.array([nm]), np.array([{"340": 2.0, "380": 4.0}.get(band, 10.0)])
        ours = {
            "Rayleigh": column * air.rayleigh_cross_section_cm2(centre),
            "NO2": frame["NO2(Dobson)"] * gases.no2_per_du(centre, width)[0],
            "O3": frame["Ozone(Dobson)"] * gases.ozone_per_du(centre, width)[0],
        }
        for term, value in ours.items():
            worst[term] = max(worst[term], (value - frame[f"AOD_{band}nm-{term}"]).abs().max())
    return worst


@pytest.mark.parametrize("name", aeronet.TOTALS)
def test_each_term_matches_aeronets_total_optical_depth_files(name):
    worst = term_errors(name)
    assert 0 < worst["Rayleigh"] < 1e-5
    assert worst["air_mass"] < 0.001
    assert worst["NO2"] < 0.001
    assert worst["O3"] < 0.004


def costa_rica():
    frame = aeronet.read("aeronet/20220101_20220131_GasLab_SJ_CostaRica.lev15")
    bands = aeronet.exact_wavelengths_nm(frame)
    ours = pd.DataFrame(
        derived(frame[[f"AOD_{band}nm" for band in bands]].to_numpy(), np.array(list(bands.values()))), frame.index
    )
    return ours, frame, aeronet.read("aeronet/20220101_20220131_GasLab_SJ_CostaRica.ONEILL_lev15")


def fine_mode_agreement():
    ours, _, sda = costa_rica()
    theirs = sda["FineModeFraction_500nm[eta]"].dropna()
    return ((ours["fine_mode_fraction"].reindex(theirs.index) - theirs).abs() <= 0.05).mean(), len(theirs)


def test_fine_mode_fraction_is_aeronets_on_98_per_cent_of_rows():
    share, rows = fine_mode_agreement()
    assert rows > 300
    assert share >= 0.98


@pytest.mark.parametrize("span", ["440-870", "380-500", "440-675", "500-870"])
def test_angstrom_exponents_are_aeronets(span):
    ours, frame, _ = costa_rica()
    assert (ours[f"angstrom_{span.replace('-', '_')}"] - frame[f"{span}_Angstrom_Exponent"]).abs().quantile(
        0.99
    ) < 0.001


def test_interpolation_follows_angstroms_law_around_holes_and_not_far_beyond_its_channels():
    wavelength = np.array([440.0, 500, 675, 870])
    aod = np.tile(0.2 * (wavelength / 500) ** -1.5, (3, 1))
    aod[1, 1], aod[2, :2] = np.nan, np.nan
    assert spectra.interpolate(aod, wavelength, 550) == pytest.approx([0.2 * 1.1**-1.5] * 2 + [np.nan], nan_ok=True)


def test_the_broadband_shortcut_gives_kannels_worked_figures():
    p2 = broadband.transparency(np.array([800 / 1367]), np.array([2.0]))
    baod2 = broadband.broadband_aod(p2, np.array([1.5]), np.array([1013.25]))
    assert (p2[0], baod2[0], broadband.aod500(baod2)[0]) == pytest.approx((0.7650, 0.0831, 0.1198), abs=1e-4)
    assert broadband.from_aod500(broadband.aod500(baod2), 1.7, 1.3) == pytest.approx(baod2)


def circumsolar_share(nm, field_of_view_deg, aerosol):
    fraction = circumsolar.captured_fraction(np.array([nm], float), field_of_view_deg, aerosol)
    return circumsolar.circumsolar_ratio(np.array([0.5]), air.air_mass(np.array([30.0])), fraction)[0]


def test_the_circumsolar_share_is_that_of_harmonias_simulations():
    assert circumsolar_share(340, 5, "dust") == pytest.approx(0.05, rel=0.25)
    assert circumsolar_share(870, 5, "dust") == pytest.approx(0.02, rel=0.25)
    assert 1 / 6 < circumsolar_share(500, 5, "urban") / circumsolar_share(500, 5, "dust") < 1 / 3
    assert circumsolar_share(340, 1.2, "dust") < 0.01
