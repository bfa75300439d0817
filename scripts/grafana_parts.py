"""The queries, panels and variables that the dashboards are made of, as Grafana's JSON."""

from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]
Size = tuple[int, int]  # a panel's width and height, in cells of Grafana's grid

GRID_COLUMNS = 24  # the width of every Grafana dashboard
SOURCE = {"type": "influxdb", "uid": "aodstream"}


def chosen(*variables: str) -> str:
    """Return the InfluxQL condition that each of these tags has the value chosen on the dashboard.

    Grafana's regex format escapes the value, so that no name can end the pattern or match another.
    """
    return " AND ".join(f'"{name}" =~ /^${{{name}:regex}}$/' for name in variables)


CHOSEN_INSTRUMENT = chosen("station", "instrument")


def query(text: str, alias: str | None = None) -> Json:
    """Return a query for time series that are named by `alias`, or for a table if there is no alias."""
    form = {"resultFormat": "time_series", "alias": alias} if alias else {"resultFormat": "table"}
    return {"datasource": SOURCE, "rawQuery": True, "query": text} | form


def observed(field: str, alias: str, *, clear: bool = True) -> Json:
    """Return a query for one field of the observations, by default of the cloud-free ones only.

    InfluxDB cannot erase a field, so a revised point names in `missing` the fields that no longer hold.
    """
    present = f'"missing" !~ /{field}/'
    only = f'"clear" = true AND {present}' if clear else present
    return query(
        f'SELECT mean("{field}") FROM "observation" WHERE {CHOSEN_INSTRUMENT} AND {only} AND $timeFilter '
        "GROUP BY time($__interval) fill(none)",
        alias,
    )


def override(matcher: str, options: str | Json, properties: Json) -> Json:
    """Return the rule that gives these properties to the series that a matcher selects."""
    return {
        "matcher": {"id": matcher, "options": options},
        "properties": [{"id": key, "value": value} for key, value in properties.items()],
    }


def fixed_colour(colour: str) -> Json:
    """Return the property that draws a series in one colour."""
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def panel(
    kind: str,
    title: str,
    description: str,
    size: Size,
    queries: Sequence[Json],
    options: Json,
    defaults: Json,
    overrides: Sequence[Json] = (),
) -> Json:
    """Return a panel of any kind. Its queries are named A, B and so on, and `dashboard` gives it its position."""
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


def graph(
    title: str,
    description: str,
    size: Size,
    queries: Sequence[Json],
    *,
    unit: str = "none",
    style: Json = POINTS,
    overrides: Sequence[Json] = (),
) -> Json:
    """Return a panel that plots its queries against time."""
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "none"},
    }
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": style}
    return panel("timeseries", title, description, size, queries, options, defaults, overrides)


def table(title: str, description: str, size: Size, text: str, sort_by: str, overrides: Sequence[Json] = ()) -> Json:
    """Return a panel that lists the rows of the query `text`, in descending order of the column `sort_by`."""
    options = {"showHeader": True, "frameIndex": 0, "sortBy": [{"displayName": sort_by, "desc": True}]}
    custom = {"align": "auto", "cellOptions": {"type": "auto"}, "inspect": True, "filterable": True}
    return panel("table", title, description, size, [query(text)], options, {"custom": custom}, overrides)


def variable(name: str, measurement: str, *within: str, several: bool = False) -> Json:
    """Return a menu of the values that the tag `name` has in the time range shown, given the menus `within`.

    Without a bound on the time, InfluxDB 3 would list only the last day's values.
    """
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


def alerts(state: str, colour: str) -> Json:
    """Return the annotation that marks, on each graph, the times at which an alert entered this state."""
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
            f"WHERE {CHOSEN_INSTRUMENT} AND \"state\" = '{state}' AND $timeFilter",
            "textColumn": "summary",
            "tagsColumn": "kind,severity",
        },
    }


def dashboard(
    name: str, span: str, refresh: str, variables: list[Json], panels: Sequence[Json], annotations: Sequence[Json] = ()
) -> Json:
    """Return a dashboard that shows the last `span` of time. The panels fill its rows from left to right."""
    placed, x, y = [], 0, 0
    for number, unplaced in enumerate(panels, 1):
        size = unplaced["gridPos"]
        placed.append({"id": number} | unplaced | {"gridPos": size | {"x": x, "y": y}})
        x, y = (x + size["w"], y) if x + size["w"] < GRID_COLUMNS else (0, y + size["h"])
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
