"""The hidden Markov model, against scipy, sums worked by hand, and an enumeration of all paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from aodstream.health import markov
from aodstream.health.markov import BIAS_PRIOR, BIASES, SIZES, Chain, Measured, Passage, Posterior, Rates, transition

RATES = Rates(step=0.01, creep=0.004, grow=0.1, shrink=0.05, leap=0.02, recover=0.009, at_first=0.03, gains=0)
# A step lands on each of the 12 rungs up to 20 alike, and on a larger one less often, by (20 / size)².
LARGE = (23, 27, 32, 37, 43, 50, 59, 68, 80, 93, 108, 126, 147, 172, 200)
EACH_RUNG = 1 / (12 + sum((20 / size) ** 2 for size in LARGE))


def at(size):
    return SIZES.tolist().index(size)


def measured(size, variance=1.0, lasting=0.0, misfit=0.0, dimensions=1):
    return Measured(*np.broadcast_arrays(np.atleast_1d(size), variance, lasting, misfit), dimensions)


def belief(probabilities):
    return Posterior(np.array([[probabilities.get(size, 0) for size in SIZES]]))


def test_the_likelihood_is_students_t_about_each_size_and_bias():
    daily = 2 - 0.64 + 0.64 * 1.5**2 / 12  # the lasting variance goes, but for rounding to a grid of 1.5
    scale = np.sqrt(daily + np.gradient(SIZES) ** 2 / 12)  # and the size is rounded to its rung
    expected = stats.t.logpdf(3.3, df=4, loc=SIZES + 0.8 * BIASES[:, None], scale=scale)
    found = markov.student(measured(3.3, variance=2, lasting=0.64), freedom=4)[0]
    assert np.ptp(found - expected) < 1e-9


def test_a_misfit_counts_as_a_further_dimension_of_students_t():
    found = markov.student(measured(3.3, variance=2, misfit=9, dimensions=2), freedom=4)[0, 2]
    # Rungs 0 to 4 have neighbours 1 away, so they share one scale.
    expected = [
        stats.multivariate_t([size, 0], np.diag([2 + 1 / 12, 1]), df=4).logpdf([3.3, 3]) for size in (0, 1, 2, 3, 4)
    ]
    assert np.ptp(found[at(0) : at(4) + 1] - expected) < 1e-9


def peaked_at(size):
    return np.tile(np.where(size == SIZES, 7.0, -100), (1, len(BIASES), 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_day_favours_its_size_3000_times_over_a_smaller_one_and_250_times_over_a_larger(sign):
    limited = markov.with_wild_days(peaked_at(5 * sign), measured(5 * sign))[0, 2]
    odds = np.exp(7 - limited[[at(sign * size) for size in (-10, 0, 4, 5, 6.5, 200)]])
    assert_allclose(odds, [250, 3000, 3000, 1, 250, 250])  # one of the other sign would have been hidden too


def test_a_wild_day_keeps_what_the_witnesses_without_aerosol_say():
    others = np.tile(np.where(SIZES == 0, 1.0, 3), (1, len(BIASES), 1))  # e² to 1 against a sound instrument
    limited = markov.with_wild_days(peaked_at(5), measured(5), others)[0, 2]
    assert_allclose(np.exp(7 - limited[[at(0), at(4)]]), [3000 * np.e**2, 3000])


def test_a_jump_is_over_two_standard_deviations_of_the_daily_errors():
    # Two daily variances of 0.5 give a difference a standard deviation of 1.
    assert measured([0, 1.9, 4, 4, 1.9], variance=0.5).jumps == [2, 4]
    # A lasting error cancels: 2.125 − 2 × (1 − 1.5² / 12) = 0.5.
    assert measured([0, 1.9, 4], variance=2.125, lasting=2).jumps == [2]


@pytest.mark.parametrize("gains", [0, 0.2, 1])
@pytest.mark.parametrize(
    "passage", [Passage(), Passage(0.05), Passage(3), Passage(1, 0.5, 0.7), Passage(afresh=True)], ids=str
)
def test_each_row_of_a_transition_is_a_distribution(gains, passage):
    moves = transition(RATES._replace(gains=gains, frequency=0.1), passage)
    assert moves.min() >= 0
    assert_allclose(moves.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("before", "after", "probability"),
    [
        (0, 0, 1 - 0.01 - 0.004),
        (0, 1, 0.004 + 0.01 * EACH_RUNG),
        (0, 10, 0.01 * EACH_RUNG),
        (0, 200, 0.01 * EACH_RUNG / 100),
        (0, -1, 0),
        (4, 5, 0.1 + 0.02 * EACH_RUNG),
        (4, 3, 0.05 + 0.02 * EACH_RUNG),
        (4, 0, 0.009),
        (4, 4, 1 - 0.1 - 0.05 - 0.009 - 0.02 * (1 - EACH_RUNG)),
        (1, 0, 0.05 + 0.009),
        (-4, -5, 0.1),
        (-4, -3, 0.05),
    ],
)
def test_one_days_transition_follows_the_rates(before, after, probability):
    assert transition(RATES, Passage(days=1))[at(before), at(after)] == pytest.approx(probability)


def test_frequency_scales_the_onset_and_gains_take_their_share_of_it():
    moves = transition(RATES._replace(frequency=0.1, gains=0.25), Passage(days=1))[at(0)]
    assert_allclose([moves[SIZES > 0].sum(), moves[SIZES < 0].sum()], 0.1 * 0.014 * np.array([0.8, 0.2]))


def test_days_compound_and_a_part_of_a_day_has_its_share():
    day = transition(RATES, Passage(days=1))
    assert_allclose(transition(RATES, Passage(days=3)), day @ day @ day)
    assert transition(RATES, Passage(days=0.25))[at(4), at(0)] == pytest.approx(0.009 / 4)


def test_mending_comes_on_top_of_the_days_own_recovery():
    assert transition(RATES, Passage(mended=0.7))[at(10), [at(0), at(10)]] == pytest.approx([0.7, 0.3])
    assert transition(RATES, Passage(1, mended=0.7))[at(10), at(0)] == pytest.approx(0.7 + 0.3 * 0.009)


def test_a_change_leads_as_often_to_a_sound_instrument_as_to_a_new_size():
    moves = transition(RATES._replace(frequency=0.1), Passage(change=0.5))
    assert moves[at(10), [at(0), at(3), at(10)]] == pytest.approx([0.25, 0.25 * EACH_RUNG, 0.5 + 0.25 * EACH_RUNG])
    assert moves[at(0), at(0)] == pytest.approx(1 - 0.1 * 0.25)


def test_a_fresh_start_forgets_the_size_and_makes_gains_less_rare():
    moves = transition(RATES._replace(gains=0.25), Passage(afresh=True))
    assert_allclose(moves[:, at(0)], 0.97)
    assert_allclose(moves[:, SIZES < 0].sum(axis=1), 0.01)  # √0.25 gains for each loss: a third of 0.03


def test_in_mid_life_a_standing_fault_is_nine_tenths_sure_at_its_nearest_rung():
    assert markov.in_mid_life(RATES, 0)[at(0)] == pytest.approx(1 - 3 * 0.01)
    assert markov.in_mid_life(RATES, 7.7)[[at(0), at(8)]] == pytest.approx([0.1 * 0.97, 0.9 + 0.003 * EACH_RUNG])


@pytest.fixture(scope="module")
def three_steps():
    """A random chain, and the probability of each of its 5 × 55³ paths: by bias, and by each step's size."""
    random, count = np.random.default_rng(1), len(SIZES)
    log_likelihood = random.normal(-5, 2, (3, len(BIASES), count))
    start, moves = random.dirichlet(np.ones(count)), random.dirichlet(np.full(count, 0.3), (2, count))
    prior = np.einsum("b,i,ij,jk->bijk", BIAS_PRIOR, start, *moves)
    first, second, third = np.exp(log_likelihood)
    after_one = prior * first[:, :, None, None]
    after_two = after_one * second[:, None, :, None]
    return Chain(log_likelihood, start, list(moves)), (after_one, after_two, after_two * third[:, None, None, :])


