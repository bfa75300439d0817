"""Sorts messages into days on disk, so that files of any length and order need the memory of a few days."""

import pickle
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from operator import ge
from typing import Any

from aodstream.batch.repeats import report_repeats
from aodstream.config.settings import Config
from aodstream.formats.files.checker import Item
from aodstream.formats.files.report import Report
from aodstream.formats.messages.spectrum import in_narrow_bands
from aodstream.model import limits
from aodstream.model.messages import ANCILLARY, REFERENCE, Ancillary, Aureole, Note, Observation, Reference
from aodstream.model.series import Series, ancillary_series
from aodstream.model.times import DAY_S, period_of

BUFFERED = 20_000  # assumed: so many messages are held in memory before they are written

Key = tuple[str, str, int]  # station, source, and a period or, for a station's own streams, a UTC day


class Spool:
    """An `Archive` of the messages of some files, which it keeps in a temporary file."""

    def __init__(self, config: Config, *, narrow: bool = False, notes: Iterable[Note] = ()) -> None:
        """Begin an empty spool. `notes` is the logbook, in time order. `narrow` also keeps narrow bands."""
        self._notes: dict[str, list[Note]] = defaultdict(list)
        for note in notes:
            self._notes[note.instrument].append(note)
        self._narrow = narrow
        self._longitude = {name: station.longitude for name, station in config.stations.items()}
        self._config = config
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed in __exit__)
        self._offsets: dict[Key, list[int]] = defaultdict(list)
        self._sizes: dict[Key, int] = defaultdict(int)
        self._latest: dict[Key, float] = {}
        self._unordered: set[Key] = set()  # only these days can hold one stamp twice

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, items: Iterable[Item], report: Report) -> None:
        """Add checked messages. Those that repeat a stamp, or exceed a day's limit, go into the report."""
        deque(self.passing(items, report), maxlen=0)

    def passing(self, items: Iterable[Item], report: Report) -> Iterator[Item]:
        """Add messages as `add` does, and yield each one that is kept."""
        buffer: dict[Key, list[Any]] = defaultdict(list)
        for count, item in enumerate(items, 1):
            (station, source, body), message = item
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
            yield item
        self._flush(buffer)
        for key in sorted(self._unordered):
            report_repeats(key[0], key[1], self._load(key), report)
        self._unordered.clear()

    def _flush(self, buffer: dict[Key, list[Any]]) -> None:
        """Append the buffered messages to the file, and note which days have stamps that are out of order."""
        self._file.seek(0, 2)
        for key, messages in buffer.items():
            times = [self._latest.get(key, 0), *(fields[0] for fields in messages)]
            self._latest[key] = times[-1]
            if any(map(ge, times, times[1:])) and "/" not in key[1]:
                self._unordered.add(key)
            self._offsets[key].append(self._file.tell())
            pickle.dump(messages, self._file)
        buffer.clear()

    def _load(self, key: Key) -> Iterator[Any]:
        for offset in self._offsets.get(key, ()):
            self._file.seek(offset)
            yield from pickle.load(self._file)

    def streams(self) -> set[str]:
        """Return the sources that have any message."""
        return {source for _, source, _ in self._offsets}

    def periods(self) -> dict[int, list[str]]:
        """Return, in order, each day and night with the instruments that observed in it."""
        found: dict[int, list[str]] = defaultdict(list)
        for _, source, slot in sorted(self._offsets, key=lambda key: (key[2], key[1])):
            if source in self._config.instruments:
                found[slot].append(source)
        return found

    def observations(self, name: str, period: int) -> list[Observation]:
        """Return an instrument's observations of one day or night."""
        return list(map(Observation._make, self._load((self._config.instruments[name].station, name, period))))

    def narrow_observations(self, name: str, period: int) -> list[Observation]:
        """Return a spectroradiometer's observations of one day, in narrow bands."""
        return list(
            map(Observation._make, self._load((self._config.instruments[name].station, f"{name}/narrow", period)))
        )

    def aureoles(self, name: str, period: int) -> list[Aureole]:
        """Return an instrument's scans of the sky near the Sun on one day."""
        return list(map(Aureole._make, self._load((self._config.instruments[name].station, f"{name}/aureole", period))))

    def _between(self, station: str, source: str, start: float, end: float) -> Iterator[Any]:
        for day in range(int(start // DAY_S), int(end // DAY_S) + 1):
            yield from (fields for fields in self._load((station, source, day)) if start <= fields[0] < end)

    def ancillary(self, station: str, start: float, end: float, earlier_s: float) -> dict[str, Series]:
        """Return a station's ancillary values from `earlier_s` before `start` until `end`."""
        return ancillary_series(map(Ancillary._make, self._between(station, ANCILLARY, start - earlier_s, end)))

    def references(self, station: str, start: float, end: float) -> list[Reference]:
        """Return a station's reference AOD of a stretch of time."""
        return list(map(Reference._make, self._between(station, REFERENCE, start, end)))

    def notes(self, name: str) -> list[Note]:
        """Return an instrument's logbook."""
        return self._notes.get(name, [])
