"""Sorts messages into days on disk, so that files of any length and order need the memory of a few days."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from aodstream.config.settings import Config
from aodstream.formats.files import Item, Report
from aodstream.formats.messages import in_narrow_bands
from aodstream.model import limits
from aodstream.model.messages import ANCILLARY, REFERENCE, Ancillary, Aureole, Note, Observation, Reference
from aodstream.model.series import Series, ancillary_series
from aodstream.model.times import DAY_S, period_of

BUFFERED = 20_000

Key = tuple[str, str, int]  # station, source, and a period or, for a station's own streams, a UTC day


class Spool:
    def __init__(self, config: Config, *, narrow: bool = False) -> None:
        """If `narrow`, spectra are also kept in narrow bands."""
        self._narrow = narrow
        self._longitude = {name: station.longitude for name, station in config.stations.items()}
        self._config = config
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed in __exit__)
        self._offsets: dict[Key, list[int]] = defaultdict(list)
        self._sizes: dict[Key, int] = defaultdict(int)

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, items: Iterable[Item], report: Report) -> None:
        buffer: dict[Key, list[Any]] = defaultdict(list)
        for count, ((station, source, body), message) in enumerate(items, 1):
            if type(message) is Observation:
                slot = period_of(message.time, self._longitude[station], message.body)
                if self._narrow and (resolved := in_narrow_bands(message, body)):
                    buffer[station, f"{source}/narrow", slot].append(tuple(resolved))
                if message.aureole:
                    buffer[station, f"{source}/aureole", slot].append(tuple(message.aureole))
            elif type(message) is Aureole:
                source, slot = f"{source}/aureole", period_of(message.time, self._longitude[station])
            else:
                slot = int(message.time // DAY_S)
            key = station, source, slot
            self._sizes[key] += 1
            if self._sizes[key] > limits.OBSERVATIONS_PER_DAY:
                report.skip(source, f"past the limit of {limits.OBSERVATIONS_PER_DAY} messages a day")
                continue
            buffer[key].append(tuple(message))
            if count % BUFFERED == 0:
                self._flush(buffer)
        self._flush(buffer)

    def _flush(self, buffer: dict[Key, list[Any]]) -> None:
        self._file.seek(0, 2)
        for key, messages in buffer.items():
            self._offsets[key].append(self._file.tell())
            pickle.dump(messages, self._file)
        buffer.clear()

    def _load(self, key: Key) -> Iterator[Any]:
        for offset in self._offsets.get(key, ()):
            self._file.seek(offset)
            yield from pickle.load(self._file)

    def periods(self) -> dict[int, list[str]]:
        found: dict[int, list[str]] = defaultdict(list)
        for _, source, slot in sorted(self._offsets, key=lambda key: (key[2], key[1])):
            if source in self._config.instruments:
                found[slot].append(source)
        return found

    def observations(self, name: str, period: int) -> list[Observation]:
        return list(map(Observation._make, self._load((self._config.instruments[name].station, name, period))))

    def narrow_observations(self, name: str, period: int) -> list[Observation]:
        return list(
            map(Observation._make, self._load((self._config.instruments[name].station, f"{name}/narrow", period)))
        )

    def aureoles(self, name: str, period: int) -> list[Aureole]:
        return list(map(Aureole._make, self._load((self._config.instruments[name].station, f"{name}/aureole", period))))

    def _between(self, station: str, source: str, start: float, end: float) -> Iterator[Any]:
        for day in range(int(start // DAY_S), int(end // DAY_S) + 1):
            yield from (fields for fields in self._load((station, source, day)) if start <= fields[0] < end)

    def ancillary(self, station: str, start: float, end: float) -> dict[str, Series]:
        return ancillary_series(map(Ancillary._make, self._between(station, ANCILLARY, start, end)))

    def references(self, station: str, start: float, end: float) -> list[Reference]:
        return list(map(Reference._make, self._between(station, REFERENCE, start, end)))

    def notes(self, name: str) -> list[Note]:
        return []  # the logbook belongs to the daemon's state
