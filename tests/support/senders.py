"""What loggers publish, written from their makers' descriptions, and the manual's block for each."""

import json
import re
import tomllib
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from tests.support.data import ROOT
from tests.support.sky import NOON

DAVOS = {"latitude": 46.81, "longitude": 9.84, "altitude_m": 1590}
CALIBRATION = {"time": "2024-01-01T00:00:00Z", "v0": {"862": 4000, "500": 4000, "412": 4000, "368": 4000}}
PLAIN_PFR = {"station": "davos", "model": "pfr"}
CAMPBELL = "cs/v1/data/cr1000x/24833/Sun/cj"
PRESSURE_HPA = 846.59725  # which is 25 inHg
TIMES = [NOON + 60 * minute for minute in range(3)]


def signals(time):
    levels = {"862": 3700, "500": 3000, "412": 2400, "368": 1900}
    return {name: level + (time - NOON) // 60 % 60 for name, level in levels.items()}


def named(time, prefix="V"):
    return {f"{prefix}{name}": value for name, value in signals(time).items()}


def written(time, pattern="%Y-%m-%dT%H:%M:%S", zone=UTC):
    return datetime.fromtimestamp(time, zone).strftime(pattern)


def block(heading):
    """The table of the manual's block under that heading."""
    section = (ROOT / "docs/guide/loggers.md").read_text().split(f"### {heading}\n")[1]
    return tomllib.loads(re.search(r"```toml\n(.*?)```", section, re.DOTALL)[1])


def config(heading=None):
    """A calibrated PFR at Davos, with the manual's block if one is named."""
    table = block(heading) if heading else {}
    return {
        "stations": {"davos": DAVOS | table.get("stations", {}).get("davos", {})},
        "instruments": {"pfr": table.get("instruments", {}).get("pfr", PLAIN_PFR) | {"calibrations": [CALIBRATION]}},
    }


def ours(times=TIMES, **more):
    return [("aodstream/davos/pfr", json.dumps({"time": time, "signals": signals(time)} | more)) for time in times]


def our_weather(**values):
    return [("aodstream/davos/ancillary", json.dumps({"time": time} | values)) for time in TIMES]


def csijson(times=TIMES, topic=CAMPBELL):
    names = [*named(NOON), "BattV", "BP"]
    head = {"environment": {"serial_no": "24833"}, "fields": [{"name": name, "type": "xsd:float"} for name in names]}
    data = [
        {"time": written(time), "no": number, "vals": [*signals(time).values(), 12.5, PRESSURE_HPA / 10]}
        for number, time in enumerate(times)
    ]
    return [(topic, json.dumps({"head": head, "data": data}))]


def geojson():
    observations = {written(time) + "Z": [*signals(time).values(), 12.5, PRESSURE_HPA / 10] for time in TIMES}
    properties = {"observationNames": [*named(NOON), "BattV", "BP"], "observations": observations}
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [None] * 3}, "properties": properties}
    return [(CAMPBELL.replace("/cj", "/gj"), json.dumps(feature))]


def toa5_rows():
    def row(number, time):
        red, green, blue, violet = signals(time).values()
        return (
            f'"{written(time, "%Y-%m-%d %H:%M:%S")}",{number},{red},{green},{green + 1},{green + 2},{blue},{violet}\r\n'
        )

    return [("davos/sun", row(*each)) for each in enumerate(TIMES)]


def our_bursts():
    def burst(time):
        return {
            name: [value, value + 1, value + 2] if name == "500" else value for name, value in signals(time).items()
        }

    return [("aodstream/davos/pfr", json.dumps({"time": time, "signals": burst(time)})) for time in TIMES]


def line_protocol():
    def line(time):
        fields = ",".join(f"{name}={value:.0f}i" for name, value in named(time).items())
        return f'sun,host=pi,site=Davos\\ Dorf {fields},state="on, tracking" {time:.0f}000000000\n'

    return [("telegraf/pi/sun", line(TIMES[0])), ("telegraf/pi/sun", "".join(map(line, TIMES[1:])))]


def telegraf_json():
    metrics = [{"fields": named(time), "name": "sun", "tags": {"host": "pi"}, "timestamp": int(time)} for time in TIMES]
    other = {"fields": {"usage_idle": 99}, "name": "cpu", "tags": {}, "timestamp": int(NOON)}
    return [("telegraf/pi/sun", json.dumps(each)) for each in (metrics[0], {"metrics": [other, *metrics[1:]]})]


def things_stack():
    def uplink(time):
        gateways = [{"gateway_ids": {"gateway_id": "roof"}, "time": written(time - 9) + "Z", "rssi": -90}]
        message = {"f_port": 1, "decoded_payload": named(time, "v"), "rx_metadata": gateways}
        stamp = written(time) + ".000000321Z"
        return {"end_device_ids": {"device_id": "pfr"}, "received_at": stamp, "uplink_message": message}

    return [("v3/sun@ttn/devices/pfr/up", json.dumps(uplink(time))) for time in TIMES]


def weewx():
    values = {"pressure_inHg": "25.0", "barometer_inHg": "30.1", "outTemp_F": "59.0", "usUnits": "1.0"}
    return [("weather/loop", json.dumps({"dateTime": f"{time:.1f}"} | values)) for time in TIMES]


def tasmota():
    sensors = {"BME280": {"Temperature": 59.0, "Pressure": PRESSURE_HPA}, "PressureUnit": "hPa", "TempUnit": "F"}
    zone = ZoneInfo("Europe/Zurich")
    return [("tele/roof/SENSOR", json.dumps({"Time": written(time, zone=zone)} | sensors)) for time in TIMES]


def esphome():
    return [("roof/sensor/pressure/state", f"{100 * PRESSURE_HPA:.3f}")]


_FROM_CAMPBELL = ours(battery_v=12.5) + our_weather(pressure_hpa=PRESSURE_HPA)
_WEATHER = our_weather(pressure_hpa=PRESSURE_HPA, air_temperature_c=15)
# By sender: the heading of its block, its messages, and the same values in our own.
SENDERS = {
    "CSIJSON": ("Campbell: CSIJSON or GeoJSON", csijson(), _FROM_CAMPBELL),
    "GeoJSON": ("Campbell: CSIJSON or GeoJSON", geojson(), _FROM_CAMPBELL),
    "MQTTPublish": ("Campbell: MQTTPublish", toa5_rows(), our_bursts()),
    "line protocol": ("Telegraf", line_protocol(), ours()),
    "Telegraf's JSON": ("Telegraf", telegraf_json(), ours()),
    "The Things Stack": ("The Things Stack", things_stack(), ours()),
    "WeeWX": ("WeeWX", weewx() + ours(), _WEATHER + ours()),
    "Tasmota": ("Tasmota", tasmota() + ours(), _WEATHER + ours()),
}
