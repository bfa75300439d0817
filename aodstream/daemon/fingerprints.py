"""Digests of the settings that stored results depend on, to find what a new configuration touches.

A digest covers whole tables of settings, so a new key is covered by itself. The few exceptions are named here.
"""

from collections import defaultdict
from functools import cached_property
from hashlib import blake2b

import numpy as np

from aodstream.config.settings import Config
from aodstream.daemon.scheduler import Scheduler
from aodstream.engine.engine import Engine
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.physics import moon, stars
from aodstream.store.database import Database
from aodstream.store.days import FIRST, LAST, Todo
from aodstream.store.journal import Journal
from aodstream.store.migrations import FORMAT_VERSION
from aodstream.store.rereading import Rereading
from aodstream.version import __version__

_NO_BEARING = {"credit", "feeds", "former_names", "topic"}  # settings that change no result by themselves
# Blocks that bear on some days only. A clock block acts by moving messages, which reading them again shows.
_DATED = {"calibrations", "clock"}


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def of_science(config: Config) -> str:
    """Digest all stations and instruments."""
    return _digest(config.model_dump_json(include={"stations", "instruments"}, exclude_defaults=True))


def of_witnesses(config: Config) -> dict[str, str]:
    """Digest which neighbours each instrument has."""
    return {f"{config.stream(name)}/witnesses": _digest(config.neighbours(name)) for name in config.instruments}


class Fingerprints:
    """The digests of one configuration, by stream and by day."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.config = engine, engine.config
        self._undated: dict[str, str] = {}

    def _of_station(self, station: str) -> str:
        return _digest(self.config.stations[station].model_dump_json(exclude=_NO_BEARING, exclude_defaults=True))

    def _of_undated(self, name: str) -> str:
        """Digest the settings that bear on all of an instrument's days, those of its station's ozone included."""
        if name not in self._undated:
            photometer = self.engine.photometers[name]
            station = photometer.instrument.station
            tables = [
                self.config.instruments[each].model_dump_json(exclude=_NO_BEARING | _DATED, exclude_defaults=True)
                for each in (name, *self.config.measuring_ozone(station))
            ]
            self._undated[name] = _digest(self._of_station(station), tables, photometer.toa_v0)
        return self._undated[name]

    @cached_property
    def _of_serials(self) -> dict[str, str]:
        """Digest each model's serials together, since a line that bears another instrument's serial is refused."""
        serials: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for name, instrument in self.config.instruments.items():
            serials[instrument.model] += [(name, instrument.serial)] if instrument.serial else []
        return {model: _digest(sorted(each)) for model, each in serials.items()}

    def of_streams(self) -> dict[str, str]:
        """Digest, for each stream, all that its messages are read with and its days are settled with."""
        digests: dict[str, str] = {}
        for station in self.config.stations:
            digests |= dict.fromkeys((f"{station}/{ANCILLARY}", f"{station}/{REFERENCE}"), self._of_station(station))
        for name, instrument in self.config.instruments.items():
            dated = instrument.model_dump_json(include=_DATED, exclude_defaults=True)
            digests[self.config.stream(name)] = _digest(
                self._of_undated(name), dated, self._of_serials[instrument.model]
            )
        # A message on a shared topic may be filed under one stream alone, until another's mapping is corrected.
        shared = {stream: self.config.routes.sharing_with(stream) for stream in digests}
        return digests | {
            stream: _digest(digests[stream], [(each.topics, digests[each.stream]) for each in routes])
            for stream, routes in shared.items()
            if routes
        }

    def of_day(self, name: str, period: int) -> str:
        """Digest the settings that bear on one day. An earlier calibration does, since it resets the detectors."""
        photometer, (start, end) = self.engine.photometers[name], self.engine.span(name, period)
        history, blocks = photometer.history, photometer.instrument.calibrations
        moments = np.array([start, *history.times[(history.times > start) & (history.times < end)], end])
        return _digest(
            self._of_undated(name),
            [(setting, part.tolist()) for setting in history.settings for part in history.at(moments, setting)],
            [(time, *block.v0) for block in blocks if (time := block.time.timestamp()) <= end],
            bool(blocks),
        )


def adopt_software(db: Database) -> bool:
    """Record this software as the store's, and return whether other software derived what it holds.

    Call it in a transaction.
    """
    extras = ", ".join(name for name, module in (("the Moon", moon), ("stars", stars)) if module.available())
    software = f"aodstream {__version__}, format {FORMAT_VERSION}, with {extras or 'no extras'}"
    before = db.get("derived_by", software)  # a new store has none
    db.put("derived_by", software)
    if before != software:
        db.put("fingerprints", {})
    return bool(before != software)


def adopt(fingerprints: Fingerprints, db: Database, scheduler: Scheduler, rereading: Rereading) -> bool:
    """Schedule what differs from the configuration that the store last saw, and return whether anything does.

    A stream whose settings have changed is read again. Of one that the store did not know, every day is due as well:
    other software may have derived them, or nobody kept them up to date while it was not configured.
    Call it in a transaction.
    """
    config, stored, streams = fingerprints.config, db.get("fingerprints", {}), fingerprints.of_streams()
    witnesses = of_witnesses(config)
    for stream in rereading.streams - streams.keys():
        rereading.finish(stream)
    for stream, digest in streams.items():
        if stored.get(stream) != digest and Journal(db).latest_time(stream) is not None:
            rereading.begin(stream)
    for name in config.instruments:
        stream = config.stream(name)
        if stream not in stored:
            scheduler.mark(name, FIRST, LAST, Todo.SETTLE)
        elif stored.get(f"{stream}/witnesses") != witnesses[f"{stream}/witnesses"]:
            scheduler.mark(name, FIRST, LAST, Todo.REVIEW)
    science = of_science(config)
    if changed := db.get("science") != science or not stored:
        rereading.retry_quarantine()
    db.put("fingerprints", streams | witnesses)
    db.put("science", science)
    return changed
