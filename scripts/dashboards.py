"""Write Grafana's four dashboards to grafana/dashboards, or another folder: python scripts/dashboards.py [FOLDER]."""

import json
import sys
from pathlib import Path

from grafana_parts import (
    BARS,
    CHOSEN_INSTRUMENT,
    LINES,
    Json,
    alerts,
    chosen,
    dashboard,
    fixed_colour,
    graph,
    observed,
    override,
    panel,
    query,
    table,
    variable,
)

REJECTED_UP_TO = 1.5  # assumed: a rejected AOD above this is not drawn, so that cloud does not set the scale
BAND_SIGMAS = 2  # assumed: the half-width of the response's band, in standard deviations
LEVELS = {0: ("ok", "green"), 1: ("waiting", "blue"), 2: ("warning", "orange"), 3: ("critical", "red")}


ONE_INSTRUMENT = [variable("station", "instrument"), variable("instrument", "instrument", "station")]
ALERTS = [alerts("firing", "red"), alerts("resolved", "green")]


def live() -> Json:
    """Return the dashboard of one instrument's last 24 hours: AOD, its by-products, the gases and the signals."""

    def aod(condition: str, alias: str) -> Json:
        return query(
            f'SELECT mean("aod") FROM "aod" WHERE {CHOSEN_INSTRUMENT} AND {condition} AND $timeFilter '
            'GROUP BY time($__interval), "channel" fill(none)',
            alias,
        )

    signal = query(
        f'SELECT mean("signal") FROM "aod" WHERE {CHOSEN_INSTRUMENT} AND "flags" !~ /withdrawn/ AND $timeFilter '
        'GROUP BY time($__interval), "channel" fill(none)',
        "$tag_channel",
    )
    grey = fixed_colour("#80808080") | {
        "custom.pointSize": 3,
        "custom.hideFrom": {"legend": True, "tooltip": False, "viz": False},
    }

    def gas(name: str, label: str) -> Json:
        age = {"unit": "suffix: h", "custom.axisPlacement": "right", "custom.pointSize": 2}
        return graph(
            label,
            "The column that was used. One without an age is the station's fallback or a climatology.",
            (12, 7),
            [observed(f"{name}_du", label, clear=False), observed(f"{name}_age_h", "age", clear=False)],
            unit="suffix: DU",
            overrides=[override("byFrameRefID", "B", age)],
        )

    panels = [
        graph(
            "Aerosol optical depth",
            f"Valid values by channel. Rejected ones are grey, and left out above {REJECTED_UP_TO} to keep the scale.",
            (24, 12),
            [
                aod('"valid" = true', "$tag_channel"),
                aod(f'"valid" = false AND "aod" < {REJECTED_UP_TO}', "$tag_channel rejected"),
            ],
            overrides=[override("byFrameRefID", "B", grey)],
        ),
        graph(
            "Ångström exponent",
            "Near 2 for smoke and pollution, near 0 for dust and sea salt.",
            (8, 8),
            [observed("angstrom_440_870", "440 to 870 nm")],
        ),
        graph("Water vapour", "Precipitable water.", (8, 8), [observed("water_cm", "water")], unit="suffix: cm"),
        graph(
            "Fine and coarse mode",
            "AOD at 500 nm.",
            (8, 8),
            [observed("fine_aod500", "fine"), observed("coarse_aod500", "coarse")],
        ),
        gas("ozone", "Ozone"),
        gas("no2", "NO₂"),
        graph("Signal", "In the instrument's unit, with or without a calibration.", (24, 9), [signal], unit="short"),
    ]
    return dashboard("live", "24h", "1m", ONE_INSTRUMENT, panels, ALERTS)


def aerosol() -> Json:
    """Return the dashboard of one instrument's daily means and counts over a year."""

    def daily(field: str) -> list[Json]:
        """Query one field of the valid daily means. A withdrawn mean keeps its old fields, but is not valid."""
        text = f'SELECT "{field}" FROM "daily_mean" WHERE {CHOSEN_INSTRUMENT} AND "valid" = true AND $timeFilter'
        return [query(f'{text} GROUP BY "channel"', "$tag_channel")]

    fates = query(
        f'SELECT "valid", "faulty", "observations" - "valid" - "faulty" AS "other" '
        f'FROM "day" WHERE {CHOSEN_INSTRUMENT} AND $timeFilter',
        "$col",
    )
    colours = {"valid": "blue", "faulty": "red", "other": "#80808080"}
    panels = [
        graph("Daily mean AOD", "Of the valid values. A day needs three.", (24, 12), daily("aod")),
        graph("Spread within the day", "The standard deviation of the valid values.", (12, 8), daily("std")),
        graph(
            "Observations per day",
            "The faulty have no valid channel, and a flag obstructed, drifted, faulty, wrong_time, saturated or "
            "logbook. The others are cloudy, too low in the sky or uncalibrated.",
            (12, 8),
            [fates],
            style=BARS,
            overrides=[override("byName", name, fixed_colour(colour)) for name, colour in colours.items()],
        ),
    ]
    return dashboard("aerosol", "1y", "1h", ONE_INSTRUMENT, panels, ALERTS)


