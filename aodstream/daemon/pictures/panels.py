"""The panels of which a picture is made. Each reads one kind of series from an instrument's record."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from aodstream.arrays import Floats, Mask
from aodstream.daemon.pictures.chart import Panel, Rule, Series
from aodstream.daemon.pictures.record import Record, cloudless
from aodstream.health.day import BIN_S
from aodstream.model.messages import READINGS
from aodstream.model.results import Results, merge
from aodstream.model.times import DAY_S, HOUR_S, SECONDS_PER_DEGREE, period_date, period_of, spoken
from aodstream.physics.spectra import interpolate

# All of these are assumed, and chosen to fit a phone's screen.
FEWEST_RESPONSE_DAYS, MOST_RESPONSE_DAYS, DAYS_BEFORE_ONSET = 28, 90, 7  # the span of the `response` panel
FEWEST_DAYS, MOST_DAYS = 2, 7  # the span of a panel of single observations
MOST_READING_DAYS = 21  # the longest span of a panel of readings, such as the battery's voltage
SEARCHED_DAYS = 14  # a clear or sunny day is sought among this many of the latest days
CLEAR_QUARTER_HOURS = 8  # a clear day has this many quarter-hours with a cloudless observation
OVERLAID_DAYS = 3  # the number of sunny days that are drawn over each other
SUNNY_SHARE = 0.6  # a sunny day has this share of its observations cloudless
AROUND_DIP_H = 1  # the enlarged view of a shadow reaches this far to either side
MOST_POINTS = 3000  # in one series
SCATTER_NM = 870  # scatter is shown where the detector of jitter measures it, since aerosol matters least there


def _points(label: str, x: Floats, y: Floats, colour: int | None, keep: Mask | bool = True) -> Series:
    """Make a series of the finite values that `keep` selects, thinned evenly to MOST_POINTS but with the last one."""
    rows = np.flatnonzero(np.isfinite(y) & keep)
    rows = rows[:: -(1 + len(rows) // MOST_POINTS)][::-1]
    return Series(label, x[rows], y[rows], colour)


def _events(record: Record, start: float, end: float = np.inf) -> list[Rule]:
    """Mark the onset, the fault's latest return, and what the logbook says was done, between two times."""
    rules = [
        Rule("onset", [record.onset], "onset"),
        Rule("back again", [record.began] if record.began > record.onset else [], "return"),
        Rule("cleaned", record.noted("cleaned"), "cleaned"),
        Rule("maintenance", record.noted("maintenance"), "maintenance"),
    ]
    return [rule._replace(at=[time for time in rule.at if start <= time <= end]) for rule in rules]


def _timeline(record: Record, results: Results, title: str, series: Sequence[Series], *limits: Rule) -> Panel:
    """Make a panel of series against time, with the limits and the fault's events."""
    return Panel(title, series, [*limits, *_events(record, results.time[0])], until=results.time[-1])


def _date(record: Record, results: Results) -> str:
    day = period_date(period_of(results.time[0], record.station.longitude, results.body))
    return f"{day.day} {day:%b}"


def _column(results: Results, variable: str, channel: str) -> Floats:
    return results[variable][:, results.channels.index(channel)]


def response(record: Record) -> Panel:
    """Show the affected channels' response day by day, and as the alert states it, with the limits."""
    start = min(record.latest - FEWEST_RESPONSE_DAYS * DAY_S, record.onset - DAYS_BEFORE_ONSET * DAY_S)
    start = max(start, record.latest - MOST_RESPONSE_DAYS * DAY_S)
    days, series, stated = list(record.responses(start)), [], []
    for colour, name in enumerate(record.shown):
        rows = [(time, day[name].change_pct, day[name].uncertainty_pct) for time, day in days if name in day]
        time, change, error = np.reshape(rows, (-1, 3)).T
        is_worst, sizes = name == record.worst, [fault.size for fault in record.faults if fault.channel == name]
        series.append(Series(name + " ± σ" * is_worst, time, change, colour, "line", error if is_worst else None))
        now = np.full(len(sizes), record.latest)
        stated.append(Series("this alert" * is_worst, now, np.array(sizes, float), colour, "stated"))
    drift, cut = record.instrument.drift_limit_pct, 100 * record.instrument.obstruction_limit
    limits = [
        Rule(f"drift limit ±{drift:g} %", [-drift, drift], "limit"),
        Rule(f"flag limit {cut:g} %", [cut if (record.faults[0].size or 0) > 0 else -cut], "outer limit"),
    ]
    first = max(start, min(days[0][0] if days else np.inf, record.onset) - DAY_S)
    return Panel("Response against the calibration, %", [*series, *stated], [*limits, *_events(record, first)])


