"""Reads for `init` what AERONET's total optical depth files say about a site and the heads that served there.

Each row lists every term of the optical depth beside the gas columns, so one division gives back the coefficient that
AERONET uses for that filter. Nothing is fitted.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from aodstream.config.presets import PRESETS, cimel_channel
from aodstream.formats.readers.aeronet import Aeronet
from aodstream.formats.text.dates import Dates
from aodstream.formats.text.stamps import stamp
from aodstream.formats.text.table import Header, Row, has_line, looks_like_data, split
from aodstream.model.errors import AmbiguousError, InputError
from aodstream.model.times import iso, period_of, period_span
from aodstream.physics.air import ozone_air_mass

MODEL = "cimel-ce318"
DIGITS = 4  # the significant digits of a coefficient, since the file's six decimals hold no more
RUNS_PER_HEAD = 3  # assumed: heads whose rows alternate more often than this stood side by side
_PLACE = {
    "latitude": "Site_Latitude(Degrees)",
    "longitude": "Site_Longitude(Degrees)",
    "altitude_m": "Site_Elevation(m)",
}


class Filter(NamedTuple):
    """One channel in one row. A coefficient is None where the row cannot give it."""

    wavelength_nm: float
    ozone_per_du: float | None
    no2_per_du: float | None


class Total(NamedTuple):
    """One row of a total optical depth file."""

    time: float
    site: str
    place: dict[str, float]
    serial: str
    filters: dict[str, Filter]


def is_totals(head: Sequence[str]) -> bool:
    """Tell from a file's first lines whether it is one of AERONET's total optical depth files."""
    return has_line(head, r"date\(dd", r"aod\d+nm-total")


def _needed(row: Row, header: Header, name: str) -> float:
    if (value := row.number(header.need(name))) is None:
        raise InputError(f"the row has no {name}")
    return value


def _per_du(depth: float | None, column_du: float | None) -> float | None:
    return depth / column_du if depth is not None and depth >= 0 and column_du and column_du > 0 else None


class _Table:
    """Reads the rows under one header."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.serial, self.site = (
            header.need("AERONET_Instrument_Number"),
            header.need("AERONET_Site_Name", "AERONET_Site"),
        )
        self.date, self.time = header.need_like(r"date\(dd.*", "Date(dd:mm:yyyy)")[0][0], header.need("Time(hh:mm:ss)")
        exact = header.need_like(r"exactwavelengthsof(aod|pw)\(um\)(\d{3,4})nm", "Exact_Wavelengths_of_AOD(um)_500nm")
        self.bands = {
            match[2]: (column, header.find(f"AOD_{match[2]}nm-O3"), header.find(f"AOD_{match[2]}nm-NO2"))
            for column, match in exact
        }

    def read(self, row: Row, dates: Dates) -> Total:
        """Read one row.

        The file gives ozone's slant depth divided by the ordinary air mass. The coefficient needs it divided by the
        ozone air mass, so the ratio of the two is applied.
        """
        header = self.header
        if row.filled > len(header.labels) or len(row) < len(header.labels):
            raise InputError(f"the row has {row.filled} fields, and its header {len(header.labels)}")
        if not re.fullmatch(r"\d{1,9}", serial := row[self.serial].removesuffix(".0")):
            raise InputError("the row has no instrument number")
        place = {key: _needed(row, header, name) for key, name in _PLACE.items()}
        zenith = np.array(_needed(row, header, "Solar_Zenith_Angle(Degrees)"))
        air_mass = _needed(row, header, "Optical_Air_Mass")
        ozone, no2 = row.number(header.need("Ozone(Dobson)")), row.number(header.need("NO2(Dobson)"))
        ozone_path_ratio = float(ozone_air_mass(zenith, place["altitude_m"])) / max(air_mass, 1e-9)
        filters = {
            name: Filter(
                round(1000 * um, 2),
                _per_du(row.number(ozone_column), ozone and ozone * ozone_path_ratio),
                _per_du(row.number(no2_column), no2),
            )
            for name, (exact, ozone_column, no2_column) in self.bands.items()
            if not row[exact].startswith("-999") and (um := row.number(exact))
        }
        time = datetime.fromisoformat(stamp(dates.day(row[self.date]), row[self.time] + "Z")).timestamp()
        return Total(time, row[self.site], place, serial, filters)


