"""Alerts on real instruments. What happened at Santiago is model-labelled: no logbook confirms it."""

import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest

from aodstream.formats.files.checker import Item
from aodstream.model.flags import ChannelFlag
from aodstream.model.times import iso
from tests.support import aeronet, santiago
from tests.support.data import real
from tests.support.run import dimmed, read, run, run_items
from tests.support.santiago import at
from tests.support.screens import ames_sun, with_settings

RESPONSE = ("obstruction", "calibration_drift")
# V0(new) of AERONET's calibration note, which it rejected, as per cent of the good one.
REJECTED_PCT = {
    "1020": -1.52,
    "1640": -3.29,
    "870": -1.65,
    "675": -1.41,
    "440": -1.81,
    "500": -1.49,
    "1020i": -3.36,
    "935": -0.62,
    "380": -1.13,
    "340": 1.42,
}


def lost_sun(reference):
    return santiago.processed(santiago.calibrated("2019-01-10", "2019-01-24"), "2019-01-10", "2019-03-20", reference)


@pytest.mark.parametrize(("reference", "by"), [(True, "2019-02-12"), (False, "2019-02-13")])
def test_santiago_is_quiet_for_its_healthy_month_and_hears_once_of_the_lost_sun(reference, by):
    outcome = lost_sun(reference)
    early = [alert for alert in outcome.alerts if alert.time < at("2019-02-11")]
    assert {channel for alert in early for channel in alert.channels or ["all"]} <= {"s3"}
    (alert,) = [alert for alert in outcome.alerts if alert.kind == "obstruction" and alert not in early]
    assert alert.time < at(by)
    assert ("may be weather" in alert.body) != reference
    results = outcome.results()
    assert not results.valid[results.time > alert.time].any()
    assert len(outcome.fired("silent")) <= 2  # its logger then sleeps through half of every day


def december():
    return santiago.processed(santiago.calibrated("2018-11-22", "2018-11-26"), "2018-11-22", "2019-02-11", True)


def december_loss(outcome):
    """What was said of sensor 1 once the erratic days were over."""
    said = [alert for alert in outcome.alerts if alert.kind == "obstruction" and alert.time > at("2018-12-26")]
    return [alert for alert in said if "s1" in alert.evidence.get("change_pct", {})]


def test_santiagos_december_loss_is_found_with_its_size_and_stays_one_obstruction_that_lets_no_value_through():
    outcome = december()
    alerts = december_loss(outcome)
    by_new_year = [alert for alert in alerts if alert.time < at("2019-01-01")][-1]
    assert alerts[0].time < at("2018-12-28")
    assert {alert.state for alert in alerts} == {"firing"}
    assert by_new_year.evidence["change_pct"]["s1"] == pytest.approx(-12, abs=2)
    results = outcome.results()
    assert results.time[-1] > at("2019-02-10")
    assert not results.valid[results.time > at("2018-12-27"), 0].any()
    assert results.valid[results.time < at("2018-12-03"), 0].mean() > 0.5


def network(reference):
    """The configuration and the items of two units of the city network, from their first day there."""
    table = tomllib.loads(real("santiago/network/station.toml").read_text())
    files = [real(f"santiago/network/unit{unit}.TXT") for unit in (6, 7)] + [real("santiago/aeronet")] * reference
    return table, [item for item in read(table, *files)[0] if at("2019-01-22") <= item.message.time < at("2019-03-20")]


@pytest.mark.parametrize(("reference", "days"), [(True, 2), (False, 5)])
def test_a_lost_beam_is_found_behind_a_stuck_sensor_and_an_erratic_one(reference, days):
    outcome = run_items(*network(reference))
    for unit, lost in (("unit6", "2019-01-25"), ("unit7", "2019-01-23")):
        first = next(each for each in outcome.alerts if each.instrument == unit and "no direct sun" in each.summary)
        assert at(lost) < first.time < at(lost) + days * 86400
    assert not outcome.fired("clock")