def _latest_clear_day(record: Record) -> list[Results]:
    """Return the latest day with two hours of clear sky since the fault began, or else with any clear sky.

    If the day after it has had a little clear sky, that day is returned too.
    """
    with_any: list[Results] = []
    for results in record.days(SEARCHED_DAYS):
        clear = cloudless(results)[:, results.channels.index(record.worst)]
        if len(np.unique(results.time[clear & (results.time >= record.began)] // BIN_S)) >= CLEAR_QUARTER_HOURS:
            return [results, *(day for day in with_any[-1:] if day.time[0] - results.time[-1] < DAY_S)]
        if clear.any():
            with_any.append(results)
        if with_any and results.time[0] < record.began:
            break
    return with_any[:1]


def _aod_beside_reference(record: Record, results: Results, title: str) -> Panel:
    """Make a panel of the cloudless AOD, with the reference's if there is one.

    With a reference only the worst channel is drawn, since one channel's values could lie on another's reference.
    """
    reference, clear = record.reference(results.time), cloudless(results)
    wavelength_nm = results.wavelength_nm[results.channels.index(record.worst)]
    theirs = _points(
        "reference", reference.time, interpolate(reference.aod, reference.wavelength_nm, wavelength_nm), None
    )
    series = [
        _points(name, results.time, _column(results, "aod", name), colour, clear[:, results.channels.index(name)])
        for colour, name in enumerate(record.shown)
        if name == record.worst or not len(theirs.x)
    ]
    return Panel(title, [theirs._replace(style="reference"), *series], _events(record, *results.time[[0, -1]]))


def clear_day(record: Record) -> Panel:
    """Show the AOD of the latest clear day, flagged values included, beside the reference's."""
    if not (days := _latest_clear_day(record)):
        return Panel("", [])
    dates = " and ".join(_date(record, day) for day in days)
    return _aod_beside_reference(record, merge(days), f"AOD without cloud, {dates}")


def clear_days(record: Record) -> Panel:
    """Show the AOD of the latest days, flagged values included, beside the reference's."""
    results = record.lately(FEWEST_DAYS, MOST_DAYS)
    return _aod_beside_reference(record, results, "AOD without cloud")._replace(until=results.time[-1])


def high_aod(record: Record) -> Panel:
    """Show the valid AOD of the latest days, against the station's threshold."""
    results, name, threshold = record.lately(FEWEST_DAYS, MOST_DAYS), record.worst, record.station.high_aod
    valid = results.valid[:, results.channels.index(name)]
    series = [_points(name, results.time, _column(results, "aod", name), 0, valid)]
    limits = [Rule(f"threshold {threshold:g}", [threshold], "limit")] if threshold else []
    return _timeline(record, results, "Valid AOD", series, *limits)._replace(y_scale="from zero")


def _with_another(record: Record) -> list[tuple[str, str, int | None]]:
    """List the label, name and colour of each channel to draw: the nearest sound one, and then the faulty ones."""
    shown: list[tuple[str, str, int | None]] = [(name, name, colour) for colour, name in enumerate(record.shown)]
    others = [name for name in record.instrument.aerosol_channels if name not in record.affected]
    if not (record.affected and others):
        return shown
    other = record.nearest(record.instrument.channels[record.worst].wavelength_nm, others)
    return [(f"{other}, to compare", other, None), *shown]


def signal(record: Record) -> Panel:
    """Show the raw signals of the latest days. Beside faulty channels it shows the nearest other one, in grey."""
    results = record.lately(FEWEST_DAYS, MOST_DAYS)
    series = [
        _points(label, results.time, _column(results, "signal", name), colour)
        for label, name, colour in _with_another(record)
    ]
    return _timeline(record, results, "Signal", series)._replace(y_scale="from zero")


def weak_signal(record: Record) -> Panel:
    """Show the signals on a logarithmic scale, on which the dark level can be seen."""
    return signal(record)._replace(y_scale="log")


def beam(record: Record) -> Panel:
    """Show the signal of the latest days, with the times at which the reference had a clear view."""
    panel = signal(record)
    seen = record.reference(record.lately(FEWEST_DAYS, MOST_DAYS).time).time
    ticks = _points("the reference had a clear view", seen, np.zeros(len(seen)), 2)._replace(style="ticks")
    return panel._replace(series=[*panel.series, ticks])


def elevation(record: Record) -> Panel:
    """Show where the Sun should have been at each of the instrument's stamps."""
    results = record.lately(FEWEST_DAYS, MOST_DAYS)
    series = [_points("", results.time, 90 - results["zenith_deg"], None)]
    return _timeline(record, results, "The Sun's elevation at those stamps, °", series, Rule("horizon", [0], "limit"))


def sunny_days(record: Record) -> Panel:
    """Lay the signals of the latest sunny days over each other, so that a dip which returns stands out."""
    name, longitude = record.worst, record.station.longitude

    def solar_hour(time: Floats) -> Floats:
        return (time + longitude * SECONDS_PER_DEGREE) % DAY_S / HOUR_S

    def is_sunny(day: Results) -> bool:
        return bool(cloudless(day).any(axis=1).sum() >= SUNNY_SHARE * (day["air_mass"] > 0).sum())

    days = (day for day in record.days(SEARCHED_DAYS) if day.time[0] <= record.onset <= day.time[-1] or is_sunny(day))
    series = [
        _points(_date(record, day), solar_hour(day.time), _column(day, "signal", name), colour)
        for colour, day in enumerate(islice(days, OVERLAID_DAYS))
    ]
    dip = Rule(f"the dip, at {spoken(record.onset)[-9:]}", solar_hour(np.array([record.onset])).tolist(), "onset")
    return Panel(f"Signal of {name} on sunny days", series[::-1], [dip], "local solar time, h", "from zero")


def around_the_dip(record: Record) -> Panel:
    """Enlarge the hours of the sunny days in which a shadow passes."""
    panel, series = sunny_days(record), []
    for day in panel.series:
        near = np.abs(day.x - panel.rules[0].at[0]) <= AROUND_DIP_H
        series.append(day._replace(x=day.x[near], y=day.y[near], style="line"))
    return panel._replace(title="The same, around the dip", series=series)


def scatter(record: Record) -> Panel:
    """Show how much the scans of a burst differ, or each single scan from the one before."""
    results = record.lately(FEWEST_DAYS, MOST_DAYS)
    usual = record.nearest(SCATTER_NM, results.channels)
    in_bursts, series = bool((results["range"] > 0).any()), []
    for label, name, colour in _with_another(record) if record.affected else [(usual, usual, 0)]:
        aod = _column(results, "aod", name)
        spread = _column(results, "range", name) if in_bursts else np.abs(np.diff(aod, prepend=np.nan))
        measured = results.measured[:, results.channels.index(name)]
        series.append(_points(label, results.time, 100 * results["air_mass"] * spread, colour, measured))
    title = "Spread of a burst's scans, %" if in_bursts else "Change from scan to scan, %"
    return _timeline(record, results, title, series)._replace(y_scale="log")


def _reading(record: Record, name: str, title: str, *limits: Rule) -> Panel:
    """Make a panel of one of the instrument's housekeeping readings, by day and night."""
    results = record.lately(MOST_DAYS, MOST_READING_DAYS, nights_too=True)
    unit = "" if READINGS[name].unit == "1" else f", {READINGS[name].unit}"
    return _timeline(record, results, title + unit, [_points("", results.time, results[name], 0)], *limits)


def battery(record: Record) -> Panel:
    """Show the battery's voltage, against its limit."""
    limit = record.instrument.min_battery_v
    return _reading(record, "battery_v", "Battery", Rule(f"limit {limit:g} V", [limit], "limit"))


def lamp(record: Record) -> Panel:
    """Show the ozone ratio of a Brewer's standard lamp."""
    return _reading(record, "lamp_ratio", "The standard lamp's ratio")


def reported_clock(record: Record) -> Panel:
    """Show the clock's error as the instrument reports it, against its limit."""
    limit = record.instrument.clock_limit_s
    rule = Rule(f"limit ±{limit:g} s", [-limit, limit], "limit")
    return _reading(record, "clock_error_s", "Its clock's lead on the computer", rule)