def not_withdrawn(measurement: str, fields: list[str], condition: str) -> str:
    """Return a FROM clause that leaves out withdrawn points.

    The test stands outside a subquery, because only there does it pass a point that has no field `withdrawn`.
    """
    names = ", ".join(f'"{name}"' for name in (*fields, "withdrawn"))
    inner = f'SELECT {names} FROM "{measurement}" WHERE {condition} AND $timeFilter GROUP BY "channel"'
    return f'FROM ({inner}) WHERE "withdrawn" != true'


def estimate() -> Json:
    """Return the panel of one channel's estimated response, with its band of uncertainty.

    Each channel has its own panel, so that the band's edges have fixed names by which Grafana can fill between them.
    """
    band = f'{BAND_SIGMAS} * "uncertainty_pct"'
    combined = f"""{CHOSEN_INSTRUMENT} AND {chosen("channel")} AND "witness" = 'combined'"""
    text = (
        f'SELECT "change_pct" AS "estimate", "change_pct" + {band} AS "upper", "change_pct" - {band} AS "lower" '
        + not_withdrawn("response", ["change_pct", "uncertainty_pct"], combined)
    )
    edge = {"custom.lineWidth": 0, "custom.showPoints": "never"}
    return graph(
        "Response of $channel",
        f"From all the evidence so far, with a band of {BAND_SIGMAS} standard deviations. Below zero is a loss.",
        (24, 7),
        [query(text, "$col")],
        unit="percent",
        style=LINES,
        overrides=[
            override("byFrameRefID", "A", fixed_colour("blue")),
            override("byName", "upper", edge | {"custom.fillBelowTo": "lower", "custom.fillOpacity": 20}),
            override("byName", "lower", edge),
        ],
    )


def health() -> Json:
    """Return the dashboard of one instrument's response, Langley fits, readings and flags, and the daemon's queues."""

    def reading(field: str, title: str, description: str, unit: str) -> Json:
        return graph(title, description, (8, 7), [observed(field, title, clear=False)], unit=unit)

    def langley(field: str, title: str, description: str, unit: str) -> Json:
        text = f'SELECT "{field}" {not_withdrawn("langley", [field], CHOSEN_INSTRUMENT)} GROUP BY "channel"'
        return graph(title, description, (12, 8), [query(text, "$tag_channel")], unit=unit)

    def queues(title: str, description: str, *fields: str) -> Json:
        columns = ", ".join(f'max("{field}") AS "{field}"' for field in fields)
        text = f'SELECT {columns} FROM "daemon" WHERE "client" <> \'probe\' AND $timeFilter '
        text += 'GROUP BY time($__interval), "client" fill(null)'
        style = {"drawStyle": "line", "axisSoftMin": 0}
        return graph(title, description, (12, 7), [query(text, "$col ($tag_client)")], style=style) | {"interval": "1m"}

    of_witness = not_withdrawn("response", ["change_pct"], f"{CHOSEN_INSTRUMENT} AND {chosen('witness')}")
    response = graph(
        "Response against: $witness",
        "The change of each channel's response, as this witness sees it. Below zero, light is being lost.",
        (24, 8),
        [query(f'SELECT "change_pct" {of_witness} GROUP BY "channel"', "$tag_channel")],
        unit="percent",
        style=LINES,
    )
    totals = {"custom.drawStyle": "line", "custom.fillOpacity": 0, "custom.stacking": {"mode": "none", "group": "A"}}
    unused = {"custom.hideFrom": {"legend": True, "tooltip": True, "viz": True}}
    panels = [
        estimate() | {"repeat": "channel", "repeatDirection": "h", "maxPerRow": 3},
        response | {"repeat": "witness", "repeatDirection": "h", "maxPerRow": 2},
        langley("change_pct", "Langley against the calibration", "One point for each good half day.", "percent"),
        langley("v0", "Langley V0", "The signal at the top of the atmosphere, at 1 AU.", "short"),
        reading("temperature_c", "Head temperature", "Where the instrument sends it.", "celsius"),
        reading("battery_v", "Battery", "Where the instrument sends it.", "volt"),
        reading(
            "clock_error_s", "Clock difference", "How far the instrument's clock was ahead of its computer's.", "s"
        ),
        graph(
            "Flags per day",
            "An observation can have several flags, so the bars can pass the line of all observations.",
            (24, 9),
            [query(f'SELECT * FROM "day" WHERE {CHOSEN_INSTRUMENT} AND $timeFilter GROUP BY *', "$col")],
            style=BARS,
            overrides=[
                override("byRegexp", "/^(observations|clear)$/", totals),
                override("byValue", {"reducer": "allIsZero", "op": "gte", "value": 0}, unused),
            ],
        ),
        queues(
            "Backlog",
            "For all stations: messages to be read, days to be settled, and batches for InfluxDB. A gap is an outage.",
            "backlog",
            "days_waiting",
            "outbox",
        ),
        queues(
            "Set aside",
            "For all stations: messages that could not be read, and lines that InfluxDB refused.",
            "quarantine",
            "rejected_lines",
        ),
    ]
    channel, witness = (
        variable(name, "response", "station", "instrument", several=True) for name in ("channel", "witness")
    )
    witness["regex"] = "/^(?!combined$).*/"  # which has panels of its own
    return dashboard("health", "30d", "15m", [*ONE_INSTRUMENT, channel, witness], panels, ALERTS)


