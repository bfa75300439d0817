"""`calibrate note`: turns AERONET's calibration note into the blocks that an existing configuration lacks."""

import math
from pathlib import Path
from typing import NamedTuple

from aodstream.config.history import Calibration
from aodstream.config.instrument import Instrument
from aodstream.config.serials import bearers, by_service, number_of, of_model, same_serial
from aodstream.config.settings import Config
from aodstream.config.template import DatedV0, calibration_block
from aodstream.formats.files.first_configuration import SAME_FILTER_NM, note_in
from aodstream.model.errors import InputError
from aodstream.model.times import DAY_S, iso

SAME_V0 = 5e-4  # assumed: two copies of a V0, typed with four digits or more, differ by less than this share
SAME_TIME_S = DAY_S  # assumed: a block may have been given the date alone


class NoteBlocks(NamedTuple):
    """What a calibration note adds to one instrument, with remarks for the operator.

    `blocks` holds the TOML of each calibration that the instrument lacks, the earlier first.
    """

    instrument: str
    blocks: list[str]
    remarks: list[str]


def _day(block: DatedV0 | Calibration) -> str:
    return iso(block.time.timestamp())[:10]


def _candidates(config: Config, serial: str | None, model: str, named: str | None) -> list[str]:
    """Return the instruments that the note may belong to, in order of service. Refuse a note of another serial."""
    if named:
        config.instrument(named)
        number = number_of(config, named)
        if serial and number and not same_serial(number, serial):
            hint = "" if config.instruments[named].serial else f'. If it is that head, set its serial = "{serial}"'
            raise InputError(f"the note is of serial {serial}, and {named} has the number {number}{hint}")
        return [named]
    same_model = of_model(config, model)
    with_serial = [name for name, each in config.instruments.items() if each.serial and each.model == "generic"]
    matches = bearers(config, same_model, serial) or bearers(config, with_serial, serial)
    if matches := matches or [name for name in same_model if not (serial and number_of(config, name))]:
        if len(matches) > 1 and not bearers(config, matches, serial):
            raise InputError(f"the note could be of {' or '.join(matches[:5])}: say which with --instrument")
        return by_service(config, matches)
    others = ", ".join(f"{name} is {number_of(config, name)}" for name in same_model[:5]) or f"none is a {model}"
    raise InputError(f"the note is of serial {serial or 'unknown'}, which no instrument has: {others}")


def _served_s(instrument: Instrument, calibrations: list[DatedV0]) -> float:
    """Return the seconds that an instrument served between the note's first and last calibrations.

    If it did not serve between them, the result is negative, and gives the size of the gap. A note with only one
    calibration belongs to the deployment that was then under way, or that had last ended.
    """
    start, end = instrument.in_service.span
    first, last = calibrations[0].time.timestamp(), calibrations[-1].time.timestamp()
    return min(end, last) - max(start, first)


def _deployment(config: Config, names: list[str], calibrations: list[DatedV0], remarks: list[str]) -> str:
    """Choose the instrument that served longest between the calibrations, and add remarks about the others.

    A head that was deployed several times is configured as several instruments, which `names` lists.
    """
    served = {name: _served_s(config.instruments[name], calibrations) for name in names}
    begun = [name for name in names if config.instruments[name].in_service.span[0] < calibrations[-1].time.timestamp()]
    name = max(begun or names, key=served.__getitem__)
    if rivals := [
        n for n in names if n != name and config.instruments[n].in_service.overlaps(config.instruments[name].in_service)
    ]:
        raise InputError(
            f"the note could be of {name} or {rivals[0]}, whose `in_service` overlap: say which with --instrument"
        )
    remarks += [
        f"{other} is the same head. To give it the note too, run this again with --instrument {other}."
        for other in names
        if other != name and (served[other] > 0 or other not in begun)
    ]
    return name


def _channel_names(instrument: Instrument, wavelengths_nm: dict[str, float]) -> dict[str, str]:
    """Return the instrument's name for each of the note's channels: by its label, or else by its wavelength."""
    names = {
        label: instrument.channel_by_label[label] for label in wavelengths_nm if label in instrument.channel_by_label
    }
    for label, nm in wavelengths_nm.items():  # the silicon detector at 1020 nm comes before the InGaAs one in both
        free = (name for name in instrument.channels if name not in names.values() and name.lower() != "1020i")
        near = next((n for n in free if abs(instrument.channels[n].wavelength_nm - nm) <= SAME_FILTER_NM), None)
        if near and label not in names:
            names[label] = near
    return names


