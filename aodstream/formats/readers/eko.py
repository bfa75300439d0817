"""EKO's CSV: one spectrum in each column."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.stamps import stamp
from aodstream.formats.table import Row, has_line, label
from aodstream.model.errors import InputError, WholeFileError


class Eko(Reader):
    name = "EKO spectra"
    models = ("eko-ms711",)
    by_line = False

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*wavelength\(nm\)", "irradiance") and has_line(head, r"^\W*date\W")

    @cached_property
    def _described(self) -> dict[str, Row]:
        return {}

    @cached_property
    def _points(self) -> list[list[float | None]]:
        return []

    def row(self, row: Row) -> Iterable[Record]:
        if not row[0][:1].isdigit():
            self._described[label(row[0])] = row
        elif "date" in self._described:
            width = len([cell for cell in self._described["date"] if cell])
            values = [row.number(column) for column in range(width)]
            if values[0] is None:
                raise InputError("the row has no wavelength")
            self._points.append(values)
        return ()

    def finish(self) -> Iterator[Record]:
        if "time" not in self._described or not self._points:
            raise WholeFileError("it needs the rows Date and Time, and spectra below them")
        unit = "".join(self._described.get("wavelength(nm)", ())).lower()
        scale = 1e-3 if "/um" in unit or "/µm" in unit else 1  # to W/m²/nm
        wavelengths, *columns = zip(*self._points, strict=True)
        temperatures = next((row for key, row in self._described.items() if key.startswith("sensortemp")), None)
        for column, values in enumerate(columns, 1):
            irradiance = [None if value is None else round(value * scale, 9) for value in values]
            yield from self.observation(
                time=stamp(self._described["date"].cell(column), self._described["time"].cell(column), self.order),
                spectrum={"wavelength_nm": list(wavelengths), "irradiance": irradiance},
                temperature_c=temperatures.number(column) if temperatures else None,
            )