def network() -> Json:
    """Return the dashboard that shows every instrument's state on a map and in a table."""

    def newest(*fields: str) -> str:
        """Query each instrument's last heartbeat. With a single last(), all the fields come from that one point."""
        columns = ", ".join(f'"{field}"' for field in fields)
        return (
            f'SELECT last("level") AS "level", {columns} FROM "instrument" WHERE {CHOSEN_INSTRUMENT} AND $timeFilter '
            'GROUP BY "station", "instrument"'
        )

    states = {
        "color": {"mode": "thresholds"},
        "thresholds": {
            "mode": "absolute",
            "steps": [{"value": level or None, "color": colour} for level, (_, colour) in LEVELS.items()],
        },
        "mappings": [{"type": "value", "options": {str(level): {"text": text} for level, (text, _) in LEVELS.items()}}],
    }
    markers = {
        "type": "markers",
        "name": "Instruments",
        "tooltip": True,
        "location": {"mode": "coords", "latitude": "latitude", "longitude": "longitude"},
        "config": {"showLegend": False, "style": {"color": {"field": "level"}, "size": {"fixed": 8}, "opacity": 0.8}},
    }
    view = {
        "basemap": {"type": "default", "name": "Map"},
        "layers": [markers],
        "view": {"id": "fit", "allLayers": True, "padding": 20, "zoom": 8},
        "controls": {"showZoom": True, "showAttribution": True},
        "tooltip": {"mode": "details"},
    }
    choice = "var-station=${__data.fields.station}&var-instrument=${__data.fields.instrument}"
    links = [
        {"title": name.capitalize(), "url": f"/d/aodstream-{name}?{choice}"} for name in ("live", "aerosol", "health")
    ]
    panels = [
        panel(
            "geomap",
            "Map",
            "Green is well, blue not yet heard, orange a warning and red critical.",
            (24, 12),
            [query(newest("latitude", "longitude", "alerts", "aod"))],
            view,
            {},
            [override("byName", "level", states)],
        ),
        table(
            "Instruments",
            "As of each daemon's last heartbeat. The AOD is the newest valid one, from the channel nearest 500 nm.",
            (24, 12),
            newest("model", "alerts", "aod", "silent_s"),
            "level",
            [
                override("byName", "level", states | {"custom.cellOptions": {"type": "color-background"}}),
                override("byName", "instrument", {"links": links}),
                override("byName", "aod", {"displayName": "AOD", "decimals": 3}),
                override("byName", "silent_s", {"displayName": "silent for", "unit": "s"}),
            ],
        ),
    ]
    # Spelt out, "All" would be a pattern of thousands of names.
    variables = [
        variable("station", "instrument", several=True) | {"allValue": ".*"},
        variable("instrument", "instrument", "station", several=True) | {"allValue": ".*"},
    ]
    return dashboard("network", "1h", "1m", variables, panels)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "grafana" / "dashboards"
    for build in (live, aerosol, health, network):
        text = json.dumps(build(), indent=2, ensure_ascii=False)
        (folder / f"{build.__name__}.json").write_text(text + "\n", encoding="utf-8")
