"""When the page calls a change of response suspected. The drift limit is 1 %."""

from datetime import date

import pytest

from aodstream.config.settings import config_from
from aodstream.model.messages import Note
from aodstream.model.summary import Response
from aodstream.model.times import DAY_S, day_period
from aodstream.web.suspicion import suspected
from tests.support import sky

LAST = day_period(date(2024, 6, 21))


def since(changes, sigma, notes=(), alerts=()):
    """The day of June since which the channel 500 is suspected. `changes` end on the 21st."""
    estimates = [(LAST - 2 * back, {"500": Response(each, sigma)}) for back, each in enumerate(reversed(changes))]
    found = suspected(config_from(sky.config()), "one", estimates, notes, alerts)
    return found[0]["since"].day if found else None


@pytest.mark.parametrize(
    ("changes", "sigma", "day"),
    [
        ([], 1, None),
        ([0, -2], 1, 21),
        ([0, 2, 3], 1, 20),
        ([-5, -5, -0.9], 0.1, None),
        ([0, -2, -2], 3, None),
        ([-2, -2, -2], 3, 19),
        ([2, -2, -2], 3, None),
    ],
)
def test_it_is_past_the_limit_and_either_beyond_its_uncertainty_or_three_days_old(changes, sigma, day):
    assert since(changes, sigma) == day


def test_a_cleaning_of_that_channel_sets_the_earlier_estimates_aside():
    def cleaned(days_ago, *channels):
        time = sky.NOON - days_ago * DAY_S
        return [Note("one", "cleaned", time, time, "", channels)]

    assert [since([-3] * 4, 1, notes) for notes in (cleaned(0), cleaned(2), cleaned(0, "440"))] == [None, 20, 18]


def test_what_an_alert_already_says_is_not_said_again():
    def alert(channel):
        return [{"kind": "obstruction", "faults": [{"cause": "cut", "state": "present", "channels": [channel]}]}]

    assert (since([-9], 1, alerts=alert("500")), since([-9], 1, alerts=alert("440"))) == (None, 21)
