"""Each other instrument against its own software, a standard, or an independent model."""

import io
import re
import tomllib

import numpy as np
import pandas as pd
import pvlib
import pytest

import aodstream
from aodstream.config.template import template
from aodstream.formats.files.first_configuration import constants_in
from aodstream.physics import air, gases
from tests.support import daemon, sky
from tests.support.data import real
from tests.support.run import as_config, read, run
from tests.support.screens import mfrsr_score

RUSSO_NM = np.array([340.0, 380, 440, 500, 675, 870])


def configured_from(name, **known):
    return as_config(tomllib.loads(template("site", "one", constants_in(real(name)) | known)))


def spectroradiometer(latitude, station, **settings):
    instrument = {"station": "here", "model": "eko-ms711"} | settings
    return {
        "stations": {"here": {"latitude": latitude, "longitude": 0, "no2_du": 0} | station},
        "instruments": {"one": instrument},
    }


def spectrum_message(time, wavelength_nm, irradiance):
    return (
        "here",
        "one",
        {
            "time": time,
            "spectrum": {"wavelength_nm": list(map(float, wavelength_nm)), "irradiance": list(map(float, irradiance))},
        },
    )


def g173_aod500():
    """At a place and time where the air mass is 1.5, scaled to that day's distance from the Sun."""
    standard = pvlib.spectrum.get_reference_spectra()["direct"]
    index = pd.to_datetime([sky.NOON], unit="s", utc=True)
    distance = pvlib.solarposition.nrel_earthsun_distance(index).iloc[0]
    table = spectroradiometer(23.44 + 48.28, {"ozone_du": 343.8}, toa_spectrum="astm-g173")
    results = run(table, [spectrum_message(sky.NOON, standard.index, standard / distance**2)]).results()
    assert results["air_mass"][0] == pytest.approx(1.5, abs=0.002)
    return results["aod"][0, 3]


def test_the_astm_g173_direct_spectrum_gives_the_aod_it_was_made_with():
    assert g173_aod500() == pytest.approx(0.084, abs=0.003)


def spectrl2_terms(folder):
    """By band of Russo 2023, at air mass 2 and AOD500 0.2: our error, and each term of SPECTRL2 minus ours.

    SPECTRL2's terms are found by switching each off in turn. Its Rayleigh term includes its mixed gases.
    """
    index = pd.to_datetime([sky.NOON + 16_300], unit="s", utc=True)
    zenith = pvlib.solarposition.spa_python(index, 40, 0)["apparent_zenith"].to_numpy()
    mass, widths = pvlib.atmosphere.get_relative_airmass(zenith), np.array([2.0, 4, 10, 10, 10, 10])

    def model(water_cm=1.4, ozone=0.3, aod500=0.2):
        return pvlib.spectrum.spectrl2(zenith, zenith, 0, 0.2, 101325, mass, water_cm, ozone, aod500, 173, alpha=1.14)

    def depth(spectrum, key="dni"):
        samples = RUSSO_NM[:, None] + widths[:, None] * np.linspace(-0.5, 0.5, 201)
        return -np.log(np.interp(samples, spectrum["wavelength"], spectrum[key][:, 0]).mean(axis=1)) / mass

    full = model()
    top = full["dni_extra"][:, 0] / pvlib.irradiance.get_extra_radiation(173, solar_constant=1, method="spencer")
    np.savetxt(folder / "toa.txt", np.column_stack([full["wavelength"], top]))
    table = spectroradiometer(40, {"ozone_du": 300}, toa_spectrum=folder / "toa.txt")
    ours = run(table, [spectrum_message(index[0].timestamp(), full["wavelength"], full["dni"][:, 0])]).results()
    rayleigh = air.air_column_cm2(1013.25, 40, 0) * air.rayleigh_cross_section_cm2(RUSSO_NM)
    return {
        "error": ours["aod"][0] - 0.2 * (RUSSO_NM / 500) ** -1.14,
        "Rayleigh and O2": depth(model(0, 0, 0)) - depth(full, "dni_extra") - rayleigh,
        "ozone": depth(full) - depth(model(ozone=0)) - 300 * gases.ozone_per_du(RUSSO_NM, widths),
        "water": depth(full) - depth(model(water_cm=0)),
    }


def test_spectra_from_spectrl2_give_back_their_aod_but_for_the_two_models_gases(tmp_path):
    terms = spectrl2_terms(tmp_path)
    error = terms.pop("error")
    assert np.abs(error[[1, 2, 3, 5]]).max() <= 0.01
    assert np.abs(error - sum(terms.values())).max() <= 0.001


