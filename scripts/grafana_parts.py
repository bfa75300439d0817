"""The queries, panels and variables that the dashboards are made of, as Grafana's JSON."""

SOURCE = {"type": "influxdb", "uid": "aodstream"}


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
    present = f'"missing" !~ /{field}/'
    only = f'"clear" = true AND {present}' if clear else present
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


def fixed_colour(colour):
    return {"color": {"mode": "fixed", "fixedColor": colour}}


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
    """It lists what has points in the range shown. Without a time bound, InfluxDB 3 would list only the last day's."""
    where = f" WHERE {chosen(*within)} AND $timeFilter" if within else " WHERE $timeFilter"
    # Heartbeats bear the daemon's time, so a head whose history came late is known only by its observations.
    tables = '"instrument", "observation"' if measurement == "instrument" else f'"{measurement}"'
    return {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": SOURCE,
        "query": f'SHOW TAG VALUES FROM {tables} WITH KEY = "{name}"{where}',
        "refresh": 2,  # whenever the range changes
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
