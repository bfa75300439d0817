"""The global attributes in which a netCDF export says how it was made."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from aodstream.config.settings import Config
from aodstream.engine.archive import Archive
from aodstream.formats.exports import discovery
from aodstream.formats.exports.configuration import configuration_toml, instruments_behind, screens_toml
from aodstream.formats.exports.record import WITHHELD, Record
from aodstream.formats.exports.table import write_faults, write_logbook
from aodstream.formats.files.recognition import Choice
from aodstream.model.faults import Fault
from aodstream.model.messages import Note
from aodstream.model.results import Results
from aodstream.model.times import period_date, period_of, period_span
from aodstream.operations.fault_history import within
from aodstream.operations.staleness import HINDSIGHT_S
from aodstream.version import __version__


def _logbook(notes: Iterable[Note]) -> str:
    """Return the notes as the CSV of a logbook, numbered in time order."""
    write_logbook(text := io.StringIO(), dict(enumerate(sorted(notes, key=lambda note: note.start), 1)))
    return text.getvalue()


@dataclass
class Provenance:
    """Watches one station's results on their way into a file, and then describes how they were made."""

    config: Config
    station: str
    archive: Archive
    faults: Callable[[str], list[Fault]]  # gives an instrument's faults, complete once all results have passed
    reviewed: Callable[[str], list[int]]  # gives the periods of an instrument that the detectors saw
    stretches: Mapping[str, tuple[float, float]]  # by instrument, the time that was asked for
    command: str  # the subcommand that computes the values again
    choice: Choice  # the --instrument and --station with which the files were read
    stale: str = ""  # why the configuration may not have made the results
    remarks: Sequence[str] = ()
    _covered: dict[str, tuple[float, float]] = field(default_factory=dict)  # by instrument, the time exported
    _open: set[int] = field(default_factory=set)  # the periods whose results were not yet settled

    def watch(self, tables: Iterable[Results]) -> Iterator[Results]:
        """Hand on the results, and note which instruments and days they are of."""
        longitude = self.config.stations[self.station].longitude
        for table in tables:
            period, (first, last) = period_of(table.time[0], longitude, table.body), self.stretches[table.instrument]
            start, end = period_span(period, longitude)
            earlier = self._covered.get(table.instrument, (start, end))
            self._covered[table.instrument] = max(min(start, earlier[0]), first), min(max(end, earlier[1]), last)
            if not table.settled:
                self._open.add(period)
            yield table

    def _notes_of_period(self) -> list[Note]:
        """Return the exported instruments' notes that overlap the exported time."""
        return [
            note
            for name, (start, end) in self._covered.items()
            for note in self.archive.notes(name)
            if note.end >= start and note.start < end
        ]

    def _notes_behind(self) -> Iterator[Note]:
        """Yield every note that can bear on the values, up to the end of hindsight, including the witnesses' notes.

        Only the exported instruments' notes keep their text, since the text changes no value.
        """
        horizon, shown = max(end for _, end in self._covered.values()) + HINDSIGHT_S, set(self._notes_of_period())
        for name in instruments_behind(self.config, self._covered):
            for note in self.archive.notes(name):
                if note in shown or (note.kind != "remark" and note.start < horizon):
                    yield note if name in self._covered else note._replace(text="")

    def _faults(self) -> str:
        """Return the CSV of the faults that held during the exported time."""
        faults = ((name, each) for name, span in self._covered.items() for each in within(self.faults(name), *span))
        write_faults(text := io.StringIO(), faults)
        return text.getvalue()

    def _recipe(self) -> str:
        """Say how to compute the values again, and from which data."""
        text = (
            f"`aodstream {self.command} -c THIS_FILE RAW_FILES` computes these values again from the attributes "
            "`configuration` and `logbook`. Give it the same observations, and any gas and reference data."
        )
        for name in instruments_behind(self.config, self._covered):
            if periods := self.reviewed(name):
                text += f" The detectors saw {name} from {period_date(min(periods))} to {period_date(max(periods))}."
        if feeds := self.config.stations[self.station].feeds.configured():
            text += f" A daemon at this station also takes data from its feeds: {', '.join(feeds)}."
        return text

    def _comment(self) -> str:
        sentences = [self.stale, *(f"{remark}." for remark in self.remarks)]
        if self._open:
            sentences.append(
                f"From {period_date(min(self._open))} on, values are provisional: their day was still open, so they "
                "lack the whole-day tests, and are not reproduced exactly."
            )
        sentences.append("The attributes `notes` and `faults` are CSV, and `screen_settings` is TOML.")
        return " ".join(filter(None, sentences))

    def attributes(self) -> dict[str, str]:
        """Return the attributes. Settings that may not have made the values are withheld, and the reason is given."""
        instruments = [self.config.instruments[name] for name in self._covered]
        attributes = discovery.of_credit(self.config.stations[self.station].credit)
        attributes |= {"comment": self._comment(), "instrument_model": ", ".join(each.model for each in instruments)}
        if any(each.serial for each in instruments):
            attributes["serial"] = ", ".join(each.serial or "unknown" for each in instruments)
        attributes |= {"notes": _logbook(self._notes_of_period()), "faults": self._faults()}
        if self.stale:
            return attributes | {WITHHELD: self.stale}
        configuration, options = configuration_toml(self.config, self.station), (each or "" for each in self.choice)
        return attributes | {
            "screen": ", ".join(each.screen for each in instruments),
            "screen_settings": screens_toml(self.config, self._covered),
            "reproduction": self._recipe(),
            **Record(configuration, _logbook(self._notes_behind()), __version__, *options).attributes(),
        }
