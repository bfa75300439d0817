"""Writes grafana/dashboards/*.json: `python scripts/dashboards.py [FOLDER]`."""

import json
import sys
from pathlib import Path

SOURCE = {"type": "influxdb", "uid": "aodstream"}
REJECTED_UP_TO = 1.5
LEVELS = {0: ("ok", "green"), 1: ("waiting", "blue"), 2: ("warning", "orange"), 3: ("critical", "red")}


def chosen(*variables):
    """Grafana's regex format escapes the value, so that no name can end the pattern or match another."""
    return " AND ".join(f'"{name}" =~ /^${{{name}:regex}}$/' for name in variables)


OWN = chosen("station", "instrument")


def query(text, alias=None):
    """Series named by `alias`, or without one a table."""
    form = {"resultFormat": "time_series", "alias": alias} if alias else {"resultFormat": "table"}
    return {"datasource": SOURCE, "rawQuery": True, "query": text} | form


def observed(field, alias, *, clear=True):
    """InfluxDB cannot erase a field, so a revised point names those that no longer hold in `missing`."""
    only = '"clear" = true AND ' * clear + f'"missing" !~ /{field}/'
    return query(
        f'SELECT mean("{field}") FROM "observation" WHERE {OWN} AND {only} AND $timeFilter '
        "GROUP BY time($__interval) fill(none)",
        alias,
    )


def override(matcher, options, properties):
    return {
        "matcher": {"id": matcher, "options": options},
        "properties": [{"id": key, "value": value} for key, value in properties.items()],
    }


def panel(kind, title, description, size, queries, options, defaults, overrides=()):
    return {
        "type": kind,
        "title": title,
        "description": description,
        "gridPos": dict(zip("wh", size, strict=True)),
        "datasource": SOURCE,
        "targets": [{"refId": chr(ord("A") + number)} | each for number, each in enumerate(queries)],
        "options": options,
        "fieldConfig": {"defaults": defaults, "overrides": list(overrides)},
    }


POINTS = {"drawStyle": "points", "pointSize": 4}
LINES = {"drawStyle": "line", "showPoints": "always", "pointSize": 5}
BARS = {"drawStyle": "bars", "fillOpacity": 80, "stacking": {"mode": "normal", "group": "A"}}


def graph(title, description, size, queries, *, unit="none", style=POINTS, overrides=()):
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "none"},
    }
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": style}
    return panel("timeseries", title, description, size, queries, options, defaults, overrides)


def table(title, description, size, text, sort_by, overrides=()):
    options = {"showHeader": True, "frameIndex": 0, "sortBy": [{"displayName": sort_by, "desc": True}]}
    custom = {"align": "auto", "cellOptions": {"type": "auto"}, "inspect": True, "filterable": True}
    return panel("table", title, description, size, [query(text)], options, {"custom": custom}, overrides)


def variable(name, measurement, *within, several=False):
    where = f" WHERE {chosen(*within)}" if within else ""
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": SOURCE,
        "query": f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{name}"{where}',
        "refresh": 1,
        "sort": 1,
        "multi": several,
        "includeAll": several,
    } | ({"current": {"text": "All", "value": "$__all"}} if several else {})


def alerts(state, colour):
    return {
        "name": f"Alerts {state}",
        "datasource": SOURCE,
        "enable": True,
        "iconColor": colour,
        "target": {
            "refId": "Anno",
            "fromAnnotations": True,
            "rawQuery": True,
            "query": f'SELECT "summary", "kind", "severity" FROM "alert" '
            f"WHERE {OWN} AND \"state\" = '{state}' AND $timeFilter",
            "textColumn": "summary",
            "tagsColumn": "kind,severity",
        },
    }


