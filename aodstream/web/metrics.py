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
_ALERT_LABELS = ("station", "instrument", "kind", "severity")


class _StatusCollector(Collector):
    def __init__(self, status: dict[str, Any]) -> None:
        self.status = status

    def collect(self) -> Iterator[Metric]:
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"aodstream_{name}", meaning, self.status["daemon"][name])
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"aodstream_{name}", meaning, self.status["daemon"][name])
        yield from self._instruments()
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
            if instrument["last_heard"]:
                heard.add_metric(labels, datetime.fromisoformat(instrument["last_heard"]).timestamp())
            if instrument["latest"]:
                aod.add_metric(labels, instrument["latest"]["aod"])
        return heard, aod


def metrics_text(status: dict[str, Any]) -> bytes:
    """`status` is what /api/v1/status gives."""
    return generate_latest(_StatusCollector(status))