def totals_in(lines: Sequence[str]) -> dict[str, Any]:
    """Return a file's rows under `totals`, with `remarks` on those that cannot be read."""
    table, rows, problems, remarks, number = None, [], [], list[str](), 0
    dates = Dates(Aeronet.spellings, lambda: iter(lines[number:]), remarks)
    for number, line in enumerate(lines):  # noqa: B007 (the dates look ahead from it)
        row = split(line)
        if not looks_like_data(row[:8]):
            table = _Table(Header(row)) if is_totals([line]) else table
        elif table:
            try:
                rows.append(table.read(row, dates))
            except AmbiguousError:
                raise
            except InputError as error:
                problems.append(str(error))
    if not any(row.filters for row in rows):
        raise InputError(f"this total optical depth file has no usable row{': ' + problems[0] if problems else ''}")
    if problems:
        remarks.append(
            f"Of a total optical depth file, {len(problems)} rows were left out. In the first, {problems[0]}."
        )
    return {"model": MODEL, "totals": [row for row in rows if row.filters], "remarks": remarks}


def _channels(rows: Sequence[Total]) -> dict[str, dict[str, Any]]:
    """Return each filter's settings, in the order of a Cimel's columns. A coefficient is the median of the rows'."""
    channels: dict[str, dict[str, Any]] = {}
    for name in dict.fromkeys(name for row in rows for name in row.filters):
        channels[name] = cimel_channel(name)
        for key, column in zip(
            Filter._fields, zip(*(r.filters[name] for r in rows if name in r.filters), strict=True), strict=True
        ):
            if values := [value for value in column if value is not None]:
                channels[name][key] = (
                    median(values) if key == "wavelength_nm" else float(f"{median(values):.{DIGITS}g}")
                )
    if {"1020", "1640"} <= channels.keys():  # the InGaAs detector also looks through the filter at 1020 nm
        channels["1020i"] = dict(channels["1020"])
    usual = list(PRESETS[MODEL]["channels"])
    return {name: channels[name] for name in [*usual, *channels] if name in channels}


def _with_the_same_filters(rows: Sequence[Total]) -> Iterator[list[Total]]:
    """Split one serial's rows where an exact wavelength changes, as it does when a filter is replaced."""
    run: list[Total] = []
    run_nm: dict[str, float] = {}
    for row in rows:
        wavelengths = {name: each.wavelength_nm for name, each in row.filters.items()}
        if any(run_nm.get(name, nm) != nm for name, nm in wavelengths.items()):
            yield run
            run, run_nm = [], {}
        run.append(row)
        run_nm |= wavelengths
    yield run


def _deployments(rows: Sequence[Total]) -> list[list[Total]]:
    """Return the rows of each head's stay at the site, in the order in which the stays began."""
    runs = [list(run) for _, run in groupby(rows, key=lambda row: row.serial)]
    serials = dict.fromkeys(row.serial for row in rows)
    if len(runs) > RUNS_PER_HEAD * len(serials):
        runs = [[row for row in rows if row.serial == serial] for serial in serials]
    return sorted((stay for run in runs for stay in _with_the_same_filters(run)), key=lambda stay: stay[0].time)


def heads_in(rows: Sequence[Total]) -> list[dict[str, Any]]:
    """Return the `serial`, `channels` and `in_service` of each head in one site's rows, the earliest first.

    The files hold only clear moments, so a head is taken to begin with the solar day of its first row, and to serve
    until the next begins. The first has no start, and the last no end.
    """
    stays = _deployments(sorted(rows, key=lambda row: row.time))

    def start_of(stay: list[Total]) -> float:
        first, longitude = stay[0].time, stay[0].place["longitude"]
        midnight = period_span(period_of(first, longitude), longitude)[0]
        return first if any(midnight <= other[-1].time < first for other in stays) else midnight

    heads = []
    for stay in stays:
        following = [start_of(other) for other in stays if other[0].time > stay[-1].time]
        outlasted = any(other[-1].time > stay[-1].time for other in stays)
        span = {} if stay is stays[0] else {"from": iso(start_of(stay))}
        if outlasted:
            span["to"] = iso(min(following, default=stay[-1].time + 1))
        head = {"model": MODEL, "serial": stay[0].serial, "channels": _channels(stay)}
        heads.append(head | ({"in_service": span} if span else {}))
    return heads
