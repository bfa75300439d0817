"""Finds the changes of response that have passed their limit, but are not certain enough to be an alert."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice, takewhile
from typing import Any

from aodstream.config.settings import Config
from aodstream.health.detectors import DETECTOR_OF
from aodstream.health.logbook import Logbook
from aodstream.model.messages import Note
from aodstream.model.summary import Response
from aodstream.model.times import period_date, period_span

# All of these are assumed. The detector needs far more evidence, since an alert may wake somebody.
LEAST_SIGMAS = 1  # a change this many standard deviations from zero is suspected at once
LEAST_DAYS = 3  # a less certain one is suspected after this many estimates in a row past the limit
MOST_DAYS = 60  # how far back a run of such estimates is followed

Estimates = Iterable[tuple[int, Mapping[str, Response]]]  # by period and channel, the newest first


def _alerted(alerts: Iterable[Mapping[str, Any]]) -> Collection[str]:
    """Return the channels whose response is already the subject of an alert."""
    return {
        channel
        for alert in alerts
        for fault in alert["faults"]
        if fault["state"] == "present" and DETECTOR_OF.get((alert["kind"], fault["cause"])) == "response"
        for channel in fault["channels"]
    }


def suspected(
    config: Config, name: str, estimates: Estimates, notes: Sequence[Note], alerts: Iterable[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """List the channels whose latest estimate is past the drift limit with no alert, the largest change first.

    An estimate counts only if its day began after the channel's last cleaning, service, calibration or `good` note.
    """
    instrument, rows = config.instruments[name], iter(estimates)
    days = list(islice(rows, 1))
    limit = instrument.drift_limit_pct
    beyond = {channel for _, day in days for channel, each in day.items() if abs(each.change_pct) > limit}
    if not (beyond := beyond.intersection(instrument.aerosol_channels).difference(_alerted(alerts))):
        return []
    days += islice(rows, MOST_DAYS - 1)
    resets, longitude = Logbook.of(instrument, notes).resets, config.station_of(name).longitude

    def run_of(channel: str) -> list[int]:
        """Return the periods, back from the newest, in which the channel has stood past the same side of the limit."""
        fresh_at = max((reset.time for reset in resets if reset.covers([channel])), default=0)
        sign = 1 if days[0][1][channel].change_pct > 0 else -1
        changes = ((period, day[channel].change_pct) for period, day in days if channel in day)
        run = takewhile(lambda each: sign * each[1] > limit and period_span(each[0], longitude)[0] >= fresh_at, changes)
        return [period for period, _ in run]

    suspicions = []
    for channel in sorted(beyond, key=lambda each: (-abs(days[0][1][each].change_pct), each)):
        latest, run = days[0][1][channel], run_of(channel)
        if len(run) >= (1 if abs(latest.change_pct) >= LEAST_SIGMAS * latest.uncertainty_pct else LEAST_DAYS):
            suspicions.append({
                "channel": channel,
                "change_pct": latest.change_pct,
                "uncertainty_pct": latest.uncertainty_pct,
                "limit_pct": limit,
                "since": period_date(run[-1]),
                "date": period_date(run[0]),
            })  # fmt: skip
    return suspicions
