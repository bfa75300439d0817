"""The sum of patterns, from made-up evidence of known losses. They are in drift limits of 1 %."""

import numpy as np
from numpy.testing import assert_allclose

from aodstream.health.response.evidence import Evidence, Step
from aodstream.health.response.losses import fitted
from aodstream.health.window import Window
from aodstream.model.times import DAY_S
from tests.science.health.days import day_with


def losses_from(measured, sigma=0.5, ceiling=100):
    """Fit some days, on each of which a witness measured the five channels with independent errors."""
    weight, steps = np.eye(5) / (sigma / 100) ** 2, []
    for number, loss in enumerate(np.array(measured) / 100):
        said, start = Evidence(weight @ loss, weight, 0 * weight, loss @ weight @ loss), number * DAY_S
        steps.append(Step(start, start, 20, False, said, said, np.full(5, ceiling / 100)))
    return fitted(
        (day := day_with()).instrument,
        day.results.wavelength_nm,
        Window(steps, 0, [], [], True),
        np.ones(len(steps), bool),
        [],
    )


def test_dirt_and_one_channels_loss_are_found_as_two_parts_from_their_own_days():
    truth = np.zeros((12, 5))
    truth[3:] += 10
    truth[8:, 2] += 4
    losses = losses_from(truth)
    assert [part.pattern.shape for part in losses.parts if part.is_likely] == [(1, 1, 1, 1, 1), (0, 0, 1, 0, 0)]
    assert_allclose(losses.quantile(0.5), truth)
    assert_allclose(losses.stated, truth, atol=0.3)


def test_rough_evidence_leaves_the_loss_between_its_bounds():
    losses = losses_from(np.full((6, 5), 5), sigma=4)
    assert (losses.quantile(0.01) < 5).all()
    assert (losses.quantile(0.99) > 5).all()


def test_a_clean_sky_refutes_a_loss_that_is_above_its_ceiling():
    measured = np.full((6, 5), 10)
    assert (losses_from(measured, sigma=6).quantile(0.5) >= 8).all()
    assert (losses_from(measured, sigma=6, ceiling=2).quantile(0.5) <= 4).all()
