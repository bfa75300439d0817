"""`init --from`, the calibration note, and what the first configuration refuses."""

import re
import shlex
import tomllib

import pytest

import aodstream
from aodstream.config.base import suggestion
from aodstream.config.settings import config_from
from aodstream.config.template import template
from aodstream.formats.files.first_configuration import constants_in
from aodstream.model.errors import ConfigError, InputError
from tests.science.test_water_and_lag import command
from tests.support.data import AMES, real

NOTE = """Dear site manager,

Device 77 - Installed a new Intercal vs. reference 5 with time stamp [02:03:2021,10:00:00]
Preceding Intercal with time stamp [04:01:2020,09:30:00] made by the team on [05:03:2021,08:00:00] vs. reference 5
New Intercal with time stamp [02:03:2021,10:00:00] made by the team on [05:03:2021,08:10:00] vs. reference 5

Wave | V0(new) | V0(prec) | Diff   | Diff/Year
1020 | 9900.5  | 10000.5  | -1.00% | -0.86%
500  | 19600.0 | 20000.0  | -2.00% | -1.73%
1020 | 14850.0 | 15000.0  | -1.00% | -0.86%
936  | 11880.0 | 12000.0  | -1.00% | -0.86%
"""
BREAK = "New Break with time stamp [20:02:2021,09:30:01] copied from Intercal with time stamp [04:01:2020,09:30:00]\n"
EXPORT = "Instrument: 77\nDate\tTime\tV1_500\tV1_935\tV1_1020\tV2_500\tV2_935\tV2_1020\n"
PRECEDING = {"1020": 10000.5, "500": 20000, "1020i": 15000, "936": 12000}


