"""Digests of the settings that stored results depend on, to find what a new configuration touches."""

from hashlib import blake2b

import numpy as np

from aodstream.config.settings import Config
from aodstream.daemon.scheduler import Scheduler
from aodstream.engine.engine import Engine
from aodstream.model.messages import ANCILLARY, REFERENCE
from aodstream.physics import moon
from aodstream.store.database import Database
from aodstream.store.days import FIRST, LAST, Days, Todo
from aodstream.store.journal import Journal, Quarantine
from aodstream.store.migrations import FORMAT_VERSION
from aodstream.version import __version__

_NO_BEARING = {"feeds", "former_names"}  # settings that change no result by themselves


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def of_science(config: Config) -> str:
    """Of all stations and instruments."""
    return _digest(config.model_dump_json(include={"stations", "instruments"}, exclude_defaults=True))


def _of_filing(config: Config, name: str) -> str:
    """Of what decides the day that an instrument's message belongs to."""
    instrument = config.instruments[name]
    return _digest(
        instrument.model_dump_json(include={"time_offset_s", "timezone", "date_order", "columns", "model"}),
        config.station_of(name).longitude,
        *instrument.clock,
    )


def _of_settings(engine: Engine, name: str) -> str:
    """All of an instrument's settings but its calibrations, and those that the station's ozone depends on."""
    photometer = engine.photometers[name]
    own = photometer.instrument.model_dump_json(exclude={"calibrations", *_NO_BEARING}, exclude_defaults=True)
    ozone = [_of_filing(engine.config, each) for each in engine.config.measuring_ozone(photometer.instrument.station)]
    station = photometer.station.model_dump_json(exclude=_NO_BEARING, exclude_defaults=True)
    return _digest(own, station, photometer.toa_v0, *ozone)


def of_day(engine: Engine, name: str, period: int, settings: str | None = None) -> str:
    start, end = engine.span(name, period)
    history = engine.photometers[name].history
    moments = np.array([start, *history.times[(history.times > start) & (history.times < end)], end])
    return _digest(
        settings or _of_settings(engine, name),
        [part.tolist() for setting in history.settings for part in history.at(moments, setting)],
    )


def adopt_software(engine: Engine, db: Database, scheduler: Scheduler) -> bool:
    """Schedule everything if other software derived it. Returns whether that was so. Runs in a transaction."""
    software = f"aodstream {__version__}, format {FORMAT_VERSION}, {'with' if moon.available() else 'without'} the Moon"
    before = db.get("derived_by")
    if before == software:
        return False
    db.put("derived_by", software)
    if before is None:  # a new store
        return False
    for name in engine.config.instruments:
        scheduler.mark(name, FIRST, LAST, Todo.SETTLE)
    Quarantine(db).retry()
    return True


def adopt(engine: Engine, db: Database, scheduler: Scheduler) -> None:
    """Schedule what differs from the configuration that the store last saw. Runs in a transaction."""
    config, journal, days = engine.config, Journal(db), Days(db)
    if db.get("science") == (science := _digest(of_science(config), [p.toa_v0 for p in engine.photometers.values()])):
        return
    known: dict[str, list[str]] = db.get("fingerprints", {})

    def changed(stream: str, filing: str, whole: str) -> tuple[bool, bool]:
        before, known[stream] = known.get(stream, [filing, whole]), [filing, whole]
        if before[0] != filing:
            journal.unfile(stream)
        return before[0] != filing, before[1] != whole

    for station, place in config.stations.items():
        for source in (ANCILLARY, REFERENCE):
            changed(f"{station}/{source}", place.timezone, "")
    for name, instrument in config.instruments.items():
        stream, settings = config.stream(name), _of_settings(engine, name)
        calibrations = instrument.model_dump_json(include={"calibrations"}, exclude_defaults=True)
        refiled, different = changed(stream, _of_filing(config, name), _digest(settings, calibrations))
        if refiled:
            scheduler.mark(name, FIRST, LAST, Todo.SETTLE, wait=True)
        if changed(f"{stream}/witnesses", "", _digest(sorted(config.neighbours(name))))[1]:
            scheduler.mark(name, FIRST, LAST, Todo.REVIEW)
        for period, fingerprint in days.fingerprints(stream) if different or refiled else ():
            if refiled:
                days.update(stream, period, size=0)
            elif fingerprint != of_day(engine, name, period, settings):
                scheduler.mark(name, period, period, Todo.SETTLE)
    Quarantine(db).retry()
    db.put("fingerprints", known)
    db.put("science", science)