def marginal(paths, step):
    return paths.sum(axis=tuple({0, 1, 2, 3} - {step + 1})) / paths.sum()


def test_what_was_known_rests_on_the_steps_so_far(three_steps):
    chain, paths = three_steps
    assert_allclose(chain.filtered.probability, [marginal(paths[step], step) for step in range(3)])


def test_hindsight_rests_on_all_steps(three_steps):
    chain, paths = three_steps
    assert_allclose(chain.hindsight.probability, [marginal(paths[-1], step) for step in range(3)])


def test_support_is_minus_the_logarithm_of_having_been_sound_throughout(three_steps):
    chain, (*_, paths) = three_steps
    assert chain.support == pytest.approx(-np.log(paths[:, at(0), at(0), at(0)].sum() / paths.sum()))


@pytest.mark.parametrize(("onset", "is_sound"), [(0.025, True), (0.026, False)])
def test_an_instrument_is_sound_if_a_fault_at_any_step_is_less_likely_than_a_twentieth(onset, is_sound):
    # Three steps without evidence have two passages: 1 − 0.975² = 4.94 %, and 1 − 0.974² = 5.13 %.
    rates = Rates(step=onset, creep=0, grow=0, shrink=0, leap=0, recover=0, at_first=0, gains=0)
    moves = [transition(rates, Passage(days=1))] * 2
    chain = Chain(np.zeros((3, len(BIASES), len(SIZES))), markov.first_day(rates), moves)
    assert chain.is_sound == is_sound
    assert chain.hindsight.uncertainty.any() != is_sound