def test_the_eko_file_reads_in_full_and_exports_a_spectrum_outside_the_gas_bands(tmp_path):
    path, config = real("instruments/2023100609.CSV"), tmp_path / "eko.toml"
    daemon.aodstream("init", "eko-ms711", "--latitude", 38.3, "--longitude", 21.8, "-c", config)
    items, report = read(aodstream.load_config(config), path)
    assert [len(item.record.body["spectrum"]["irradiance"]) for item in items] == [2048] * 30
    assert not report.skipped
    bands = aodstream.process_files(config, path)
    resolved = pd.read_csv(io.StringIO(daemon.aodstream("export", "-c", config, path, "--spectral").stdout))
    assert resolved["aod_500"].to_numpy() == pytest.approx(bands["aod_500"].to_numpy(), abs=1e-5)
    assert {"aod_555", "aod_780"} <= set(resolved)
    assert not {"aod_760", "aod_940"} & set(resolved)


def microtops_differences(name):
    """Medians of ours minus the firmware's, with the ozone term that it leaves out put back."""
    config = configured_from(name, latitude=-25.756, longitude=28.28, altitude_m=1447)
    lines = real(name).read_text().splitlines()
    header = next(line for line in lines if line.startswith("SN,"))
    log = pd.read_csv(
        io.StringIO("\n".join([header, *(line for line in lines if line.startswith("15627,"))])), skipinitialspace=True
    )
    log.index = pd.to_datetime(log["DATE"] + " " + log["TIME"], format="%m/%d/%Y %H:%M:%S", utc=True)
    both = log.join(aodstream.process_files(config, real(name)))
    assert both["latitude"].to_numpy() == pytest.approx(both["LATITUDE"].to_numpy())
    found = {"water": (both["water_cm"] - pd.to_numeric(both["WATER"], errors="coerce")).median()}
    for nm in (440, 500, 675, 870):
        band = np.array([float(nm)]), np.array([10.0])
        absorbed = both["ozone_du"] * gases.ozone_per_du(*band)[0] + both["no2_du"] * gases.no2_per_du(*band)[0]
        found[nm] = (
            both[f"aod_{nm}"] + absorbed * (nm != 870) - pd.to_numeric(both[f"AOT{nm}"], errors="coerce")
        ).median()
    return found


@pytest.mark.parametrize("name", ["instruments/DPSS20160610.log", "instruments/putty20160606.log"])
def test_microtops_agrees_with_its_firmware(name):
    found = microtops_differences(name)
    assert abs(found.pop("water")) < 0.02
    assert max(map(abs, found.values())) <= 0.003


def calitoo_differences(name):
    """By channel: the V0 that its stored AOT implies over the header's, how steady that is, and what is then left.

    Left are the median difference with our ozone, and with the fixed ozone term of the header.
    """
    text = real(name).read_text("latin-1")
    log = pd.read_csv(io.StringIO(text), sep=";", skiprows=6)
    log.index = pd.to_datetime(log["Date"] + " " + log["Time"], utc=True, errors="coerce")
    with pytest.warns(UserWarning, match="skipped 3 rows"):  # their times are garbled
        ours = aodstream.process_files(configured_from(name), real(name))
    both = log.apply(pd.to_numeric, errors="coerce").join(ours[ours["clear"]], how="inner")
    header, found = {key: float(value) for key, value in re.findall(r"(\w+)=([\d.]+)", text)}, {}
    distance = pvlib.solarposition.nrel_earthsun_distance(both.index)
    for nm in (465, 540, 619):
        fixed_ozone = header.get(f"OZ_{nm}", 0)
        depth = both[f"AOT{nm}"] + header[f"RAY_{nm}"] * both["Pression"] / 1013.25 + fixed_ozone
        ln_v0 = np.log(both[f"RAW{nm}"] * distance**2 / header[f"CN0_{nm}"]) + depth / np.sin(
            np.radians(both["Elevation"])
        )
        left = both[f"aod_{nm}"] + ln_v0.median() / both["air_mass"] - both[f"AOT{nm}"]
        ozone = both["ozone_du"] * gases.ozone_per_du(np.array([float(nm)]), np.array([10.0]))[0]
        steadiness = (ln_v0 - ln_v0.median()).abs().median()
        found[nm] = np.expm1(ln_v0.median()), steadiness, left.median(), (left + ozone - fixed_ozone).median()
    return found


