"""The faults that the detectors found and never took back, from the daemon's history or from a run over files."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from aodstream.alerts.catalogue import is_detected
from aodstream.alerts.lifecycle import Change, Lifecycle
from aodstream.alerts.retirement import OUT_OF_SERVICE
from aodstream.config.instrument import Instrument
from aodstream.config.settings import Config
from aodstream.engine.engine import Engine, Review
from aodstream.formats.files.solar_spectrum import toa_v0
from aodstream.model.faults import Fault
from aodstream.model.times import LATEST_BOUND
from aodstream.store.database import Database
from aodstream.store.days import FIRST
from aodstream.store.ended_faults import EndedFaults
from aodstream.store.records import Records


def _unended(instrument: Instrument, lifecycle: Lifecycle, reviewed: Sequence[Fault]) -> list[Fault]:
    """Return the faults that are still firing, and those whose alerts ended only because the instrument left service.

    `reviewed` are the faults of the latest review. Those of the second kind are given the end of service as their end.
    """
    standing, retired_at = [episode.fault for episode in lifecycle.episodes], instrument.in_service.span[1]
    alerting = {fault.key for fault in standing}
    cut_short = (fault for fault in reviewed if fault.ended is None and fault.key not in alerting and retired_at < inf)
    return standing + [replace(fault, ended=retired_at, ending=OUT_OF_SERVICE) for fault in cut_short]


class RecordingEngine(Engine):
    """An engine that keeps the faults which it announces, as the daemon's store does."""

    def __init__(self, config: Config) -> None:
        super().__init__(config, toa_v0(config))
        self._ended: dict[str, list[Fault]] = defaultdict(list)
        self._latest: dict[str, tuple[Lifecycle, Sequence[Fault]]] = {}  # with the latest review's faults

    def after_announcing(self, lifecycle: Lifecycle, review: Review, changes: list[Change]) -> None:
        """Keep the faults that have ended and were not taken back, and the review as the instrument's latest."""
        self._ended[lifecycle.instrument] += [fault for change in changes for fault in change.past_faults]
        self._latest[lifecycle.instrument] = lifecycle, review.faults

    def faults(self, name: str) -> list[Fault]:
        """Return an instrument's faults so far, ended or standing."""
        latest = self._latest.get(name)
        return self._ended[name] + (_unended(self.config.instruments[name], *latest) if latest else [])


def stored_faults(config: Config, db: Database, name: str) -> list[Fault]:
    """Return all of an instrument's faults that the daemon knows, ended or standing."""
    stream = config.stream(name)
    ended = [entry.fault for entry in EndedFaults(db).around(stream, FIRST, 0, LATEST_BOUND)]
    monitor = Records(db).monitors().get(stream)
    return ended + (_unended(config.instruments[name], monitor.lifecycle, monitor.faults) if monitor else [])


def within(faults: list[Fault], start: float, end: float) -> list[Fault]:
    """Return the detectors' faults that held at some time in a stretch, in the order in which they began."""
    held = (
        candidate
        for candidate in faults
        if candidate.since < end and (candidate.until or candidate.ended or inf) > start
    )
    return sorted(filter(is_detected, held), key=lambda fault: (fault.since, fault.key))
