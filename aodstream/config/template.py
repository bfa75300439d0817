"""The commented configuration that `init` writes."""

import json
import tomllib
from datetime import datetime
from itertools import count
from typing import Any, NamedTuple

from aodstream.config.base import toml_key
from aodstream.config.history import UNDATED
from aodstream.config.presets import PRESETS
from aodstream.config.settings import config_from
from aodstream.model.bodies import STAR
from aodstream.model.times import iso

SPECTRORADIOMETERS = ("eko-ms711", "psr", "bts")

_TEMPLATE = """\
# aodstream. Every key is described in docs/reference/configuration.md. Test this file with `aodstream check`.

# state_dir = "state"                   # beside this file. The default, /var/lib/aodstream, is the service's
# retention_days = 730                  # of raw messages and stored results; the default keeps all

[mqtt]
host = "127.0.0.1"
port = 1883
# username = "aodstream"
# password = {{ credential = "mqtt-password" }}     # or {{ env = "NAME" }}, {{ file = "PATH" }}, or a string
# ca_file = "/etc/aodstream/ca.crt"               # switches TLS on

# The broker user of `aodstream publish`, if it differs from the daemon's.
# [publish]
# username = {station}
# password = {{ credential = {station_credential} }}

# Without this table, results stay in the state directory.
# [influxdb]
# url = "http://127.0.0.1:8086"
# api = "v2"                            # "v1" before InfluxDB 1.8; bucket then names the database
# bucket = "aodstream"
# org = "my-org"
# token = {{ credential = "influxdb-token" }}

[http]
listen = "127.0.0.1:8750"               # the status page
# token = {{ credential = "http-token" }} # lets the page add notes and set silences

[alerts]
notify = []                             # Apprise URLs: "ntfy://my-topic", or {{ credential = "notify-url" }}

[stations.{station_key}]
latitude = {latitude}                   # degrees north
longitude = {longitude}                 # degrees east; west is negative
altitude_m = {altitude_m}
# For when no measurement is recent. Without them, a climatology is used. See also docs/reference/feeds.md.
{pressure}
# ozone_du = 300
# no2_du = 0.3
# high_aod = 0.8                        # alert on smoke or dust above this, at 500 nm

# Who stands behind the data. Exports carry it.
# [stations.{station_key}.credit]
# investigator = "NAME"
# institution = "INSTITUTION"
# email = "ADDRESS"
# licence = "CC-BY-4.0"
# citation = "HOW TO CITE THE DATA"

{instruments}"""

_INSTRUMENT = """\
# It publishes to {topic}
[instruments.{key}]
station = {station}
model = {model}
{extra}# timezone = "UTC"                      # of stamps without an offset
# time_offset_s = 0                     # added to its stamps

# In the instrument's own column order. Give each filter's exact wavelength if you have it.
[instruments.{key}.channels]
{channels}

{calibration}"""

_GENERIC = """
# Where a delimited file keeps each value: by name, or by number from 1.
# [instruments.{key}.columns]
# time = "TIMESTAMP"
# signals = {{ 440 = "V440", 500 = "V500", 675 = "V675", 870 = "V870" }}
"""

_STARS = """\
# star_method = "two-star"              # needs no calibration: see docs/reference/stars.md
# stars.Vega = { magnitudes = { 500 = 0.03 } }    # also ra_deg and dec_deg, for a star that ephem does not know
"""


class DatedV0(NamedTuple):
    """A calibration that a file gives with its time."""

    time: datetime
    v0: dict[str, float]
    interpolate: bool = False
    in_use: bool = True  # if not, it is written as a comment


def toml_value(value: Any) -> str:
    """Write a value as TOML, with a dict as an inline table and a float to eight digits."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(each)}" for key, each in value.items()) + " }"
    return repr(float(f"{value:.8g}")) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def calibration_block(name: str, block: DatedV0, source: str = "") -> str:
    """Write one of an instrument's calibrations as TOML, with its `source` as a comment."""
    title = f"[[instruments.{toml_key(name)}.calibrations]]" + (f"  # {source}" if source else "")
    lines = [title, f"time = {iso(block.time.timestamp())}"]
    if block.time == UNDATED:
        lines[-1] += "             # set the day on which it was made: it holds until the next block"
    lines.append(f"v0 = {toml_value(block.v0)}")
    if block.interpolate:
        lines.append("interpolate = true                      # V0 drifts from the block before to this one")
    return "".join(f"{line}\n" if block.in_use else f"# {line}\n" for line in lines)