def test_an_uncalibrated_instruments_saturation_resolves():
    table = tomllib.loads(real("santiago/station.toml").read_text().replace("unit1", "unit9"))
    outcome = run_items(table, read(table, real("santiago/unit9.TXT"))[0])
    fired, resolved, *_ = (alert for alert in outcome.alerts if alert.kind == "channel_fault")
    assert (fired.evidence["causes"], resolved.state) == (["saturated"], "resolved")
    assert resolved.time < at("2018-12-01")


def two_cimels():
    """Each by itself. Against 835, 760 reads 3 to 5 % low from 675 to 1020 nm."""
    with zipfile.ZipFile(real("skies/2020_Santiago_two_Cimels.zip")) as archive:
        texts = [archive.read(name).decode("latin-1") for name in archive.namelist() if ".lev" in name]
    rows = pd.concat(aeronet.table(text) for text in texts if text.count("\n") > 7)
    return {
        number: run(*aeronet.rebuilt_from_aod(own.sort_index()))
        for number, own in rows.groupby("AERONET_Instrument_Number")
    }


def test_of_two_cimels_the_faulty_one_is_caught_alone_and_the_other_left_in_peace():
    outcomes = two_cimels()
    (alert,) = outcomes[760].fired(*RESPONSE)
    assert set(alert.channels) == {"675", "870", "1020"}
    assert "from the start" in alert.summary
    assert alert.time < at("2020-09-21")
    assert not outcomes[835].fired(*RESPONSE, "channel_fault", "clock", "pointing", "shadow")


def test_a_dirty_window_at_ames_is_an_obstruction_in_every_channel_within_two_days():
    table, items = ames_sun()
    channels, start = table["instruments"]["cimel905"]["channels"], at("2025-07-13 12:00")
    outcome = run_items(table, dimmed(items, table, channels, 0.06, start))
    (alert,) = outcome.fired(*RESPONSE)
    assert (alert.kind, len(alert.channels), alert.evidence["witnesses"]) == ("obstruction", 9, ["history"])
    assert start < alert.since < alert.time < start + 2 * 86400
    assert alert.evidence["change_pct"]["500"] == pytest.approx(-6, abs=1.5)
    assert not outcome.days[-1].valid.any()


def rejected_calibration():
    table, items = ames_sun()
    (good,) = table["instruments"]["cimel905"]["calibrations"]
    rejected = good | {"v0": {name: v0 * (1 + REJECTED_PCT[name] / 100) for name, v0 in good["v0"].items()}}
    outcome = run_items(with_settings(table, {"calibrations": [rejected]}), items)
    return outcome, (outcome.fired("calibration_drift")[0].time - items[0].message.time) / 86400


def test_the_calibration_that_aeronet_rejected_is_found_within_three_days():
    outcome, days = rejected_calibration()
    assert days < 3
    assert "1020i" in outcome.fired("calibration_drift")[0].channels
    assert not outcome.fired("obstruction")


@pytest.mark.parametrize(
    "channels", [("440", "500"), ("1020i", "1640"), ("675", "870"), ("340", "380"), ("380", "1020")]
)
def test_six_per_cent_from_two_ames_channels_is_named_that_day_flagged_and_resolved(channels):
    table, items = ames_sun()
    start, end = at("2025-07-13 12:00"), at("2025-07-16 12:00")
    outcome = run_items(table, dimmed(items, table, channels, 0.06, start, end))
    (fired,) = outcome.fired("obstruction")
    (resolved,) = (alert for alert in outcome.alerts if (alert.kind, alert.state) == ("obstruction", "resolved"))
    assert fired.time < start + 15 * 3600
    assert set(fired.channels) == set(channels)
    assert end < resolved.time < end + 86400
    results = outcome.results()
    during = (results.time > fired.time) & (results.time < end)
    obstructed = (results.channel_flags[during] & ChannelFlag.OBSTRUCTED).all(axis=0)
    assert {name for name, flagged in zip(results.channels, obstructed, strict=True) if flagged} == set(channels)


