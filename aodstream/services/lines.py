"""Turns results, daily figures and alerts into InfluxDB's line protocol, with times in milliseconds.

Flags are fields and not tags, so that a revised result overwrites its point instead of making a second one.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import orjson

from aodstream.arrays import Floats
from aodstream.model.alerts import Alert
from aodstream.model.flags import ChannelFlag, Flag, names
from aodstream.model.messages import READINGS
from aodstream.model.results import OBSERVATION_VARIABLES, Results
from aodstream.model.summary import Summary
from aodstream.model.times import HOUR_S

Field = float | int | bool | str | None

DAEMON = "aodstream"  # the station and instrument of the daemon's own alerts
LONGEST_TEXT = 10_000  # assumed: a text field is cut to this many characters
LANGLEY_OFFSET_S = 3 * HOUR_S  # assumed: a half-day's Langley fit is plotted this long before or after solar noon
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_NUMBERS = [variable.name for variable in OBSERVATION_VARIABLES]
_CHANNEL_NUMBERS = ("aod", "uncertainty", "circumsolar", "signal")
_NO_MEAN: dict[str, Field] = {"n": 0, "valid": False}


def _tag(text: str) -> str:
    """Escape a tag's value. Control characters, backslashes and an empty value cannot be sent, and are replaced."""
    return re.sub(r"([ ,=])", r"\\\1", _CONTROL.sub(" ", text).replace("\\", "/")) or "-"


def _field(value: Field) -> str:
    if isinstance(value, str):
        return '"' + _CONTROL.sub(" ", value[:LONGEST_TEXT]).replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value}i" if isinstance(value, int) else repr(float(value or 0))


_quoted = lru_cache(maxsize=4096)(_field)


def point(measurement: str, tags: Mapping[str, str], fields: Mapping[str, Field], time: float) -> str:
    """Return the line for one point. Fields that are None or not finite are left out, and at least one must remain."""
    present = {k: v for k, v in fields.items() if v is not None and (not isinstance(v, float) or math.isfinite(v))}
    series = "".join(f",{key}={_tag(value)}" for key, value in sorted(tags.items()))
    values = ",".join(f"{key}={_field(value)}" for key, value in present.items())
    return f"{measurement}{series} {values} {round(time * 1000)}"


