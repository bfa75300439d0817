"""A Cimel's binary downloads."""

import json
import math
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from aodstream.cli.main import app
from aodstream.feeds import follow
from aodstream.formats.files import tail
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.model.errors import InputError
from aodstream.model.messages import Aureole
from aodstream.store.relay import Relay
from tests.support import k7
from tests.support.data import real
from tests.support.run import as_config, read, run_items

STANDARD = ["1020", "870", "675", "440", "500", "935", "380", "340"]
EXTENDED = ["1020", "1640", "870", "675", "440", "500", "1020i", "935", "380", "340"]
POLARISED = ["1020", "870p1", "675", "440", "870p2", "870", "935", "870p3"]


def config(names=STANDARD, **instrument):
    channels = {name: {"wavelength_nm": int(name.split("p")[0].rstrip("i"))} for name in names}
    return {
        "stations": {"here": {"latitude": 40, "longitude": 0}},
        "instruments": {"one": {"station": "here", "model": "cimel-ce318", "channels": channels} | instrument},
    }


@pytest.fixture
def saved(tmp_path):
    def save(data, name="a.K7"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


def bodies(table, *paths):
    found, report = read(table, *paths)
    return [item.record.body for item in found], "\n".join(report.lines())


def minutes(found):
    return [int(body["time"][14:16]) for body in found]


def initial(path):
    result = CliRunner().invoke(app, ["init", "--from", str(path)])
    assert result.exit_code == 0, result.output
    return tomllib.loads(result.stdout)


@pytest.mark.parametrize(
    ("station", "triplets", "serial", "channels", "place"),
    [  # the places, and the serials but for the last two, are those of the network's station list
        ("shangdianzi", 720, "980", EXTENDED, (40.65, 117.12)),
        ("xilinhot", 243, "580", STANDARD, (43.95, 116.12)),
        ("beijing", 766, None, EXTENDED, (39.8, 116.47)),
        ("dalian", 14 + 33, "27", POLARISED, (38.9, 121.63)),
    ],
)
def test_real_stations_from_init_to_results(station, triplets, serial, channels, place):
    table = initial(real(f"k7/{station}"))
    (instrument,), (site,) = table["instruments"].values(), table["stations"].values()
    assert (instrument.get("serial"), list(instrument["channels"])) == (serial, channels)
    assert (site["latitude"], site["longitude"]) == pytest.approx(place, abs=0.3 if station == "dalian" else 0.02)

    found, report = read(table, *real(f"k7/{station}").glob("*.K7"))
    assert not report.skipped
    outcome = run_items(table, found)
    results = outcome.results()
    assert len(results) == triplets
    assert not any(results.texts()["remarks"])
    assert np.nanmin(results["battery_v"]) > 5.2
    assert not outcome.fired("battery")
    # Dalian's headers show its clock eight or nine minutes behind its computer's.
    assert len(outcome.fired("clock")) == (station == "dalian")


def test_a_real_triplet_equals_cimels_own_export():
    folder = real("k7/xilinhot")
    (exported,), _ = bodies(config(date_order="dmy"), *folder.glob("*0001012014.NSU"))
    binary = next(each for each in bodies(config(), *folder.glob("*.K7"))[0] if each["time"] == exported["time"])
    assert binary["signals"] == {name: list(map(float, burst)) for name, burst in exported["signals"].items()}
    assert binary["temperature_c"] == float(exported["temperature_c"])
    assert binary["battery_v"] == float(next(folder.glob("*0001012014.STA")).read_text().split(",")[-1])


@pytest.mark.parametrize(
    ("names", "data", "expected", "remark"),
    [
        (sorted(EXTENDED), k7.header() + k7.triplet(0, 10), {"1640": 1100, "1020i": 1600, "340": 1900}, ""),
        (EXTENDED, k7.header() + k7.triplet(0), {"870": 1100, "340": 1700}, "other ones are configured"),
        (POLARISED, k7.header() + k7.triplet(0, kind=0xDC), {"870p1": 1100, "870": 1500}, ""),
        (["870"], k7.header(firmware=b"SPBB0002") + k7.triplet(0), {"870": 1500}, "other ones are configured"),
        ([*STANDARD, "412"], k7.header() + k7.triplet(0, 9), {"870": 1100, "412": 1800}, "in this order"),
    ],
    ids=["ten, sorted", "eight of ten", "polarised", "one of a polarised head", "nine"],
)
def test_channels_go_by_the_kind_of_head_or_else_by_the_configured_order(names, data, expected, remark, saved):
    (body,), report = bodies(config(names), saved(data))
    assert {name: body["signals"][name] for name in expected} == {n: [v, v + 1, v + 2] for n, v in expected.items()}
    assert body["temperature_c"] == 21.5
    assert remark in report if remark else not report


def test_a_head_that_fits_nothing_is_reported(saved):
    found, report = bodies(config(), saved(k7.header() + k7.triplet(0, 9)))
    assert not found
    assert "it has 9 channels, and 8 are configured" in report


def test_saturation_is_missing_and_words_may_hold_the_end_mark(saved):
    (body,), _ = bodies(config(), saved(k7.header() + k7.record(0xDE, k7.at(0), k7.words(0xFFF9, *[0xFE3E] * 23, 400))))
    assert body["signals"]["1020"] == [None, 0xFE3E, 0xFE3E]


WHOLE = k7.download([0, 3, 6])


@pytest.mark.parametrize(
    ("data", "kept", "problem"),
    [
        (WHOLE.ljust(32768, b"\xff"), [0, 3, 6], ""),
        (WHOLE + bytes(100), [0, 3, 6], ""),
        (WHOLE[:336] + b"\xff\x02\xff\x06abcd" + WHOLE[336:], [0, 3, 6], ""),
        (b"\xaa" * 256 + WHOLE[256:], [0, 3, 6], ""),
        (WHOLE + b"\xff" * 50 + k7.download([9]), [0, 3, 6, 9], ""),
        (WHOLE[:-30], [3, 6], "cut off"),
        (WHOLE[:337] + b"\x50" + WHOLE[338:], [0, 6], "62 damaged bytes, from byte 336"),
        (WHOLE[:341] + b"\x0b" + WHOLE[342:], [0, 6], "62 damaged bytes"),
        (WHOLE + k7.download([9], serial=77), [0, 3, 6], "serial '77', which no instrument has"),
        (WHOLE[:200], [], "holds no measurement"),
    ],
    ids=["padded", "zeros", "fillers", "header", "joined", "cut", "length", "date", "stranger", "cut header"],
)
def test_damage_costs_only_its_own_record(data, kept, problem, saved):
    found, report = bodies(config(), saved(data))
    assert minutes(found) == kept
    assert problem in report if problem else not report


def test_init_takes_a_western_position_and_outvotes_a_damaged_header(saved, tmp_path):
    saved(k7.download([0], serial=9, place=(-2007, 3, 17, 21)), "0.K7")
    saved(b"not a photometer's", "notes.txt")
    for name in "12":
        saved(k7.download([0], place=(-2007, -5, 17, 21)), f"{name}.K7")
    table = initial(tmp_path)
    (instrument,), (site,) = table["instruments"].values(), table["stations"].values()
    assert (instrument["serial"], site["latitude"], site["longitude"]) == ("905", -33.45, -70.6625)


def test_a_k8_file_asks_for_the_text_export(saved):
    first = b"\x7c\x38\x40" + bytes(50) + b"\xfe\x38\x40"
    with pytest.raises(InputError, match=r"K8.*\.NSU"):
        read(config(), saved(first + bytes(40)))


@pytest.mark.parametrize(
    ("download", "alerts"),
    [
        ({"volts": 5.3, "ahead_s": 20}, []),
        ({"volts": 4.8}, ["battery"]),
        ({"ahead_s": -400}, ["clock"]),
    ],
)
def test_a_failing_battery_or_a_wrong_clock_raises_an_alert(download, alerts, saved):
    found, _ = read(config(), saved(k7.download(range(0, 30, 3), **download)))
    assert [alert.kind for alert in run_items(config(), found).fired("battery", "clock")] == alerts


def test_a_header_whose_clock_contradicts_its_records_is_not_believed(saved):
    (body,), _ = bodies(config(), saved(k7.header(clocks=(k7.at(-600), k7.at(1))) + k7.triplet(0)))
    assert "clock_error_s" not in body


def test_only_copies_with_other_counts_conflict(saved, tmp_path):
    saved(k7.download([0], ahead_s=1), "a.K7")
    saved(k7.download([0], ahead_s=2), "b.K7")
    saved(k7.download([0, 3]), "c.K7")
    saved(k7.header() + k7.triplet(3, first=1001), "d.K7")
    results = run_items(config(), read(config(), tmp_path)[0]).results()
    assert results.texts()["remarks"] == ["", "conflicting_duplicate"]


def test_sky_scans_become_aureoles():
    """Xilinhot's first almucantar of 2 January, with the Sun 78.4° from the zenith, and its principal plane."""
    table = config()
    table["stations"]["here"] = {"latitude": 43.95, "longitude": 116.12}
    table["instruments"]["one"]["channels"]["1020"]["sky_calibration"] = 0.01
    found, _ = read(table, *real("k7/xilinhot").glob("*.K7"))
    scans = {item.record.body["time"][8:]: item.message for item in found if isinstance(item.message, Aureole)}
    almucantar, plane = scans["02T01:21:42"], scans["02T01:28:07"]
    assert len(scans) == 3 * 14
    assert almucantar.angle_deg == pytest.approx(np.array([3, 3.5, 4, 5, 6, 7, 8, 10]) * 0.98, rel=0.005)
    assert (np.diff(almucantar.radiance) < 0).all()
    assert almucantar.radiance[4] / almucantar.radiance[5] == pytest.approx((7 / 6) ** 1.4, rel=0.02)
    assert plane.angle_deg[int(np.argmax(plane.radiance))] == -2


def test_following_aeronets_daily_file_loses_and_repeats_nothing(tmp_path, monkeypatch):
    for module in (follow, tail):
        monkeypatch.setattr(module, "STILL_S", 0)
    folder = tmp_path / "backup"
    folder.mkdir()
    daily, latest = folder / "SP3B2008_0905_20240621.K7", folder / "last_time.k7"

    def news():
        """From a publisher that has just been started again."""
        with Relay(tmp_path / "relay.sqlite") as relay:
            follow.Follower(FileSet(as_config(config()), Choice(), lambda: math.inf), [folder], relay).poll()
            rows = relay.oldest(100)
            relay.acknowledged(row.id for row in rows)
        return minutes(json.loads(row.payload) for row in rows)

    for path in (daily, latest):
        path.write_bytes(k7.download([0, 3], ahead_s=1))
    assert news() == [0, 3]
    rewritten = k7.download([0, 3, 6, 9], ahead_s=2)
    for size, expected in [(0, []), (100, []), (256 + 80 + 30, [9]), (len(rewritten), [6])]:
        daily.write_bytes(rewritten[:size])
        assert news() == expected
    latest.write_bytes(k7.download([6, 9], ahead_s=2))
    assert news() == []
    daily.write_bytes(k7.download([0, 3, 6, 9, 12]))
    daily.rename(f"{daily}_uploaded")
    assert news() == [12]


@pytest.mark.parametrize("serial", [905, 10], ids=["in records", "in the header too"])
def test_a_file_that_was_transferred_as_text_is_restored_with_a_remark(serial, saved):
    data = k7.header(serial) + k7.triplet(3, first=0x0A00) + k7.triplet(0, first=0x0D0A)
    whole, report = read(config(), saved(data))
    assert (len(whole), report.lines()) == (2, [])
    found, report = read(config(), saved(data.replace(b"\n", b"\r\n")))
    assert found == whole
    assert "transferred as text" in report.lines()[0]


def test_a_record_that_lost_a_byte_to_a_transfer_as_text_names_the_cause(saved):
    data = k7.header() + k7.triplet(3, first=0x0D0A) + k7.triplet(0)
    found, report = read(config(), saved(data.replace(b"\r\n", b"\n")))
    assert len(found) == 1
    assert "transferred as text" in report.lines()[0]
