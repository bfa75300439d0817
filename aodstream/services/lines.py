"""InfluxDB's line protocol, with times in milliseconds. Flags are fields, so a revision makes no second point."""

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

Field = float | int | bool | str | None

DAEMON = "aodstream"  # the station and instrument of the daemon's own alerts
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_NUMBERS = [variable.name for variable in OBSERVATION_VARIABLES]
_CHANNEL_NUMBERS = ("aod", "uncertainty", "circumsolar", "signal")
_NO_MEAN: dict[str, Field] = {"n": 0, "valid": False}


def _tag(text: str) -> str:
    """The protocol cannot carry a control character or a backslash in a tag, nor an empty one."""
    return re.sub(r"([ ,=])", r"\\\1", _CONTROL.sub(" ", text).replace("\\", "/")) or "-"


def _field(value: Field) -> str:
    if isinstance(value, str):
        return '"' + _CONTROL.sub(" ", value[:10_000]).replace("\\", "\\\\").replace('"', '\\"') + '"'
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value}i" if isinstance(value, int) else repr(float(value or 0))


_quoted = lru_cache(maxsize=4096)(_field)


def point(measurement: str, tags: Mapping[str, str], fields: Mapping[str, Field], time: float) -> str:
    """A field that is None or not finite is left out; at least one must remain."""
    known = {k: v for k, v in fields.items() if v is not None and (not isinstance(v, float) or math.isfinite(v))}
    series = "".join(f",{key}={_tag(value)}" for key, value in sorted(tags.items()))
    values = ",".join(f"{key}={_field(value)}" for key, value in known.items())
    return f"{measurement}{series} {values} {round(time * 1000)}"


def _texts(values: Floats) -> list[str]:
    """Flattened, with "null" for what is not finite."""
    return orjson.dumps(values.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode().split(",")


def result_lines(results: Results) -> list[str]:
    """An `observation` point, and an `aod` point for each channel.

    A revision writes every field, but the protocol cannot erase one. So `missing` names those without a
    value now, which may still hold one from an earlier version.
    """
    tags = f"instrument={_tag(results.instrument)},station={_tag(results.station)}"
    common = f'settled={"true" if results.settled else "false"},body="{results.body}"'
    heads = [
        (f"aod,channel={_tag(name)},{tags} ", f"wavelength_nm={nm!r},{common}")
        for name, nm in zip(results.channels, results.wavelength_nm, strict=True)
    ]
    numbered = [*_NUMBERS, *(name for name in READINGS if name in results.columns)]
    numbered += ["calibration_time", "next_calibration_time"]
    numbers = iter(_texts(np.column_stack([results[name] for name in numbered])))
    values = zip(
        *(_texts(results[name]) for name in _CHANNEL_NUMBERS), results.channel_flags.ravel().tolist(), strict=True
    )
    texts = results.texts()
    quoted = {name: list(map(_quoted, column)) for name, column in texts.items()}
    lines = []
    for row, time in enumerate(results.time.tolist()):
        stamp, flags = round(time * 1000), texts["flags"][row]
        clear = "false" if flags else "true"
        own = dict(zip(numbered, numbers, strict=False))
        fields = ",".join(
            [f"{name}={text}" for name, text in own.items() if text != "null"]
            + [f"{name}={column[row]}" for name, column in quoted.items()]
        )
        missing = "|".join([name for name, text in own.items() if text == "null"])
        lines.append(
            f'observation,{tags} {fields},clear={clear},missing="{missing}",'
            f'software="{results.software}",{common} {stamp}'
        )
        mass = "" if own["air_mass"] == "null" else f"air_mass={own['air_mass']},"
        for (head, tail), (aod, sigma, aureole, signal, bits) in zip(heads, values, strict=False):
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
    """Only the `aod` points, of these channels."""
    heads = tuple(f"aod,channel={_tag(name)}," for name in channels)
    return [line for line in result_lines(results) if line.startswith(heads)]


class Point(NamedTuple):
    """One of a day's figures."""

    measurement: str
    tags: dict[str, str]
    fields: dict[str, Field]
    time: float

    @property
    def line(self) -> str:
        return point(*self)


def summary_points(results: Results, noon: float, summary: Summary) -> list[Point]:
    """Return a day's figures, stamped at its solar noon, and the Langleys three hours to either side."""
    tags, standing = {"station": results.station, "instrument": results.instrument}, {"withdrawn": False}
    counts: dict[str, Field] = {name: summary.flags.get(name, 0) for name in (str(f.name).lower() for f in Flag)}
    counts |= {name: getattr(summary, name) for name in ("observations", "clear", "valid", "faulty")}
    points = [Point("day", tags, counts, noon)]
    for channel in results.channels:  # one without a mean may have had one
        mean = asdict(summary.means[channel]) | {"valid": True} if channel in summary.means else _NO_MEAN
        points.append(Point("daily_mean", tags | {"channel": channel}, mean, noon))
    responses = [("combined", channel, asdict(response)) for channel, response in summary.response.items()]
    for witness, changes in summary.response_pct.items():
        responses += [(witness, channel, {"change_pct": change}) for channel, change in changes.items()]
    for witness, channel, fields in responses:
        points.append(Point("response", tags | {"channel": channel, "witness": witness}, fields | standing, noon))
    for line in summary.langleys:
        time = noon + 3 * 3600 * (-1 if line.half == "am" else 1)
        for channel, change in line.change_pct.items():
            fields = {"change_pct": change, "v0": line.v0.get(channel)} | standing
            points.append(Point("langley", tags | {"channel": channel, "half": line.half}, fields, time))
    return points


def withdrawn_lines(before: Iterable[Point], after: Iterable[Point]) -> list[str]:
    """Return lines that take back each of a day's earlier figures that has no successor. A point cannot be erased."""
    kept, lines = [(each.measurement, each.tags) for each in after], []
    for each in before:
        if (each.measurement, each.tags) not in kept:
            nothing: dict[str, dict[str, Field]] = {"day": dict.fromkeys(each.fields, 0), "daily_mean": _NO_MEAN}
            lines.append(each._replace(fields=nothing.get(each.measurement, {"withdrawn": True})).line)
    return lines


def alert_line(alert: Alert) -> str:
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