@pytest.mark.parametrize(
    ("rung", "size", "mean"), [(3, 3.4, 3.2), (3, 9, 3 + 12**-0.5), (0, 0.4, 0)], ids=["near", "far", "sound"]
)
def test_the_mean_size_moves_from_its_rung_towards_a_precise_measurement(rung, size, mean):
    # With the rung's own variance of 1/12 it goes half way, and the way counts as 2 / √12 at most.
    chain = Chain(peaked_at(rung), np.full(len(SIZES), 1 / len(SIZES)), [])
    assert chain.mean_size(measured(size, variance=1 / 12)) == pytest.approx([mean])


def test_a_quantile_is_the_first_size_at_which_the_probabilities_add_up_to_it():
    spread = belief({-2: 0.125, 0: 0.375, 3: 0.25, 200: 0.25})
    assert [spread.quantile(share)[0] for share in (0.1, 0.2, 0.5, 0.6, 0.8, 1)] == [-2, 0, 0, 3, 200, 200]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("sound", "slight", "certain", "possible"),
    [
        (0.005, 0.04, True, True),
        (0.015, 0, False, True),  # not 99 % sure of any fault
        (0, 0.06, False, True),  # not 95 % sure of two limits
        (0.5, 0.39, False, True),
        (0.5, 0.41, False, False),  # under 10 % for two limits
    ],
)
def test_an_alert_needs_certainty_to_begin_and_a_tenth_to_last(sign, sound, slight, certain, possible):
    found = belief({0: sound, sign: slight, 2 * sign: 1 - sound - slight})
    assert (found.certain[0], found.possible[0]) == (certain, possible)


@pytest.mark.parametrize(
    ("probabilities", "doubt"),
    [({0: 0.96, 10: 0.04}, 0), ({0: 0.94, 10: 0.06}, 5), ({0: 0.94, -8: 0.06}, 4), ({-4: 0.9, -5: 0.1}, 4)],
)
def test_the_uncertainty_is_the_median_or_half_of_an_outer_twentieth(probabilities, doubt):
    assert belief(probabilities).uncertainty == [doubt]
