"""The day that is not over yet: its results, and whom it pages, with messages arriving as they are made."""

from datetime import UTC, datetime
from itertools import groupby

import pytest

from aodstream.daemon.housekeeping import Housekeeping
from aodstream.daemon.service_faults import ServiceFaults
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import Note
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from aodstream.store.records import Records, Request
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import simulated
from tests.support.sky import NOON

DAY = 86400


def clear_days(count, *faults):
    return SimulatedStation(Weather(["clear"] * count, 1), interval_s=300, witnesses=["reference"], faults=faults)


def between(station, first_day, last_day):
    return [each for each in simulated(station) if first_day <= (each[2]["time"] - station.start) / DAY < last_day]


def live(rig, messages, step_s=1800):
    """Returns all pages so far."""
    for step, group in groupby(messages, lambda message: message[2]["time"] // step_s):
        rig.work(seconds=max((step + 1) * step_s - rig.now, 0))
        rig.receive(group)
        rig.work()
        rig.page()
    return rig.page()


@pytest.mark.parametrize("fault", [Fault("mast_shadow", 1, 25), Fault("clock_error", 1, 200)], ids=lambda f: f.kind)
def test_a_long_shadow_or_a_fresh_clock_error_is_not_called_an_obstruction(tmp_path, fault):
    station = clear_days(4, fault)
    with Rig(tmp_path, station.config(), now=station.start) as rig:
        live(rig, between(station, 0, 4))
        assert [alert["kind"] for alert in rig.alerts()] == ["clock"] * (fault.kind == "clock_error")


def test_a_calibration_loaded_at_noon_ends_the_drift_and_raises_nothing(tmp_path):
    station = clear_days(8, Fault("filter_ageing", 0, 0.008, ("500",)))
    with Rig(tmp_path, station.config(), now=station.start) as rig:
        live(rig, between(station, 0, 7), step_s=DAY // 2)
        live(rig, between(station, 7, 7.5))
        blocks = rig.table["instruments"]["photometer"]["calibrations"]
        v0 = blocks[0]["v0"] | {"500": blocks[0]["v0"]["500"] * (1 - 7 * 0.008)}
        blocks.append({"time": datetime.fromtimestamp(station.start + 6 * DAY, UTC), "v0": v0})
        rig.restart()
        rig.finish()
        live(rig, between(station, 7.5, 7.7))
        changes = [(alert["kind"], alert["state"]) for alert in rig.alerts() if not alert["update"]]
        assert changes == [("calibration_drift", "firing"), ("calibration_drift", "resolved")]


def test_a_note_flags_todays_results_without_waiting_for_midnight(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON) as rig:
        rig.receive(sky.observations(range(-200, 0, 5)))
        rig.work()
        with rig.db.transaction():
            Records(rig.db).add_note(Note("one", "bad", NOON - 6000, NOON))
            rig.pipeline.serve(Request({"one": (NOON - 6000, NOON)}))
        rig.finish()
        assert (rig.days("one")[0].channel_flags[:, 1] == ChannelFlag.LOGBOOK).tolist() == [False] * 20 + [True] * 20
        assert rig.pipeline.alerting.monitors["one"].latest.time < NOON - 6000


def test_old_gas_values_do_not_push_out_the_current_one(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON + 100) as rig:
        told = []
        rig.pipeline.intake.on_results = told.append
        old = [("here", "ancillary", {"time": NOON - DAY * days, "ozone_du": 310}) for days in range(9, 400)]
        current = ("here", "ancillary", {"time": NOON - 3600, "ozone_du": 400})
        for messages in ([current, *sky.observations([-3 * 1440])], old, sky.observations([0])):
            rig.receive(messages)
            rig.work()
        assert told[-1]["ozone_du"].tolist() == [400]


def test_a_late_gas_value_counts_also_in_an_hour_full_of_other_values(tmp_path):
    with Rig(tmp_path, sky.config(), now=NOON + 100) as rig:
        rig.receive(("here", "ancillary", {"time": NOON - 60 * n, "ghi_wm2": 500}) for n in range(200))
        rig.receive(sky.observations([0]))
        rig.work()
        rig.receive([("here", "ancillary", {"time": NOON - 1800, "ozone_du": 400})])
        rig.work(seconds=400)
        assert rig.days("one")[0]["ozone_du"].tolist() == [400]


def test_saturation_does_not_mute_a_lost_beam(tmp_path):
    station = clear_days(3, Fault("tracker_stop", 2))
    table = station.config()
    own = table["instruments"]["photometer"]
    own["channels"] = {"500": own["channels"]["500"]}
    own["calibrations"][0]["v0"] = {"500": own["calibrations"][0]["v0"]["500"]}
    messages = between(station, 0, 3)
    own["saturation_signal"] = 0.97 * max(body["signals"]["500"] for *_, body in messages if "signals" in body)
    with Rig(tmp_path, table, now=station.start) as rig:
        saturated, dark = (page for page in live(rig, messages, step_s=3000) if "(still firing)" not in page)
        assert "saturated" in saturated
        assert "no direct sun" in dark


def test_observations_stamped_by_a_clock_that_leapt_do_not_hold_up_later_alerts(tmp_path):
    station = clear_days(2, Fault("tracker_stop", 1.4))
    with Rig(tmp_path, station.config(), now=station.start + 365.6 * DAY) as rig:
        rig.receive((*to, body | {"time": body["time"] + 365 * DAY}) for *to, body in between(station, 0.4, 0.5))
        rig.work()
        rig.now = station.start
        rig.restart()
        assert "no direct sun" in live(rig, between(station, 0, 1.6), step_s=3000)[0]


def test_a_second_backlog_is_as_quiet_as_the_first(tmp_path):
    station = clear_days(6, Fault("tracker_stop", 0.4, end=1.3), Fault("tracker_stop", 3.4, end=4.3))
    with Rig(tmp_path, station.config(), now=station.start) as rig:
        for first in (0, 3):
            rig.work(seconds=station.start + (first + 3.1) * DAY - rig.now)
            rig.receive(between(station, first, first + 3))
            for _ in range(200):
                rig.work(steps=1, seconds=0.5)
                assert rig.page() == []
        assert [alert["state"] for alert in rig.alerts()] == ["firing", "resolved"] * 2


def test_an_instrument_is_called_silent_while_anothers_messages_wait(tmp_path):
    table = sky.config(silent_after_h=1)
    table["instruments"]["two"] = table["instruments"]["one"]
    with Rig(tmp_path, table, now=NOON) as rig:
        housekeeping = Housekeeping(rig.pipeline, ServiceFaults(rig.pipeline.clock), "test")
        for minute in range(0, 120, 10):
            rig.work(seconds=600)
            rig.receive(("here", "two", body) for *_, body in sky.observations([minute]))
            list(housekeeping.round(NOON - DAY, {}))
        assert [(alert["instrument"], alert["kind"]) for alert in rig.alerts()] == [("one", "silent")]
