"""One instrument's retrieved ozone serves the others at its station."""

import numpy as np
import pytest

from aodstream.model.flags import Source
from tests.support import sky
from tests.support.pipeline import Rig
from tests.support.run import run

DAY = 1440


def table(measures_ozone=True):
    both = sky.config()
    both["instruments"]["spectrometer"] = both["instruments"]["one"] | {"measures_ozone": measures_ozone}
    return both


def ozone(minute, du, deviation_du=1.0):
    ((station, _, body),) = sky.observations([minute])
    return station, "spectrometer", body | {"retrieved_ozone_du": du, "ozone_deviation_du": deviation_du}


def used(results):
    return results["ozone_du"].tolist(), [Source(each).name for each in results["ozone_source"]]


def test_steady_values_at_high_sun_serve_until_they_are_too_old():
    cloudy, low_sun = ozone(60, 410, deviation_du=8), ozone(400, 250)
    photometer = sky.observations([-120, 10, 70, 410, DAY, 2 * DAY])
    outcome = run(table(), [ozone(0, 340), cloudy, low_sun, *photometer])
    assert used(outcome.results("one")) == ([300, 340, 340, 340, 340, 300], ["FALLBACK", *["MEASURED"] * 4, "FALLBACK"])


def test_ozone_from_outside_the_spectrometers_time_in_service_serves_nobody():
    both = table()
    both["instruments"]["spectrometer"]["in_service"] = {"to": "2024-06-21T12:30:00Z"}
    outcome = run(both, [ozone(0, 340), ozone(60, 410), *sky.observations([10, 70])])
    assert outcome.results("one")["ozone_du"].tolist() == [340, 340]


def test_live_results_use_it_also_after_a_restart(tmp_path):
    with Rig(tmp_path, table(), now=sky.NOON + 3600) as rig:
        rig.receive(sky.observations([-10]))
        rig.work()
        rig.receive([ozone(0, 340), *sky.observations([10])])
        rig.work()
        rig.restart()
        rig.receive(sky.observations([20]))
        rig.work()
        assert rig.days("one")[0]["ozone_du"][1:].tolist() == [340, 340]


@pytest.mark.parametrize("late", ["the ozone", "the setting"])
def test_settled_days_take_it_when_it_comes_late(tmp_path, late):
    messages = sky.observations([10, 20, 30, DAY, DAY + 10, DAY + 20])
    with Rig(tmp_path, table(measures_ozone=late == "the ozone")) as rig:
        rig.receive(messages if late == "the ozone" else [ozone(0, 340), *messages])
        rig.finish()
        assert all((day["ozone_du"] == 300).all() for day in rig.days("one"))
        if late == "the ozone":
            rig.receive([ozone(0, 340)])
        else:
            rig.table = table()
            rig.restart()
        rig.finish()
        assert np.concatenate([day["ozone_du"] for day in rig.days("one")]).tolist() == [340] * 6
