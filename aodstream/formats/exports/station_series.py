"""Joins a station's instruments into one series: which of them supplies each period, and into which channels."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from aodstream.config.instrument import Instrument
from aodstream.config.presets import SAME_FILTER
from aodstream.config.settings import Config
from aodstream.formats.exports.aeronet import SAME_BAND
from aodstream.model.bodies import STAR
from aodstream.model.errors import InputError
from aodstream.model.flags import ChannelFlag
from aodstream.model.results import Results
from aodstream.model.times import iso

Span = tuple[float, float]  # Unix times: the start, which is included, and the end, which is not

# The kinds of instrument, beginning with the one that is preferred for a station's record.
_KINDS = ("a sun photometer", "an ozone spectrophotometer", "a star photometer", "a hand-held", "a pyrheliometer")


def _kind(instrument: Instrument) -> int:
    """Return the instrument's place in `_KINDS`."""
    traits = True, instrument.measures_ozone, instrument.body == STAR, instrument.hand_held, instrument.broadband
    return max(place for place, has in enumerate(traits) if has)


def _without(spans: Iterable[Span], taken: Span) -> list[Span]:
    """Return the parts of these spans that lie outside the `taken` one."""
    parts = (part for start, end in spans for part in ((start, min(end, taken[0])), (max(start, taken[1]), end)))
    return [(start, end) for start, end in parts if start < end]


def _in_words(start: float, end: float) -> str:
    bounds = [f"{word} {iso(time)}" for word, time in (("from", start), ("until", end)) if math.isfinite(time)]
    return " ".join(bounds) or "at all times"


@dataclass
class StationSeries:
    """The instruments that make a station's record. Only one of them supplies it at any time."""

    station: str
    turns: dict[str, list[Span]] = field(default_factory=dict)  # by instrument, when it supplies the record
    left_out: dict[str, str] = field(default_factory=dict)  # by instrument, what the record lacks of it, and why
    nominal_nm: dict[str, float] = field(default_factory=dict)  # by the series' channel
    # By instrument and by its own channel, the series' channel that it fills.
    columns: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, config: Config, station: str, preferred: str | None = None, *, among: Iterable[str] | None = None
    ) -> "StationSeries":
        """Plan a station's series from the configuration alone, so that it does not depend on the files at hand.

        Of two instruments in service at once, the `preferred` one is used, else the one of the better kind, and else
        the one that came first. The other is left out altogether if it is of another kind, and else only while both
        serve.

        Two of one kind with the same `in_service` raise InputError. A chart passes `among` to choose among certain
        instruments, and then gets the first of the two.
        """
        series, heads = cls(station), config.heads_of(station) if among is None else among
        for name in sorted(heads, key=lambda name: (name != preferred, _kind(config.instruments[name]))):
            series._admit(config, name, preferred, strict=among is None)
        series.turns = dict(sorted(series.turns.items(), key=lambda turn: turn[1]))
        for name in series.turns:
            series._add_channels(name, config.instruments[name])
        return series

    def _admit(self, config: Config, name: str, preferred: str | None, *, strict: bool) -> None:
        """Give an instrument the times that no earlier choice has taken, and note what is left out of it."""
        instrument = config.instruments[name]
        rivals = {
            other: each
            for other in self.turns
            if (each := config.instruments[other]).in_service.overlaps(instrument.in_service)
        }
        if better := [other for other, each in rivals.items() if _kind(each) != _kind(instrument)]:
            self.left_out[name] = (
                f"{name} is left out: it is {_KINDS[_kind(instrument)]}, in service beside {better[0]}"
            )
            return
        spans, lost = [instrument.in_service.span], []
        for other, each in rivals.items():
            if strict and each.in_service.span == instrument.in_service.span and other != preferred:
                raise InputError(
                    f"{other} and {name} are in service at {self.station} at the same time: give each its "
                    "`in_service`, or say with --instrument which one makes the station's record"
                )
            starts, ends = zip(each.in_service.span, instrument.in_service.span, strict=True)
            lost.append(f"{_in_words(max(starts), min(ends))}, while {other} is in service")
            spans = _without(spans, each.in_service.span)
        if lost:
            self.left_out[name] = (
                f"{name} is left out {', and '.join(lost)}. If it took over, end the other's `in_service`"
            )
        if spans:
            self.turns[name] = spans

    def _add_channels(self, name: str, instrument: Instrument) -> None:
        """Map each of an instrument's channels to one of the series.

        It continues the one with the same name and band, or else a free one of the same wavelength, or else begins a
        new one.
        """
        own_nm = {channel: instrument.channels[channel].wavelength_nm for channel in instrument.aerosol_channels}

        def apart(channel: str, column: str) -> float:
            return abs(self.nominal_nm.get(column, math.inf) / own_nm[channel] - 1)

        columns = {channel: channel for channel in own_nm if apart(channel, channel) <= SAME_FILTER}
        for channel in (each for each in own_nm if each not in columns):
            free = [(apart(channel, each), each) for each in self.nominal_nm if each not in columns.values()]
            distance, column = min(free, default=(math.inf, ""))
            if distance > SAME_BAND:
                column = f"{channel}_{name}" if channel in self.nominal_nm else channel
                self.nominal_nm[column] = own_nm[channel]
            columns[channel] = column
        self.columns[name] = columns

    def remarks(self, observed: Collection[str]) -> list[str]:
        """Say what the record leaves out of the instruments that have observations."""
        return [remark for name, remark in self.left_out.items() if name in observed]

    def _part(self, results: Results) -> Results:
        """Return the rows of an instrument's turn, with the series' channels. One that it lacks is `missing`."""
        time, channels = results.time, list(self.nominal_nm)
        in_turn = np.any([(time >= start) & (time < end) for start, end in self.turns[results.instrument]], axis=0)
        places = [channels.index(self.columns[results.instrument][name]) for name in results.channels]
        columns = results.rows(in_turn).columns
        for name, column in columns.items():
            if column.ndim == 2:
                fill = ChannelFlag.MISSING.value if name == "channel_flags" else np.nan
                columns[name] = np.full((len(column), len(channels)), fill, column.dtype)
                columns[name][:, places] = column
        wavelength_nm = np.array(list(self.nominal_nm.values()), float)
        wavelength_nm[places] = results.wavelength_nm
        return replace(results, channels=tuple(channels), wavelength_nm=tuple(wavelength_nm.tolist()), columns=columns)

    def days(self, days: Iterable[tuple[int, list[Results]]]) -> Iterator[tuple[int, list[Results]]]:
        """Turn the days of the series' instruments into the station's."""
        for period, tables in days:
            if parts := [part for part in map(self._part, tables) if len(part)]:
                yield period, sorted(parts, key=lambda part: part.time[0])
