"""Asks every witness, and turns what they say, less their baselines, into evidence."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import ClearSky, Day
from aodstream.health.witnesses import WITNESSES, timing
from aodstream.health.witnesses.baseline import Baseline
from aodstream.health.witnesses.combined import Evidence
from aodstream.health.witnesses.witness import Estimate, Witness, outer

HOUR = 4  # quarter-hours. Their errors last, so an hour or more of them counts as one measurement
MOST_INDEPENDENT_DAYS = 4  # and however many days of them, as no more than so many
GROSS_CLOCK_LIMITS = 10  # beyond so many times `clock_limit_s`, a day says nothing about the response
SIGNIFICANT = 2  # standard deviations
FAIR_SHARE = 0.25


class Statement(NamedTuple):
    """One witness's, by quarter-hour or for the whole day."""

    witness: Witness
    estimate: Estimate
    usual: Floats  # its baseline, by channel
    evidence: Evidence

    @property
    def share(self) -> float:
        """What each row counts for in the day."""
        return 1 if self.witness.whole_day else _share(self.evidence)

    @property
    def loss(self) -> Floats:
        """By channel, for the whole day."""
        weight = np.where(np.isnan(self.estimate.loss), 0, filled(self.estimate.sigma, 1) ** -2)
        total = weight.sum(axis=0)
        return np.asarray((weight * filled(self.estimate.loss)).sum(axis=0) / np.where(total, total, np.nan))


def _share(quarter_hours: Evidence) -> float:
    return 1 / max(int(quarter_hours.information.any(axis=(1, 2)).sum()), HOUR)


def as_measurement(quarter_hours: Evidence) -> Evidence:
    return quarter_hours.as_one(_share(quarter_hours))


def _with_more_error(precision: Floats, covariance: Floats) -> Floats:
    return np.asarray(np.linalg.solve(np.eye(len(covariance)) + precision @ covariance, precision), float)


def _statement(
    sky: ClearSky, witness: Witness, found: Estimate, baseline: Baseline, clock_error: Floats | None
) -> Statement:
    usual, unknown = baseline.bias(found.bias)
    precision = _with_more_error(found.precision, unknown)
    if witness.whole_day:  # its baseline is learnt slowly, and must not follow a slow drift all the way
        most = SIGNIFICANT * np.sqrt(found.bias.diagonal())
        usual = np.minimum(np.maximum(usual, -most), most)
    elif clock_error is not None:
        pull = (precision @ clock_error[:, :, None])[:, :, 0]
        precision = precision - outer(pull) / (1 + (pull * clock_error).sum(axis=1))[:, None, None]
    excess = filled(found.loss - usual)
    if witness.losses_only:
        excess = np.maximum(excess, 0)
    start, end = (sky.start[:1], sky.end[-1:]) if witness.whole_day else (sky.start, sky.end)
    evidence = Evidence(start, end, (precision @ excess[:, :, None])[:, :, 0], precision, precision @ usual)
    return Statement(witness, found, usual, evidence)


def statements(day: Day, baselines: Mapping[str, Baseline]) -> list[Statement]:
    """What a wrong clock could explain today is no evidence."""
    sky, clock, limit_s = day.clear_sky, timing.estimate(day), day.instrument.clock_limit_s
    error_s = abs(clock.ahead_s) if clock and abs(clock.ahead_s) > max(SIGNIFICANT * clock.sigma_s, limit_s) else 0
    if sky is None or error_s > GROSS_CLOCK_LIMITS * limit_s:
        return []
    clock_error = clock.loss_per_s * error_s if clock and error_s else None
    said = []
    for witness in WITNESSES:
        if not (witness.whole_day and error_s) and (found := witness.estimate(day)):
            baseline = baselines.get(witness.name) or Baseline.unlearnt(len(day.results.channels))
            said.append(_statement(sky, witness, found, baseline, clock_error))
    return said


def _added(parts: list[Evidence]) -> Evidence:
    score, information, baseline_score = parts[0].score, parts[0].information, parts[0].baseline_score
    for part in parts[1:]:
        score, information = score + part.score, information + part.information
        baseline_score = baseline_score + part.baseline_score
    return Evidence(parts[0].start, parts[0].end, score, information, baseline_score)


def by_quarter_hour(said: list[Statement]) -> Evidence | None:
    parts = [each.evidence for each in said if not each.witness.whole_day]
    return _added(parts) if parts else None


def for_the_day(said: list[Statement], first: int) -> Evidence:
    """From this quarter-hour on. The day's course says nothing if the response changed on the way."""
    parts = [as_measurement(each.evidence[first:]) for each in said if not each.witness.whole_day]
    return _added(parts + [each.evidence for each in said if each.witness.whole_day and first < HOUR])


def learnt(baselines: Mapping[str, Baseline], said: list[Statement]) -> dict[str, Baseline]:
    """After a usual day."""
    after = dict(baselines)
    for each in said:
        before = baselines.get(each.witness.name) or Baseline.unlearnt(len(each.usual))
        after[each.witness.name] = before.after(each.estimate, each.usual, each.share)
    return after


def standing(said: list[Statement], baselines: Mapping[str, Baseline], start: float, end: float) -> Evidence | None:
    """What the baselines say against the calibration, given each witness's whole bias; None if plainly nothing."""
    if not any((each.usual**2 > SIGNIFICANT * each.estimate.bias.diagonal()).any() for each in said):
        return None
    parts = []
    for witness, found, _, _ in said:
        baseline, errors = baselines[witness.name], found.bias + found.cycle
        weight = 1 if witness.whole_day else min(MOST_INDEPENDENT_DAYS / baseline.days, 1)
        discount = np.linalg.inv(
            np.eye(len(errors)) / weight + baseline.information @ (errors + np.diag(baseline.restless))
        )
        score, information = discount @ baseline.score, discount @ baseline.information
        if witness.losses_only:
            score = information @ np.maximum(baseline.bias(np.eye(len(errors)))[0], 0)
        parts.append(Evidence(np.array([start]), np.array([end]), score[None], information[None], 0 * score[None]))
    return _added(parts)


def best_witness(said: list[Statement], loss: Floats, start: float, end: float) -> Witness:
    """The first, in their order of rank, that does a fair share of the strongest one's supporting in that time."""
    parts = (each.evidence[(each.evidence.start >= start) & (each.evidence.end <= end)] for each in said)
    supports = np.array([max(part.support(loss) / max(len(part), 1), 0) for part in parts])
    return said[int((supports >= FAIR_SHARE * supports.max()).argmax())].witness