@pytest.mark.parametrize("name", ["instruments/0425_20240604_082717_10.txt", "instruments/0427_20240604_082717_10.txt"])
def test_calitoo_differs_from_its_software_by_a_constant_v0_and_by_ozone(name):
    for _, steadiness, _, left in calitoo_differences(name).values():
        assert steadiness < 0.002
        assert abs(left) < 0.005


def prede_differences():
    """Ours minus SKYRAD's: as they are, and with ours taken over its plane-parallel air mass."""
    config = configured_from("instruments/ins.para.POM-01", latitude=35.752, longitude=139.323, altitude_m=0)
    ours = aodstream.process_files(config, real("instruments/03053000.dat"))
    rows = [line.split() for line in real("instruments/03053000.par").read_text().splitlines()]
    theirs = np.array([float(row[1]) for row in rows if len(row) == 6]).reshape(3, 5)
    nm = np.array([400.0, 500, 675, 870, 1020])
    aod = ours[[f"aod_{each:.0f}" for each in nm]].to_numpy()
    rayleigh = air.air_column_cm2(1013.25, 35.752, 0) * air.rayleigh_cross_section_cm2(nm)
    true_zenith = pvlib.solarposition.spa_python(ours.index, 35.752, 139.323)["zenith"].to_numpy()
    shortening = (ours["air_mass"].to_numpy() * np.cos(np.radians(true_zenith)))[:, None]
    return aod - theirs, (aod + rayleigh) * shortening - rayleigh - theirs


def test_prede_differs_from_skyrad_mostly_by_its_air_mass():
    as_they_are, plane_parallel = prede_differences()
    assert as_they_are[0, 0] > 0.03
    assert np.abs(plane_parallel).max() < 0.01


def test_the_mfrsr_dropout_is_flagged_and_the_rest_of_the_day_is_clear():
    missed, rejected = mfrsr_score({})
    assert missed == 0
    assert rejected <= 0.1


def test_a_pyrheliometer_on_a_clean_mountain_day_gives_a_small_positive_aod():
    station = {"latitude": 37.7, "longitude": -105.92, "altitude_m": 2317}
    table = {
        "stations": {"alamosa": station},
        "instruments": {"beam": {"station": "alamosa", "model": "pyrheliometer"}},
    }
    frame = aodstream.process_files(as_config(table), real("instruments/surfrad-slv16001.dat"))
    clear = frame[frame["clear"]]
    assert len(clear) > 400
    assert clear["aod_500"].between(0, 0.04).all()
    assert set(clear["water_source"]) == {"humidity"}


@pytest.mark.parametrize(
    ("name", "model", "place", "count"),
    [
        ("instruments/cimel_calan.NSU", "cimel-ce318", (-33.4, -70.5), 97),
        ("instruments/midc_raw_20181018.txt", "pyrheliometer", (32.2, -111), 2880),
        ("gases/Pandora57s1_BoulderCO_L2_rnvs3p1-8.txt", "pfr", (40, -105.3), 23),
        ("gases/20061201.brewer.mkiv.153.imd.csv", "pfr", (-70.45, 11.45), 23),
        ("gases/20111101.Brewer.MKIII.201.RMDA.csv", "pfr", (22.8, 95.5), 30),
        ("gases/totalozoneobs-correct.csv", "pfr", (74.7, -95), 32),
        ("aeronet/aeronet-AOD15-example.txt", "pfr", (19.5, -155.6), 562),
        ("aureole/160605_160605_Pretoria_CSIR-DPSS.lev15", "pfr", (-25.76, 28.28), 40),  # Version 2; it says Nmeas=40
    ],
)
def test_real_files_read_without_a_skipped_row(name, model, place, count):
    table = {
        "stations": {"a": {"latitude": place[0], "longitude": place[1]}},
        "instruments": {"one": {"station": "a", "model": model}},
    }
    items, report = read(table, real(name))
    assert (len(items), report.lines()) == (count, [])


def test_a_tsis1_file_serves_as_the_top_of_the_atmosphere():
    standard = pvlib.spectrum.get_reference_spectra()["direct"]
    messages = [spectrum_message(sky.NOON, standard.index, standard)]
    sources = ("astm-g173", real("gases/tsis1_hsrs_v2_0p1nm.nc"))
    astm, tsis = (run(spectroradiometer(40, {}, toa_spectrum=each), messages).results()["aod"][0] for each in sources)
    assert 0 < np.abs(astm - tsis)[2:].max() < 0.03
