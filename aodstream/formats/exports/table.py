"""Writes results, logbook notes and faults as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

import numpy as np
import orjson

from aodstream.arrays import Floats, as_texts, filled
from aodstream.config.instrument import Instrument
from aodstream.formats.exports.wavelengths import exact_wavelengths
from aodstream.model.bodies import STAR
from aodstream.model.faults import Fault
from aodstream.model.flags import ChannelFlag, names
from aodstream.model.messages import Note
from aodstream.model.results import OBSERVATION_VARIABLES, SOURCE_COLUMNS, Results
from aodstream.model.times import iso

_NUMBERS = [variable.name for variable in OBSERVATION_VARIABLES if variable.name != "air_mass"]
_TEXTS = ("remarks", "tests", *SOURCE_COLUMNS)


def _needs_guard(text: str) -> bool:
    """Tell whether a spreadsheet could run a text as a formula, once any leading apostrophes are taken off."""
    bare = text.lstrip("'")
    return bare.lstrip().startswith(("=", "+", "-", "@")) or bare.startswith(("\t", "\r"))


def text_cell(text: str) -> str:
    """Return a user's text as a CSV cell that a spreadsheet will not run as a formula, and a reader will not trim."""
    if _needs_guard(text):
        text = "'" + text
    needs_quotes = text != text.strip() or any(mark in text for mark in ',;"\t\r\n')
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def unguarded(cell: str) -> str:
    """Take off the apostrophe that `text_cell` puts before a formula."""
    return cell.removeprefix("'") if _needs_guard(cell) else cell


def number_rows(values: Floats) -> list[str]:
    """Return each row's numbers joined by commas, with NaN as an empty cell.

    This uses orjson, which formats floats far faster than Python does. It writes NaN as `null`, whose letters
    occur in no number.
    """
    dumped = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return dumped[2:-2].translate(None, b"nul[").decode().split("],")


def iso_times(times: Floats) -> list[str]:
    """Return Unix times in ISO 8601 and UTC, to the second, or to the millisecond where a time has a fraction."""
    texts = np.datetime_as_string((times * 1000).round().astype("datetime64[ms]")).tolist()
    return [f"{text.removesuffix('.000')}Z" for text in texts]


def _block_times(times: Floats) -> list[str]:
    """Return the times of calibration blocks as cells, with NaN empty."""
    return as_texts(filled(times), lambda time: iso(time) if time else "")


def channels_of(instruments: Iterable[Instrument]) -> list[str]:
    """Return the names of all these instruments' aerosol channels, each once, in order."""
    return list(dict.fromkeys(channel for instrument in instruments for channel in instrument.aerosol_channels))