def _at_that_time(instrument: Instrument, block: DatedV0) -> list[Calibration]:
    """Return the configured calibrations of the block's day, except those for one filter or one star."""
    general = (each for each in instrument.calibrations if each.filter is None and each.star is None)
    return [each for each in general if abs((each.time - block.time).total_seconds()) <= SAME_TIME_S]


def _is_there(instrument: Instrument, block: DatedV0) -> bool:
    """Tell whether each of the block's V0 is configured for that day, in one block or in several."""
    configured = _at_that_time(instrument, block)
    return all(
        any(math.isclose(each.v0.get(name, 0), v0, rel_tol=SAME_V0) for each in configured)
        for name, v0 in block.v0.items()
    )


def _remarks_on(instrument: Instrument, block: DatedV0, earlier: DatedV0 | None) -> list[str]:
    """Say how one of the note's calibrations relates to those in the configuration."""
    day, is_configured = _day(block), _is_there(instrument, block)
    if not block.in_use:
        advice = " The configuration has it: delete that block." if is_configured else ""
        return [
            f"AERONET set a break before the calibration of {day}, so it is left out. Read in the note why.{advice}"
        ]
    if is_configured:
        holds_still = block.interpolate and not any(each.interpolate for each in _at_that_time(instrument, block))
        advice = " AERONET lets V0 drift towards it: to do the same, give it interpolate = true." if holds_still else ""
        return [f"The calibration of {day} is there already.{advice}"]
    remarks = []
    if any(each.v0.keys() & block.v0.keys() for each in _at_that_time(instrument, block)):
        remarks.append(f"The configuration has other V0 for {day}. Delete that block if the note replaces it.")
    if block.interpolate and earlier:
        alongside = _at_that_time(instrument, earlier) + _at_that_time(instrument, block)
        between = [b for b in instrument.calibrations if earlier.time < b.time < block.time and b not in alongside]
        if between:
            remarks.append(
                f"V0 will drift from your block of {_day(max(between, key=lambda each: each.time))}, and not from "
                f"the note's of {_day(earlier)}. Unless they are a repair, delete the blocks between its two."
            )
    return remarks


def blocks_from_note(config: Config, path: Path, instrument: str | None = None) -> NoteBlocks:
    """Read AERONET's calibration note, choose its instrument by serial and date, and return the blocks that it lacks.

    `instrument` is the one that the user named, if any. A note of another serial raises InputError.
    """
    note, remarks = note_in(path), list[str]()
    calibrations: list[DatedV0] = note["calibrations"]
    name = _deployment(config, _candidates(config, note["serial"], note["model"], instrument), calibrations, remarks)
    head = config.instruments[name]
    if note["serial"] and not number_of(config, name):
        remarks.append(f'{name} has no serial, and was taken to be this head: set its serial = "{note["serial"]}".')
    if head.in_service.span[1] <= calibrations[0].time.timestamp() and len(calibrations) > 1:
        calibrations = calibrations[:1]
        remarks.append(f"{name} had left service by {_day(calibrations[0])}, so only that calibration bears on it.")
    elif head.in_service.span[0] >= calibrations[-1].time.timestamp() and len(calibrations) > 1:
        calibrations = [calibrations[-1]._replace(interpolate=False, in_use=True)]
        remarks.append(
            f"{name} came into service after {_day(calibrations[0])}, so only that calibration bears on it. "
            "It holds only if the head was not serviced in between."
        )
    names = _channel_names(head, {label: each["wavelength_nm"] for label, each in note["channels"].items()})
    if missing := [label for label in note["channels"] if label not in names]:
        remarks.append(f"The note's V0 at {', '.join(missing)} nm were left out: {name} has no such channel.")
    renamed = [each._replace(v0={names[k]: v0 for k, v0 in each.v0.items() if k in names}) for each in calibrations]
    if not (renamed := [each for each in renamed if each.v0]):
        raise InputError(f"the note has the channels {', '.join(note['channels'])}, and {name} has none of them")
    for block, earlier in zip(renamed, [None, *renamed], strict=False):
        remarks += _remarks_on(head, block, earlier)
    lacking = [each for each in renamed if each.in_use and not _is_there(head, each)]
    return NoteBlocks(name, ["\n" + calibration_block(name, each, "from AERONET's note") for each in lacking], remarks)
