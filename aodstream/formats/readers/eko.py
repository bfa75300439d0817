"""The reader of the CSV files of EKO's spectroradiometers."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from aodstream.formats.readers.base import Reader, Record
from aodstream.formats.text.table import Row, has_line, label
from aodstream.model.errors import AmbiguousError, InputError


class Eko(Reader):
    """Reads one spectrum from each column. Rows above the spectra give each one's date, time and temperature."""

    name = "EKO spectra"
    models = ("eko-ms711",)
    by_line = False

    @classmethod
    def recognises(cls, head: Sequence[str]) -> bool:
        return has_line(head, r"^\W*wavelength\(nm\)", "irradiance") and has_line(head, r"^\W*date\W")

    @cached_property
    def _described(self) -> dict[str, Row]:
        """Return the rows above the spectra so far, by the label in their first cell."""
        return {}

    @cached_property
    def _points(self) -> list[list[float | None]]:
        """Return the rows of the spectra so far: each is a wavelength, and then its value in every spectrum."""
        return []

    def row(self, row: Row) -> Iterable[Record]:
        if not row[0][:1].isdigit():
            finished = list(self.finish()) if label(row[0]) == "date" else []  # the next of joined files begins
            self._described[label(row[0])] = row
            return finished
        if not self._described.keys() >= {"date", "time"}:
            raise InputError("a row of spectra, without the rows Date and Time above it")
        width = self._described["date"].filled
        if row.filled > width:
            raise InputError(f"the row has {row.filled} fields, and the row of dates {width}")
        values = [row.number(column) for column in range(width)]
        if values[0] is None:
            raise InputError("the row has no wavelength")
        self._points.append(values)
        return ()

    def finish(self) -> Iterator[Record]:
        if self._points:
            wavelengths, *spectra = zip(*self._points, strict=True)
            for column, values in enumerate(spectra, 1):
                try:
                    yield from self._spectrum(column, list(wavelengths), values)
                except AmbiguousError:
                    raise
                except InputError as error:
                    self.skipped.append(f"the spectrum in column {column + 1}: {error}")
        self._described.clear()
        self._points.clear()

    def _spectrum(self, column: int, wavelengths: list[float], values: Iterable[float | None]) -> list[Record]:
        unit = "".join(self._described.get("wavelength(nm)", ())).lower()
        scale = 1e-3 if "/um" in unit or "/μm" in unit else 1  # to W/m²/nm
        irradiance = [None if value is None else round(value * scale, 9) for value in values]
        temperatures = next((row for key, row in self._described.items() if key.startswith("sensortemp")), None)
        return self.observation(
            time=self.stamp(self._described["date"].cell(column), self._described["time"].cell(column)),
            spectrum={"wavelength_nm": wavelengths, "irradiance": irradiance},
            temperature_c=temperatures.value(column) if temperatures else None,
        )