def _texts(values: Floats) -> list[str]:
    """Format an array as a flat list of texts, with "null" for each value that is not finite."""
    return orjson.dumps(values.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode().split(",")


def result_lines(results: Results) -> list[str]:
    """Return the lines of each observation: one `observation` point, and one `aod` point for each channel.

    A revision overwrites its earlier point, but the protocol cannot erase a field. So the field `missing` names the
    fields that now have no value, and may still hold one from an earlier version.
    """
    tags = f"instrument={_tag(results.instrument)},station={_tag(results.station)}"
    common = f'settled={"true" if results.settled else "false"},body="{results.body}"'
    channel_parts = [
        (f"aod,channel={_tag(name)},{tags} ", f"wavelength_nm={nm!r},{common}")
        for name, nm in zip(results.channels, results.wavelength_nm, strict=True)
    ]
    numeric_names = [*_NUMBERS, *(name for name in READINGS if name in results.columns)]
    numeric_names += ["calibration_time", "next_calibration_time"]
    numbers = iter(_texts(np.column_stack([results[name] for name in numeric_names])))
    channel_values = zip(
        *(_texts(results[name]) for name in _CHANNEL_NUMBERS), results.channel_flags.ravel().tolist(), strict=True
    )
    texts = results.texts()
    quoted = {name: list(map(_quoted, column)) for name, column in texts.items()}
    lines = []
    for row, time in enumerate(results.time.tolist()):
        stamp, flags = round(time * 1000), texts["flags"][row]
        clear = "false" if flags else "true"
        row_numbers = dict(zip(numeric_names, numbers, strict=False))
        fields = ",".join(
            [f"{name}={text}" for name, text in row_numbers.items() if text != "null"]
            + [f"{name}={column[row]}" for name, column in quoted.items()]
        )
        missing = "|".join([name for name, text in row_numbers.items() if text == "null"])
        lines.append(
            f'observation,{tags} {fields},clear={clear},missing="{missing}",'
            f'software="{results.software}",{common} {stamp}'
        )
        mass = "" if row_numbers["air_mass"] == "null" else f"air_mass={row_numbers['air_mass']},"
        for (head, tail), (aod, sigma, aureole, signal, bits) in zip(channel_parts, channel_values, strict=False):
            reasons = f"{flags}|{names(ChannelFlag, bits)}".strip("|") if bits else flags
            measured = (
                "" if "null" in (aod, sigma, aureole) else f"aod={aod},uncertainty={sigma},circumsolar={aureole},"
            )
            if signal != "null":
                measured += f"signal={signal},"
            lines.append(
                f"{head}{measured}{mass}valid={'false' if reasons else 'true'},"
                f'clear={clear},flags="{reasons}",{tail} {stamp}'
            )
    return lines


def channel_lines(results: Results, channels: Iterable[str]) -> list[str]:
    """Return the `aod` points of the given channels, without the `observation` points."""
    prefixes = tuple(f"aod,channel={_tag(name)}," for name in channels)
    return [line for line in result_lines(results) if line.startswith(prefixes)]


class Point(NamedTuple):
    """One of a day's figures, such as a daily mean, before it is formatted as a line."""

    measurement: str
    tags: dict[str, str]
    fields: dict[str, Field]
    time: float

    @property
    def line(self) -> str:
        """Return the point in the line protocol."""
        return point(*self)


def summary_points(results: Results, noon: float, summary: Summary) -> list[Point]:
    """Return a day's counts, means and responses at its solar noon, and its Langley fits before and after noon."""
    tags, not_withdrawn = {"station": results.station, "instrument": results.instrument}, {"withdrawn": False}
    counts: dict[str, Field] = {name: summary.flags.get(name, 0) for name in (str(f.name).lower() for f in Flag)}
    counts |= {name: getattr(summary, name) for name in ("observations", "clear", "valid", "faulty")}
    points = [Point("day", tags, counts, noon)]
    for channel in results.channels:  # a channel without a mean is written too, to overwrite an earlier mean
        mean = asdict(summary.means[channel]) | {"valid": True} if channel in summary.means else _NO_MEAN
        points.append(Point("daily_mean", tags | {"channel": channel}, mean, noon))
    responses = [("combined", channel, asdict(response)) for channel, response in summary.response.items()]
    for witness, changes in summary.response_pct.items():
        responses += [(witness, channel, {"change_pct": change}) for channel, change in changes.items()]
    for witness, channel, fields in responses:
        points.append(Point("response", tags | {"channel": channel, "witness": witness}, fields | not_withdrawn, noon))
    for langley in summary.langleys:
        time = noon + LANGLEY_OFFSET_S * (-1 if langley.half == "am" else 1)
        for channel, change in langley.change_pct.items():
            fields = {"change_pct": change, "v0": langley.v0.get(channel)} | not_withdrawn
            points.append(Point("langley", tags | {"channel": channel, "half": langley.half}, fields, time))
    return points


def withdrawn_lines(before: Iterable[Point], after: Iterable[Point]) -> list[str]:
    """Return the lines that take back each point in `before` that has no successor in `after`.

    A write cannot erase a point. So counts are set to zero, a mean is marked as not valid, and any other point is
    marked as withdrawn.
    """
    kept, lines = [(new.measurement, new.tags) for new in after], []
    for old in before:
        if (old.measurement, old.tags) not in kept:
            blank: dict[str, dict[str, Field]] = {"day": dict.fromkeys(old.fields, 0), "daily_mean": _NO_MEAN}
            lines.append(old._replace(fields=blank.get(old.measurement, {"withdrawn": True})).line)
    return lines


def alert_line(alert: Alert) -> str:
    """Return the `alert` point for one change in an alert's state."""
    tags = {
        "station": alert.station or DAEMON,
        "instrument": alert.instrument or DAEMON,
        "kind": alert.kind,
        "state": alert.state,
    }
    fields: dict[str, Field] = {
        "severity": alert.severity,
        "channels": ",".join(alert.channels),
        "summary": alert.summary,
        "evidence": orjson.dumps(alert.evidence).decode(),
        "advice": alert.advice,
        "muted_by": alert.muted_by or "",
    }
    return point("alert", tags, fields, alert.time)