def dashboard(name, span, refresh, variables, panels, annotations=()):
    """Panels fill the 24 columns from left to right."""
    placed, x, y = [], 0, 0
    for number, each in enumerate(panels, 1):
        size = each["gridPos"]
        placed.append({"id": number} | each | {"gridPos": size | {"x": x, "y": y}})
        x, y = (x + size["w"], y) if x + size["w"] < 24 else (0, y + size["h"])
    others = {"type": "dashboards", "title": "aodstream", "tags": ["aodstream"], "icon": "", "tooltip": ""}
    return {
        "uid": f"aodstream-{name}",
        "title": name.capitalize(),
        "tags": ["aodstream"],
        "schemaVersion": 41,
        "timezone": "utc",
        "time": {"from": f"now-{span}", "to": "now"},
        "refresh": refresh,
        "graphTooltip": 1,
        "links": [
            others | {"asDropdown": False, "includeVars": name != "network", "keepTime": False, "targetBlank": False}
        ],
        "templating": {"list": variables},
        "annotations": {"list": list(annotations)},
        "panels": placed,
    }


ONE_INSTRUMENT = [variable("station", "instrument"), variable("instrument", "instrument", "station")]
ALERTS = [alerts("firing", "red"), alerts("resolved", "green")]


def live():
    def aod(condition, alias):
        return query(
            f'SELECT mean("aod") FROM "aod" WHERE {OWN} AND {condition} AND $timeFilter '
            'GROUP BY time($__interval), "channel" fill(none)',
            alias,
        )

    grey = {
        "color": {"mode": "fixed", "fixedColor": "#80808080"},
        "custom.pointSize": 3,
        "custom.hideFrom": {"legend": True, "tooltip": False, "viz": False},
    }

    def gas(name, label):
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
    ]
    return dashboard("live", "24h", "1m", ONE_INSTRUMENT, panels, ALERTS)


def health():
    def langley(field, title, description, unit):
        text = f'SELECT "{field}" FROM "langley" WHERE {OWN} AND $timeFilter GROUP BY "channel"'
        return graph(title, description, (12, 8), [query(text, "$tag_channel")], unit=unit)

    def queues(title, description, *fields):
        columns = ", ".join(f'max("{field}") AS "{field}"' for field in fields)
        text = f'SELECT {columns} FROM "daemon" WHERE "client" <> \'probe\' AND $timeFilter '
        text += 'GROUP BY time($__interval), "client" fill(null)'
        style = {"drawStyle": "line", "axisSoftMin": 0}
        return graph(title, description, (12, 7), [query(text, "$col ($tag_client)")], style=style) | {"interval": "1m"}

    response = graph(
        "Response against: $witness",
        "The change of each channel's response, as this witness sees it. Below zero, light is being lost.",
        (24, 8),
        [
            query(
                f'SELECT "change_pct" FROM "response" WHERE {OWN} AND {chosen("witness")} AND $timeFilter '
                'GROUP BY "channel"',
                "$tag_channel",
            )
        ],
        unit="percent",
        style=LINES,
    )
    totals = {"custom.drawStyle": "line", "custom.fillOpacity": 0, "custom.stacking": {"mode": "none", "group": "A"}}
    unused = {"custom.hideFrom": {"legend": True, "tooltip": True, "viz": True}}
    panels = [
        response | {"repeat": "witness", "repeatDirection": "h", "maxPerRow": 2},
        langley("change_pct", "Langley against the calibration", "One point for each good half day.", "percent"),
        langley("v0", "Langley V0", "The signal at the top of the atmosphere, at 1 AU.", "short"),
        graph(
            "Flags per day",
            "An observation can have several flags, so the bars can pass the line of all observations.",
            (24, 9),
            [query(f'SELECT * FROM "day" WHERE {OWN} AND $timeFilter GROUP BY *', "$col")],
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
    witness = variable("witness", "response", "station", "instrument", several=True)
    return dashboard("health", "30d", "15m", [*ONE_INSTRUMENT, witness], panels, ALERTS)


def network():
    def newest(*fields):
        """Beside a single selector, the other fields and the time come from the same point."""
        columns = ", ".join(f'"{field}"' for field in fields)
        return (
            f'SELECT last("level") AS "level", {columns} FROM "instrument" WHERE {OWN} AND $timeFilter '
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
    links = [{"title": name.capitalize(), "url": f"/d/aodstream-{name}?{choice}"} for name in ("live", "health")]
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
    for build in (live, health, network):
        text = json.dumps(build(), indent=2, ensure_ascii=False)
        (folder / f"{build.__name__}.json").write_text(text + "\n", encoding="utf-8")