def test_a_clock_ten_minutes_fast_is_found_at_ames():
    table, items = ames_sun()
    late = [item._replace(message=item.message._replace(time=item.message.time + 600)) for item in items]
    outcome = run_items(table, late)
    assert outcome.fired("clock")[0].evidence["error_s"] == pytest.approx(600, abs=150)
    assert not outcome.fired(*RESPONSE)


HEALTHY = [(name, ".lev20") for name in aeronet.TOTALS] + [
    ("aeronet/20220101_20220131_GasLab_SJ_CostaRica.lev15", ""),
    ("aeronet/aeronet-AOD15-example.txt", ""),
]


@pytest.mark.parametrize(("name", "ending"), HEALTHY)
def test_the_real_aerosol_of_four_more_sites_raises_no_alert_but_for_one_known_spell(name, ending):
    """At Itajubá in 2013, AOD has the hump of a 5 % loss from 5 October to 13 November. AERONET passed it."""
    outcome = run(*aeronet.rebuilt_from_aod(aeronet.read(name, ending)))
    assert len(outcome.days) >= 7
    fired = outcome.fired(*RESPONSE, "channel_fault", "clock", "shadow", "pointing")
    assert [iso(alert.since)[:10] for alert in fired] in ([], ["2013-10-05"] * ("Itajuba" in name))


def with_dark_step(items, counts, start, end):
    for record, message in items:
        if hasattr(message, "signals") and start <= message.time < end:
            message = message._replace(signals=(np.frombuffer(message.signals) + counts).tobytes())
        yield Item(record, message)


@pytest.mark.parametrize("counts", [300, -300])
def test_a_dark_step_in_amess_counts_is_a_channel_fault_and_no_obstruction_or_clock_error(counts):
    table, items = ames_sun()
    outcome = run_items(table, with_dark_step(items, counts, at("2025-07-13 12:00"), at("2025-07-17 12:00")))
    (alert,) = outcome.fired(*RESPONSE, "channel_fault", "clock", "pointing")
    assert (alert.kind, "340" in alert.channels) == ("channel_fault", True)


def alone(place, instrument, data):
    station = dict(zip(("latitude", "longitude", "altitude_m"), place, strict=True))
    table = {"stations": {"here": station}, "instruments": {"one": {"station": "here", **instrument}}}
    return run_items(table, read(table, real(data))[0])


def test_small_cumulus_over_a_pyrheliometer_is_no_jitter():
    columns = {"time": "Time(utc)", "signals": {"500": "DNI"}, "pressure_hpa": "air_pressure"}
    outcome = alone(
        (55.7906, 12.5251, 50), {"model": "pyrheliometer", "columns": columns}, "instruments/dtu_2016_06.zip"
    )
    assert not outcome.fired(*RESPONSE, "pointing")
    assert outcome.results().valid.sum() > 6000


def test_a_rough_calibration_is_no_clock_error():
    channels = {name: {"wavelength_nm": int(name.rstrip("i"))} for name in REJECTED_PCT}
    channels["935"] = {"wavelength_nm": 937, "water": {"a": 0.714, "b": 0.6}}
    rough = {
        "time": "2013-12-31T07:56:32Z",
        "v0": {"1020": 11479.2, "1640": 18886.0, "870": 21193.2, "675": 25911.4, "1020i": 14068.1},
        "uncertainty_pct": {"1020": 4.34, "1640": 1.8, "870": 4.83, "675": 3.02, "1020i": 3.62},
    }
    cimel = {"model": "cimel-ce318", "serial": "980", "channels": channels, "calibrations": [rough]}
    outcome = alone((40.65, 117.1083, 293), cimel, "k7/shangdianzi")
    assert not outcome.fired(*RESPONSE, "clock", "channel_fault", "pointing")
    assert outcome.results().valid.any(axis=1).sum() > 450


def test_waskesius_faulty_channel_is_named_on_the_first_day():
    outcome = run(*aeronet.rebuilt_from_aod(aeronet.read("aeronet/Waskesiu_lev10.csv")))
    first = outcome.fired(*RESPONSE)[0]
    assert first.channels == ["500"]
    assert first.time < outcome.days[0].time[-1]
