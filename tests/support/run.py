"""Messages and files through the engine, in this process."""

import time
from dataclasses import dataclass

import numpy as np

from aodstream.batch.api import engine_for
from aodstream.batch.process import process
from aodstream.batch.spool import Spool
from aodstream.config.settings import Config, config_from
from aodstream.formats.files.checker import Item
from aodstream.formats.files.file_set import FileSet
from aodstream.formats.files.recognition import Choice
from aodstream.formats.files.report import Report
from aodstream.formats.messages.bodies import parse
from aodstream.formats.readers.base import Record
from aodstream.model.results import merge


@dataclass
class Run:
    days: list
    alerts: list

    def results(self, instrument=None):
        return merge([day for day in self.days if instrument in (None, day.instrument)])

    def fired(self, *kinds, instrument=None):
        """The alerts as they first fired, without updates."""
        firing = (alert for alert in self.alerts if alert.state == "firing" and not alert.update)
        return [
            alert
            for alert in firing
            if alert.kind in (kinds or [alert.kind]) and instrument in (None, alert.instrument)
        ]


def as_config(config):
    return config if isinstance(config, Config) else config_from(config)


def read(config, *paths, instrument=None, station=None):
    """The files' items, and the report."""
    files = FileSet(as_config(config), Choice(instrument, station), time.time)
    return list(files.read(paths)), files.report


def items(config, messages):
    """From triples of station, source and body."""
    config = as_config(config)
    return (Item(Record(*message), parse(config, *message, np.inf, [])) for message in messages)


def run_items(config, items):
    config, run = as_config(config), Run([], [])
    with Spool(config) as spool:
        spool.add(items, Report())
        for settled in process(engine_for(config), spool):
            run.days += settled.results
            run.alerts += settled.alerts
    return run


def run(config, messages):
    return run_items(config, items(config, messages))


def simulated(station):
    days = range(len(station.weather.kinds))
    return (("simulated", sent.source, sent.body) for day in days for sent in station.day(day))


def simulate(station, **settings):
    """`settings` override the photometer's."""
    config = station.config()
    config["instruments"]["photometer"] = config["instruments"]["photometer"] | settings
    return run(config, simulated(station))


def dimmed(items, config, channels, share, start, end=np.inf):
    """The same items with this share of the light taken from some channels, for a time."""
    (instrument,) = as_config(config).instruments.values()
    factor = np.array([1 - share * (name in channels) for name in instrument.channels])
    for record, message in items:
        if hasattr(message, "signals") and start <= message.time < end:
            signals = np.frombuffer(message.signals).reshape(-1, len(factor)) * factor
            message = message._replace(signals=signals.tobytes())
        yield Item(record, message)