def saved(folder, *texts):
    paths = [folder / f"{number}.txt" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def instrument_of(*arguments):
    done = command("init", *arguments)
    return config_from(tomllib.loads(done.stdout)).instruments["photometer"], done.stderr


@pytest.mark.parametrize("text", [NOTE, NOTE.replace("|", " "), NOTE.replace("|", "\t"), NOTE.replace("\n", "\n> ")])
def test_a_note_gives_both_calibrations_with_a_drift_between_them(tmp_path, text):
    instrument, _ = instrument_of("--from", *saved(tmp_path, text))
    before, after = instrument.calibrations
    assert (instrument.serial, instrument.aerosol_channels) == ("77", ("1020", "500", "1020i"))
    assert (str(before.time), before.v0, before.interpolate) == ("2020-01-04 09:30:00+00:00", PRECEDING, False)
    assert (str(after.time), after.v0["500"], after.interpolate) == ("2021-03-02 10:00:00+00:00", 19600, True)


def test_after_a_break_the_new_calibration_is_not_used(tmp_path):
    instrument, remarks = instrument_of("--from", *saved(tmp_path, NOTE + BREAK))
    assert [block.v0 for block in instrument.calibrations] == [PRECEDING]
    assert "V0(new) is commented out" in remarks


def test_notes_take_the_channels_of_the_data_and_follow_one_another(tmp_path):
    later = NOTE.replace("02:03:2021", "06:07:2022").replace("04:01:2020,09:30", "02:03:2021,10:00")
    saved(tmp_path, later, EXPORT, NOTE)
    instrument, remarks = instrument_of("--from", tmp_path)
    assert [block.time.year for block in instrument.calibrations] == [2020, 2021, 2022]
    assert instrument.calibrations[0].v0 == {"500": 20000, "935": 12000, "1020": 10000.5}
    assert "1020i nm was left out" in remarks


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NOTE.replace("Device 77", "Device 78"), "is of cimel-ce318 78, and the other files are of cimel-ce318 77"),
        (NOTE.replace("Preceding", "Some"), "when the preceding Intercal was made"),
        (NOTE.replace("04:01:2020", "04:13:2020"), "is not like"),
        (NOTE.replace("20000.0", "2OOOO"), r"V0\(prec\) at 500 nm"),
        (NOTE + "500 | 1.5 | 2.5\n", "500 nm more than once"),
        (NOTE + NOTE, "several calibration notes"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_note_that_could_mislead_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        constants_in(*saved(tmp_path, EXPORT, text))


def test_the_ames_note_gives_the_calibration_that_aeronet_used():
    instrument, remarks = instrument_of("--from", real(AMES).parent)
    assert (
        instrument.calibrations == aodstream.load_config(real("ames/station.toml")).instruments["cimel905"].calibrations
    )
    assert "no calibration yet" not in remarks


def test_skyrads_calibrations_keep_their_dates(tmp_path):
    lines = [
        '"PS1" : instrument S/N',
        "30 : instrument type (POM-02)",
        "2 : NW",
        "0.500E-04 0.870E-04",
        "2.5E-04 2.5E-04",
    ]
    lines += ["2 : NDAY", "2019 5 6 12.0 3.0E-4 0.0E-4", "2020 1 1 0.0 2.9E-4 1.5E-4"]
    first, second = instrument_of("--from", *saved(tmp_path, "\n".join(lines)))[0].calibrations
    assert (str(first.time), first.v0) == ("2019-05-06 12:00:00+00:00", {"500": 3e-4})
    assert (second.time.year, second.v0) == (2020, {"500": 2.9e-4, "870": 1.5e-4})


def test_files_from_a_shell_pattern_are_read_and_a_strangers_are_named(tmp_path):
    instrument, remarks = instrument_of("--from", *saved(tmp_path, EXPORT.replace("77", "12"), EXPORT, EXPORT))
    assert instrument.serial == "77"
    assert "The files of cimel-ce318 12 were left out" in remarks


def test_the_command_that_init_offers_for_k7_files_works(tmp_path):
    hints = command("init", "--from", real("k7/xilinhot"), "-c", tmp_path / "my station.toml").stderr
    assert "no calibration yet" in hints
    offered = hints.split("With no broker, `aodstream ")[1].split("`")[0]
    assert command(*shlex.split(offered)).stdout.count("uncalibrated") > 200


def configured(model, v0, time="2024-01-01T00:00:00Z", **settings):
    channels = {name: {"wavelength_nm": int(name)} for name in v0}
    instrument = {"station": "s", "model": model, "channels": channels, "calibrations": [{"time": time, "v0": v0}]}
    return config_from(
        {"stations": {"s": {"latitude": 0, "longitude": 0}}, "instruments": {"i": instrument | settings}}
    )


def test_the_placeholder_is_refused():
    head, block = template("s", "i", {"model": "pfr"}).split("# [[instruments.i.calibrations]]")
    with pytest.raises(ConfigError, match="862 = 0 is the template's placeholder"):
        config_from(tomllib.loads(head + "[[instruments.i.calibrations]]" + block.replace("\n# ", "\n")))


@pytest.mark.parametrize(
    ("arguments", "kept"),
    [
        (("generic", {"440": 1.0, "500": 1.0}, "2000-01-01T00:00:00Z"), []),
        (("cimel-ce318", {"440": 1.0, "500": 1.0}), []),
        (("generic", {"440": 1.0, "500": 9500}), [{"500": 9500}]),
        (("prede-pom", {"440": 1.0, "500": 3e-4}), [{"500": 3e-4}]),
    ],
)
def test_the_first_releases_placeholder_loads_as_no_calibration_and_says_why(arguments, kept):
    config = configured(*arguments)
    assert [block.v0 for block in config.instruments["i"].calibrations] == kept
    (remark,) = config.remarks
    assert re.match(r"instruments\.i\.calibrations\[1\]\.v0 does not calibrate 440.*placeholder.*truly 1", remark)


def test_a_true_v0_of_one_loads():
    for config in (
        configured("generic", {"440": 1.0, "500": 1.0}),
        configured("cimel-ce318", {"440": 1.0}, min_signal=0),
        configured("psr", {"440": 1.0, "500": 1.93}, "2000-01-01T00:00:00Z"),
    ):
        assert config.instruments["i"].calibrations[0].v0["440"] == 1
        assert config.remarks == []


def test_only_a_near_name_is_suggested():
    assert suggestion("UNIT_1", ["Unit1", "roof"]) == "; the nearest valid one is 'Unit1'"
    assert suggestion("eko", ["pfr", "eko-ms711"]) == "; the nearest valid one is 'eko-ms711'"
    assert suggestion("banana", ["unit1", "roof"]) == "; the valid ones are unit1, roof"
    assert not suggestion("banana", [f"unit{number}" for number in range(100)])