class CsvWriter:
    """Writes any number of instruments' results as one table. A channel that one lacks is flagged `missing`."""

    def __init__(
        self,
        out: TextIO,
        channels: Sequence[str],
        *,
        circumsolar: bool,
        star: bool = False,
        serials: Mapping[str, str] | None = None,
    ) -> None:
        """Write the header.

        `serials` gives each instrument's serial. With it, each row ends with the serial and the exact wavelengths.
        """
        self.out, self.channels, self.star, self.serials = out, list(channels), star, serials
        self.extras = ["uncertainty", *(["circumsolar"] if circumsolar else [])]
        header = ["time", "station", "instrument", "body", "air_mass", "clear", "flags"]
        header += [f"{prefix}_{name}" for name in channels for prefix in ("aod", "flags")]
        header += [*_NUMBERS, *(f"{prefix}_{name}" for prefix in self.extras for name in channels)]
        header += [*_TEXTS, "calibration_time", "software", *(f"signal_{name}" for name in channels)]
        header += [*["star"] * star, "next_calibration_time"]
        if serials is not None:
            header += ["serial", *(f"wavelength_{name}" for name in channels)]
        out.write(",".join(header) + "\n")

    @classmethod
    def of(
        cls,
        out: TextIO,
        instruments: Sequence[Instrument],
        channels: Sequence[str] = (),
        serials: Mapping[str, str] | None = None,
    ) -> "CsvWriter":
        """Make a writer with the columns that any of these instruments needs, for their channels or the given ones."""
        circumsolar = any(
            instrument.circumsolar != "none" or instrument.circumsolar_table for instrument in instruments
        )
        star = any(instrument.body == STAR for instrument in instruments)
        return cls(out, channels or channels_of(instruments), circumsolar=circumsolar, star=star, serials=serials)

    def lines(self, results: Results) -> list[str]:
        """Return one line of CSV, without its ending, for each observation."""
        count = len(results)
        places = [self.channels.index(name) for name in results.channels]

        def widened(values: np.typing.NDArray[np.generic], fill: float) -> Floats:
            """Return the instrument's values with a column for each of the table's channels."""
            if results.channels == tuple(self.channels):
                return np.asarray(values, type(fill))
            wide = np.full((count, len(self.channels)), fill)
            wide[:, places] = values
            return wide

        # Each AOD is followed by an empty cell for its flags, and the few rows with flags fill it in.
        paired = np.full((count, 2 * len(self.channels)), np.nan)
        paired[:, ::2] = widened(results["aod"], np.nan)
        values, flags = number_rows(paired), widened(results.channel_flags, ChannelFlag.MISSING.value)
        for row in np.flatnonzero(flags.any(axis=1)).tolist():
            cells = values[row].split(",")
            cells[1::2] = [names(ChannelFlag, bits) for bits in flags[row].tolist()]
            values[row] = ",".join(cells)
        texts = results.texts()
        columns = [
            iso_times(results.time),
            [f"{results.station},{results.instrument},{results.body}"] * count,
            number_rows(results["air_mass"][:, None]),
            [f"false,{flag}" if flag else "true," for flag in texts["flags"]],
            values,
            number_rows(
                np.column_stack(
                    [*map(results.__getitem__, _NUMBERS), *(widened(results[e], np.nan) for e in self.extras)]
                )
            ),
            *(texts[name] for name in _TEXTS),
            _block_times(results["calibration_time"]),
            [results.software] * count,
            number_rows(widened(results["signal"], np.nan)),
        ]
        if self.star:
            columns.append([text_cell(star) for star in texts.get("star", [""] * count)])
        columns.append(_block_times(results["next_calibration_time"]))
        if self.serials is not None:
            columns.append([text_cell(self.serials[results.instrument])] * count)
            columns.append(number_rows(widened(exact_wavelengths(results), np.nan)))
        return list(map(",".join, zip(*columns, strict=True)))

    def text(self, tables: Sequence[Results]) -> str:
        """Return the rows of these results, merged by time."""
        lines = [line for results in tables for line in self.lines(results)]
        if len(tables) > 1:
            order = np.argsort(np.concatenate([results.time for results in tables]), kind="stable")
            lines = [lines[row] for row in order.tolist()]
        return "\n".join([*lines, ""])


def write_logbook(out: TextIO, notes: Mapping[int, Note]) -> int:
    """Write notes by their numbers, as `formats.files.logbook` reads them, and return how many there are."""
    out.write("number,instrument,kind,start,end,channels,text\n")
    for number, note in notes.items():
        start, end = iso_times(np.array([note.start, note.end], float))
        cells = note.instrument, note.kind, start, end, "|".join(note.channels), note.text
        out.write(",".join([str(number), *map(text_cell, cells)]) + "\n")
    return len(notes)


def write_faults(out: TextIO, faults: Iterable[tuple[str, Fault]]) -> None:
    """Write faults, each given with its instrument. `until` is empty for one that is still present."""
    out.write("instrument,kind,cause,channel,since,until,evidence,ending\n")
    for instrument, fault in faults:
        until = fault.until or fault.ended
        times = iso(fault.since), iso(until) if until else ""
        cells = instrument, fault.kind, fault.cause, fault.channel, *times, fault.seen, fault.ending
        out.write(",".join(map(text_cell, cells)) + "\n")
