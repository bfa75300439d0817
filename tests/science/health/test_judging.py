"""What a verdict does to flags and uncertainties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aodstream.engine.judging import judged
from aodstream.health.detectors import pointing
from aodstream.health.detectors.response_wording import DRIFT
from aodstream.model.flags import ChannelFlag
from aodstream.model.messages import Note
from aodstream.model.verdict import FOREVER, Span, Verdict
from tests.science.health.days import MASS, MINUTES, TIMES, day_with


@pytest.fixture(scope="module")
def plain():
    return day_with().results


def span(size, cause=DRIFT, channel="", start=0, end=FOREVER, flagged=True):
    return Span(cause.kind, cause.name, channel, start, end, size, flagged)


def assert_judged(found, plain, loss, flagged, flag=ChannelFlag.DRIFTED):
    """`loss` and `flagged` are by observation and channel."""
    assert_allclose(found["uncertainty"], np.hypot(plain["uncertainty"], loss / MASS[:, None]), rtol=2e-4, atol=1e-6)
    assert_array_equal(found.channel_flags, np.broadcast_to(flagged, found.valid.shape) * flag.value)
    assert_array_equal(found["aod"], plain["aod"])


@pytest.mark.parametrize("flagged", [True, False])
def test_a_loss_over_the_air_mass_adds_in_quadrature_within_its_span_and_channel(plain, flagged):
    within = np.zeros(plain.valid.shape, bool)
    within[10:20, 1] = True
    verdict = Verdict((span(0.05, channel="500", start=TIMES[10], end=TIMES[20], flagged=flagged),))
    assert_judged(judged(plain, verdict), plain, 0.05 * within, within & flagged)


def test_two_spans_add_in_quadrature(plain):
    assert_judged(judged(plain, Verdict((span(0.03), span(0.04, flagged=False)))), plain, 0.05, True)


def test_a_good_note_exempts_its_period_and_channels_and_no_other_note_does(plain):
    notes = [Note("one", "good", TIMES[10], TIMES[19], channels=("500",)), Note("one", "remark", 0, FOREVER)]
    unchecked = np.ones(plain.valid.shape, bool)
    unchecked[10:20, 1] = False
    assert_judged(judged(plain, Verdict((span(0.05),)), notes), plain, 0.05 * unchecked, unchecked)


def test_a_verdict_replaces_the_one_before(plain):
    first = judged(plain, Verdict((span(0.2),)))
    assert_judged(judged(first, Verdict((span(0.03, flagged=False),))), plain, 0.03, False)
    assert_judged(judged(first, Verdict()), plain, 0, False)


def test_a_morning_fault_leaves_noon_and_the_afternoon_alone(plain):
    loss = np.interp(plain["hour_angle_deg"], [-60, -15], [0.1, 0])[:, None]
    found = judged(plain, Verdict((span(0.1, pointing.CAUSES["morning"]),)))
    spoiled = (MINUTES <= -60)[:, None]  # on this day the Sun is 2 minutes late
    assert_judged(found, plain, loss, spoiled, ChannelFlag.OBSTRUCTED)
