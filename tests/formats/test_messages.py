"""The message parser: what has broken similar pipelines, and anything else."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aodstream.engine.archive import Inputs
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.formats.messages.payloads import parse_payload
from aodstream.model import limits
from aodstream.model.messages import Observation
from aodstream.model.times import period_of
from tests.support import sky
from tests.support.run import as_config, run
from tests.support.sky import NOON

CONFIG = as_config(sky.config())
GOOD = {"time": NOON, "signals": {"500": 70_000}}


def parsed(payload, source="one", config=CONFIG):
    data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return parse_payload(config, f"aodstream/here/{source}", data, NOON)


@pytest.mark.parametrize(
    "time",
    [
        "2024-06-21T12:00:00Z",
        "2024-06-21 14:00:00+02:00",
        "2024-06-21t12:00z",
        "20240621T120000",
        NOON,
        int(NOON),
        f"{NOON}",
        1000 * NOON,
        int(NOON) * 10**9,
    ],
)
def test_every_way_to_write_one_time(time):
    assert parsed(GOOD | {"time": time}).messages[0].time == NOON


def test_local_time_follows_daylight_saving_and_its_repeated_hour_is_refused():
    zurich = as_config(sky.config(timezone="Europe/Zurich", time_offset_s=-120))
    assert parsed(GOOD | {"time": "2024-06-21T14:02:00"}, config=zurich).messages[0].time == NOON
    assert parsed(GOOD | {"time": "2024-01-21T13:02:00"}, config=zurich).messages[0].time % 86400 == NOON % 86400
    assert "daylight saving" in parsed(GOOD | {"time": "2023-10-29T02:30:00"}, config=zurich).problems[0]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"\xff\xfe{", "not UTF-8"),
        (b"", "neither JSON"),
        (b"hello", "neither JSON"),
        (b'{"time": ', "not JSON"),
        (b"[1, 2]", "not a JSON object"),
        ({"signals": {"500": 1}}, "no time"),
        *((GOOD | {"time": time}, "neither ISO 8601") for time in (True, "noon", "2024-06-21", -5, [])),
        (GOOD | {"time": 0}, "before 1990"),
        (GOOD | {"time": NOON + 3 * 365 * 86400}, "in the future"),
        (GOOD | {"signals": {"501": 1}}, "no known channel"),
        (GOOD | {"signals": [1, 2]}, "needs 'signals'"),
        (GOOD | {"body": "mars"}, "none of sun, moon, star"),
        ({"time": NOON, "spectrum": {"wavelength_nm": [500, 501], "irradiance": [1]}}, "of one length"),
        (b" " * limits.MESSAGE_BYTES + b"{}", "limit of 1 MiB"),
        (b'{"a":' * 100_000, "limit of 16"),
        (GOOD | {"extra": json.loads("[" * 17 + "]" * 17)}, "limit of 16"),
        (GOOD | {"signals": dict.fromkeys(map(str, range(500, 565)), 1)}, "limit of 64"),
        (GOOD | {"signals": {"500": [5.0] * 65}}, "limit of 64"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_be_read_gets_its_reason(payload, reason):
    outcome = parsed(payload)
    assert outcome.messages == []
    assert reason in outcome.problems[0]


def test_an_unknown_instrument_is_told_the_nearest_known_one():
    assert parsed(GOOD, "onee").problems == ["unknown instrument 'onee'; the nearest valid one is 'one'"]


def test_unknown_fields_are_ignored_and_an_unknown_channel_is_remarked():
    body = {"time": NOON, "signals": {"500": 70_000, "501": 1}, "battery": {"v": 12}, "temperature_c": -999}
    assert run(CONFIG, [("here", "one", body)]).results().texts()["remarks"] == [
        "unknown_channel|implausible_temperature"
    ]


@pytest.mark.parametrize("fill", [-999, -9999, -9e99, -1, True])
def test_a_fill_value_for_one_gas_leaves_the_other(fill):
    outcome = parsed({"time": NOON, "ozone_du": 300, "no2_du": fill, "pressure_hpa": None}, "ancillary")
    assert outcome.messages[0].values == {"ozone_du": 300}
    assert "no2_du" in outcome.problems[0]


def test_a_day_is_not_cut_in_two_at_midnight_utc():
    midnight = NOON + 43200
    assert period_of(midnight - 7200, 151) == period_of(midnight + 7200, 151)
    assert period_of(midnight - 7200, 0, "moon") == period_of(midnight + 7200, 0, "moon")


def test_of_two_observations_with_one_time_the_fuller_stands_in_either_order():
    (good,) = sky.observations([0])
    spoilt = ("here", "one", good[2] | {"signals": dict.fromkeys(sky.WAVELENGTHS, 0)})
    for order in ([good, spoilt], [spoilt, good]):
        results = run(CONFIG, order).results()
        assert results["aod"][0, 1] == pytest.approx(0.1, abs=1e-3)
        assert results.texts()["remarks"] == ["conflicting_duplicate"]


NUMBERS = st.floats() | st.integers() | st.floats(1, 2e5)
ANYTHING = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)
BODIES = st.fixed_dictionaries(
    {"time": st.floats(NOON - 86400, NOON) | st.just(NOON) | ANYTHING},
    optional={
        "signals": st.dictionaries(
            st.sampled_from([*sky.WAVELENGTHS, "x"]), NUMBERS | st.lists(NUMBERS, max_size=3) | ANYTHING
        ),
        "spectrum": st.fixed_dictionaries(
            {
                "wavelength_nm": st.just([400, 500, 1100]) | ANYTHING,
                "irradiance": st.lists(NUMBERS, min_size=3, max_size=3) | ANYTHING,
            }
        ),
        **dict.fromkeys(
            ("temperature_c", "pressure_hpa", "latitude", "longitude", "altitude_m", "ozone_du", "aod"), ANYTHING
        ),
    },
)


@settings(max_examples=400, deadline=None, derandomize=True)
@given(payload=BODIES | st.binary(max_size=60), source=st.sampled_from(["one", "one", "one", "ancillary", "reference"]))
def test_any_payload_gives_a_message_or_a_reason_and_any_message_a_result(payload, source):
    outcome = parsed(payload, source)
    assert outcome.messages or outcome.problems
    for message in outcome.messages:
        if isinstance(message, Observation):
            photometer = Photometer("one", CONFIG.instruments["one"], CONFIG.stations["here"])
            results = evaluate(photometer, [message], Inputs({}), settled=True)
            assert np.isfinite(results["aod"][results.valid]).all()
