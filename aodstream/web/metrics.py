"""/metrics: the daemon's status in Prometheus's text format."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_GAUGES = {
    "connected": "1 while subscribed to the broker",
    "backlog": "Journalled messages that have no result yet",
    "days_waiting": "Closed days that are not yet settled",
    "outbox": "Batches waiting for InfluxDB",
    "notifications": "Notifications waiting to be delivered",
    "quarantine": "Messages in quarantine",
}
_COUNTERS = {"received": "Distinct messages journalled", "rejected_lines": "Lines that InfluxDB refused"}
_INSTRUMENT_LABELS = ("station", "instrument")
_STATES = ("critical", "warning", "uncalibrated", "ok", "waiting", "out of service")
_ALERT_LABELS = ("station", "instrument", "kind", "severity")


class _StatusCollector(Collector):
    """Turns one reply of /api/v1/status into Prometheus's metrics."""

    def __init__(self, status: dict[str, Any]) -> None:
        self.status = status

    def collect(self) -> Iterator[Metric]:
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"aodstream_{name}", meaning, self.status["daemon"][name])
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"aodstream_{name}", meaning, self.status["daemon"][name])
        yield from self._instruments()
        yield from self._states()
        firing = GaugeMetricFamily("aodstream_alert_firing", "1 for each alert that is firing", labels=_ALERT_LABELS)
        for alert in self.status["alerts"]:
            firing.add_metric([alert[label] for label in _ALERT_LABELS], 1)
        yield firing

    def _instruments(self) -> tuple[Metric, Metric]:
        heard = GaugeMetricFamily(
            "aodstream_last_heard_timestamp_seconds",
            "When the instrument's last message arrived",
            labels=_INSTRUMENT_LABELS,
        )
        aod = GaugeMetricFamily(
            "aodstream_aod", "The newest valid AOD of the channel nearest 500 nm", labels=_INSTRUMENT_LABELS
        )
        for instrument in self.status["instruments"]:
            labels = instrument["station"], instrument["name"]
            if instrument["state"] == "out of service":  # an alert rule on its last message's age would never end
                continue
            if instrument["last_heard"]:
                heard.add_metric(labels, datetime.fromisoformat(instrument["last_heard"]).timestamp())
            if instrument["latest"]:
                aod.add_metric(labels, instrument["latest"]["aod"])
        return heard, aod

    def _states(self) -> tuple[Metric, Metric]:
        state = GaugeMetricFamily(
            "aodstream_instrument_state",
            "1 for the state that the instrument is in, and 0 for the others",
            labels=(*_INSTRUMENT_LABELS, "state"),
        )
        suspected = GaugeMetricFamily(
            "aodstream_suspected_change_percent",
            "A channel's change of response, while it is past the drift limit and no alert fires",
            labels=(*_INSTRUMENT_LABELS, "channel"),
        )
        for instrument in self.status["instruments"]:
            labels = instrument["station"], instrument["name"]
            for name in _STATES:
                state.add_metric((*labels, name), instrument["state"] == name)
            for each in instrument["suspected"]:
                suspected.add_metric((*labels, each["channel"]), each["change_pct"])
        return state, suspected


def metrics_text(status: dict[str, Any]) -> bytes:
    """Return the body of /metrics, from the `status` that /api/v1/status gives."""
    return generate_latest(_StatusCollector(status))
