"""`init --from` one of AERONET's total optical depth files."""

import tomllib
from itertools import permutations

import numpy as np
import pytest

from aodstream.config.settings import config_from
from aodstream.formats.files.first_configuration import constants_in
from aodstream.model.errors import InputError
from aodstream.model.times import iso
from aodstream.physics import air
from tests.formats.test_init import EXPORT, NOTE, saved
from tests.science.test_water_and_lag import command
from tests.support import aeronet
from tests.support.data import real

HEADER = (
    "AERONET Version 3;\nDate(dd:mm:yyyy),Time(hh:mm:ss),AOD_500nm-Total,AOD_500nm-O3,AOD_500nm-NO2,AOD_1020nm-O3,"
    "AOD_1020nm-NO2,Ozone(Dobson),NO2(Dobson),AERONET_Instrument_Number,AERONET_Site_Name,Site_Latitude(Degrees),"
    "Site_Longitude(Degrees),Site_Elevation(m),Solar_Zenith_Angle(Degrees),Optical_Air_Mass,"
    "Exact_Wavelengths_of_AOD(um)_1020nm,Exact_Wavelengths_of_AOD(um)_500nm,Exact_Wavelengths_of_AOD(um)_412nm,"
    "Exact_Wavelengths_of_PW(um)_935nm\n"
)


def row(day, serial=77, um=0.5012, site="Hill", latitude=45.5):
    """With the Sun at 80°, for a filter with 3e-5 for each DU of ozone and 0.006 for each of NO2."""
    air_mass = float(air.air_mass(np.array(80.0)))
    ozone = 3e-5 * 300 * float(air.ozone_air_mass(np.array(80.0), 120)) / air_mass
    return (
        f"{day},12:00:00,0.3,{ozone:.6f},0.003000,0.0,0.0,300.0,0.5,{serial},{site},{latitude},0.0,120.0,80.0,"
        f"{air_mass:.6f},1.0197,{um},-999.,0.9368\n"
    )


def initial(*paths):
    done = command("init", "--from", *paths)
    return config_from(tomllib.loads(done.stdout)), done.stderr


def spans(config):
    return [
        (each.serial, *(iso(time)[:10] if np.isfinite(time) else None for time in each.in_service.span))
        for each in map(config.instruments.get, config.heads_of("station"))
    ]


def test_it_gives_the_site_the_serial_and_each_filter(tmp_path):
    config, _ = initial(*saved(tmp_path, HEADER + row("01:06:2020")))
    site, channels = config.stations["station"], config.instruments["photometer"].channels
    assert (site.latitude, site.altitude_m, spans(config)) == (45.5, 120, [("77", None, None)])
    assert [(name, each.wavelength_nm) for name, each in channels.items()] == [
        ("1020", 1019.7),
        ("500", 501.2),
        ("935", 936.8),
    ]
    assert (channels["500"].ozone_per_du, channels["500"].no2_per_du, channels["1020"].no2_per_du) == (3e-5, 0.006, 0)
    assert channels["935"].water


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_with_a_note_and_raw_files_in_any_order(order, tmp_path):
    paths = saved(tmp_path, HEADER + row("01:06:2020") + row("01:06:2021", 88, 0.4991), NOTE, EXPORT)
    config, remarks = initial(*(paths[each] for each in order))
    own, other = config.instruments["photometer"], config.instruments["photometer-88"]
    assert (own.serial, list(own.channels), len(own.calibrations)) == ("77", ["500", "935", "1020"], 2)
    assert (own.channels["500"].wavelength_nm, own.channels["500"].ozone_per_du) == (501.2, 3e-5)
    assert (other.channels["500"].wavelength_nm, other.calibrations) == (499.1, ())
    assert f"process -c station.toml {paths[2]}`" in remarks
    assert "neither the filters' exact wavelengths" not in remarks


def test_each_stay_of_a_head_gets_a_block_and_its_own_note(tmp_path):
    rows = row("01:06:2020") + row("01:04:2021", 88) + row("01:06:2022") + row("01:06:2023", um=0.4991)
    config, _ = initial(*saved(tmp_path, HEADER + rows, NOTE))
    assert spans(config) == [
        ("77", None, "2021-04-01"),
        ("88", "2021-04-01", "2022-06-01"),
        ("77", "2022-06-01", "2023-06-01"),
        ("77", "2023-06-01", None),
    ]
    assert [len(config.instruments[name].calibrations) for name in config.heads_of("station")] == [2, 0, 0, 0]
    assert config.heads_of("station")[-1] == "photometer"


def test_heads_side_by_side_get_one_block_each(tmp_path):
    rows = "".join(row(f"{day}:06:2020", 77 + day % 2) for day in range(10, 20))
    assert [serial for serial, *_ in spans(initial(*saved(tmp_path, HEADER + rows))[0])] == ["77", "78"]


def test_another_sites_and_another_heads_rows_are_named_and_left_out(tmp_path):
    totals = HEADER + row("01:06:2020") + row("02:06:2020") + row("01:06:2021", 88, site="Coast", latitude=40)
    config, remarks = initial(*saved(tmp_path, totals + "03:06:2020,12:00:00,0.3\n"))
    assert (list(config.instruments), config.stations["station"].latitude) == (["photometer"], 45.5)
    assert "rows of 'Coast' were left out" in remarks
    assert "the row has 3 fields" in remarks
    assert initial(*saved(tmp_path, totals, EXPORT.replace("77", "88")))[0].stations["station"].latitude == 40
    config, remarks = initial(*saved(tmp_path, totals, EXPORT.replace("77", "99")))
    assert config.instruments["photometer"].channels["500"].ozone_per_du is None
    assert "was left out: it is of serial 77, 88" in remarks


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        ([HEADER], "no usable row"),
        ([HEADER.replace("Ozone(Dobson)", "O") + row("01:06:2020")], r"no column 'Ozone\(Dobson\)'"),
        ([HEADER + row("01:06:2020", 88), NOTE], "note is of cimel-ce318 77"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(texts, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        constants_in(*saved(tmp_path, *texts))


def test_the_zip_as_aeronet_sends_it():
    config, _ = initial(real(aeronet.TOTALS[0]))
    theirs = aeronet.read(aeronet.TOTALS[0], ".tot_lev20")
    (head,) = config.instruments.values()
    exact = aeronet.exact_wavelengths_nm(theirs)
    assert {name: head.channels[name].wavelength_nm for name in exact} == exact
    assert (head.serial, len(head.channels)) == (str(theirs["AERONET_Instrument_Number"].iloc[0]), 10)