def _calibrations(name: str, facts: dict[str, Any], channels: dict[str, Any], starlit: bool) -> str:
    blocks = [DatedV0(UNDATED, facts["v0"])] if facts.get("v0") else []
    blocks += facts.get("calibrations", [])
    blocks = blocks or [DatedV0(UNDATED, dict.fromkeys(channels, 0), in_use=False)]
    source = "of a star of magnitude 0" if starlit else "at 1 AU"
    title = f"# Signals at the top of the atmosphere, {source}. `aodstream calibrate` finds such a block.\n"
    return title + "\n".join(calibration_block(name, block) for block in blocks)


def _instrument(station: str, name: str, facts: dict[str, Any]) -> str:
    model, key = facts["model"].lower(), toml_key(name)
    preset = PRESETS.get(model, {})
    channels = (
        facts.get("channels")
        or preset.get("channels")
        or {str(nm): {"wavelength_nm": nm} for nm in (440, 500, 675, 870)}
    )
    starlit = preset.get("body") == STAR
    calibration = _calibrations(name, facts, channels, starlit)
    extra = f"serial = {toml_value(facts['serial'])}\n" if "serial" in facts else ""
    if span := facts.get("in_service"):
        extra += f"in_service = {{ {', '.join(f'{end} = {time}' for end, time in span.items())} }}\n"
    if model in SPECTRORADIOMETERS:
        extra += 'toa_spectrum = "astm-g173"              # V0 until a calibration gives it; or a TSIS-1 file\n'
        extra += '# circumsolar = "continental"           # or dust, maritime, urban\n'
    if model == "brewer":
        calibration += "# filter = 3                            # each attenuation filter needs a block of its own\n"
    extra += _STARS if starlit else ""
    columns = _GENERIC.format(key=key) if model == "generic" else ""
    return _INSTRUMENT.format(
        station=toml_value(station),
        key=key,
        model=toml_value(model),
        topic=toml_value(f"aodstream/{station}/{name}"),
        extra=extra,
        channels="\n".join(f"{toml_key(each)} = {toml_value(settings)}" for each, settings in channels.items()),
        calibration=("" if "broadband" in preset else calibration) + columns,
    )


def template(station: str, name: str, facts: dict[str, Any]) -> str:
    """Return a configuration for a station and its instrument, or raise ConfigError if it would not load.

    `facts` holds what the user and the instrument's files have told, under any of these keys:

    - `latitude`, `longitude`, `altitude_m` and `pressure_hpa`, for the station;
    - `model`, `serial` and `channels`. Without a model, the station has no instrument yet;
    - `in_service`, with ISO 8601 times;
    - `calibrations`, a list of `DatedV0`, and `v0` for a calibration whose date is unknown;
    - `other_heads`, a list of further instruments in this same form, which are named for their serials;
    - `lines`, which maps passages of the template to the text that replaces them.
    """
    heads = {name: facts} if "model" in facts else {}
    for head in facts.get("other_heads", ()):
        names = (f"{name}{'' if number == 1 else f'-{number}'}-{head['serial']}" for number in count(1))
        heads[next(each for each in names if each not in heads)] = head
    text = _TEMPLATE.format(
        station_key=toml_key(station),
        station=toml_value(station),
        station_credential=toml_value(f"station-{station}"),
        pressure=f"pressure_hpa = {facts['pressure_hpa']:g}" if "pressure_hpa" in facts else "# pressure_hpa = 1013",
        instruments="\n".join(_instrument(station, *head) for head in heads.items()),
        **{place: toml_value(float(facts.get(place, 0))) for place in ("latitude", "longitude", "altitude_m")},
    )
    for old, new in facts.get("lines", {}).items():
        text = text.replace(old, new, 1)
    config_from(tomllib.loads(text))
    return text
