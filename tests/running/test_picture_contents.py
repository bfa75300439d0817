"""What the picture of an alert shows."""

import io
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image

from aodstream.alerts.catalogue import CAUSES
from aodstream.daemon.pictures import choice, panels
from aodstream.daemon.pictures.chart import Chart, Panel, Series
from aodstream.daemon.pictures.draw import draw
from aodstream.health import detectors
from aodstream.model.messages import Note
from aodstream.model.times import DAY_S
from aodstream.simulator.faults import Fault
from aodstream.simulator.station import SimulatedStation
from aodstream.simulator.weather import Weather
from aodstream.store.records import Records
from tests.support.pipeline import Rig
from tests.support.run import simulated

START = SimulatedStation(Weather(["clear"], 5)).start
READINGS = {"battery_v": 6.0, "clock_error_s": 1.0, "lamp_ratio": 1800.0}


@contextmanager
def station(folder, days, *faults):
    """Run a station with a reference up to a moment of an open day. Its window was cleaned on the second day."""
    own = SimulatedStation(Weather(["clear"] * 9, 5), interval_s=300, witnesses=["reference"], faults=faults)
    now = START + days * DAY_S
    messages = [
        (place, source, body | READINGS if source == "photometer" else body)
        for place, source, body in simulated(own)
        if body["time"] < now
    ]
    with Rig(folder, own.config(), now) as rig:
        Records(rig.db).add_note(Note("photometer", "cleaned", START + 1.3 * DAY_S, START + 1.31 * DAY_S))
        rig.receive(messages)
        rig.finish()
        rig.work(seconds=301)
        yield rig


def chart_of(rig, kind):
    (title,) = rig.page()
    standing = [each.fault for each in rig.pipeline.alerting.monitors["photometer"].lifecycle.episodes]
    return choice.chart(rig.config, rig.db, "photometer", title, choice.faults_to_show(title, kind, standing))


def labelled(items):
    return {each.label: each for each in items}


def days_of(times):
    return (np.asarray(times) - START) / DAY_S


def png(chart):
    draw(chart, out := io.BytesIO())
    return Image.open(out)


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    """A web has covered one channel since an hour after noon, so most of the open day was sound."""
    with station(tmp_path_factory.mktemp("web"), 4.66, Fault("web", 4.54, 0.15, ("440",))) as rig:
        yield rig


def test_a_loss_on_the_open_day_shows_at_its_stated_size_with_the_limits_the_onset_and_the_cleaning(web):
    response = chart_of(web, "obstruction").panels[0]
    series, rules = labelled(response.series), labelled(response.rules)
    assert days_of(series["440 ± σ"].x) == pytest.approx([0.5, 1.5, 2.5, 3.5])  # not the open day's sound hours
    assert series["440 ± σ"].y == pytest.approx(0, abs=1)
    assert series["this alert"].y == pytest.approx([-15], abs=1)
    assert days_of(series["this alert"].x) == pytest.approx([4.66], abs=0.01)
    assert days_of([*rules["cleaned"].at, *rules["onset"].at]) == pytest.approx([1.31, 4.54], abs=0.02)
    assert (rules["drift limit ±1 %"].at, rules["flag limit 2.5 %"].at) == ([-1, 1], [-2.5])


def test_the_clear_day_keeps_the_flagged_values_and_has_the_reference_at_the_channels_wavelength(web):
    day = chart_of(web, "obstruction").panels[1]
    own, reference = labelled(day.series)["440"], labelled(day.series)["reference"]
    excess, days = own.y - np.interp(own.x, reference.x, reference.y), days_of(own.x)
    assert days[-1] == pytest.approx(4.66, abs=0.01)
    assert excess[days < 4.53] == pytest.approx(0, abs=0.01)
    assert excess[days > 4.55].min() > 0.08


def test_a_lost_sun_shows_the_day_before_and_the_darkness_under_the_references_clear_view(tmp_path):
    with station(tmp_path, 2.6, Fault("tracker_stop", 2.45)) as rig:
        (panel,) = chart_of(rig, "obstruction").panels
    signal, reference = panel.series
    assert days_of(signal.x[[0, -1]]) == pytest.approx([1.25, 2.6], abs=0.03)
    assert signal.y[days_of(signal.x) > 2.46].max() < 0.001 * signal.y.max()
    assert days_of(reference.x[-1]) == pytest.approx(2.6, abs=0.01)


def test_every_cause_that_the_signals_can_show_has_a_picture():
    without = {kind for kind, name in detectors.CAUSES if name not in choice.PANELS}
    assert without == {"stale_input", "calibration_age"}
    assert choice.PANELS.keys() <= {name for _, name in detectors.CAUSES}


@pytest.mark.parametrize("name", {each: name for name, each in choice.PANELS.items()}.values())
def test_each_choice_of_panels_reaches_into_the_open_day_and_can_be_drawn(web, name):
    (cause,) = (cause for (_, each), cause in CAUSES.items() if each == name)
    fault = cause.fault(START + 3.5 * DAY_S, web.now, "", channel="500", size=-3)
    chart = choice.chart(web.config, web.db, "photometer", "title", [fault])
    assert len(chart.panels) == len(choice.PANELS[name])
    for panel in chart.panels:
        if panel.x_label:
            assert panel.series[-1].label == "5 May"
        else:
            assert days_of(max(series.x.max() for series in panel.series)) == pytest.approx(4.66, abs=0.01)
    assert png(chart).format == "PNG"


def test_the_title_tells_which_cause_of_a_kind_is_meant_even_when_its_size_has_changed():
    drift, lamp = (CAUSES["calibration_drift", name].fault(0, 0, "", size=-9) for name in ("drift", "lamp"))
    for fault, words in (
        (drift, "response has changed: 500 -3.0 %"),
        (lamp, "its standard lamp's ratio has moved by +20 since 1 May 10:00 UTC"),
    ):
        assert choice.faults_to_show(f"one (here): {words}", "calibration_drift", [drift, lamp]) == [fault]


def test_dense_data_are_thinned_and_keep_their_latest_point(web, monkeypatch):
    monkeypatch.setattr(panels, "MOST_POINTS", 20)
    own = labelled(chart_of(web, "obstruction").panels[1].series)["440"]
    assert len(own.x) <= 20
    assert days_of(own.x[-1]) == pytest.approx(4.66, abs=0.004)


def test_names_are_drawn_as_they_are_written():
    def chart(name):
        return Chart(name, [Panel(name, [Series(name, np.array([START]), np.ones(1), 0)])], name)

    assert png(chart(r"$\nonsense{$")).format == "PNG"
