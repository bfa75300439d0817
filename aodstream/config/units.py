"""The units in which loggers give their values, and how each becomes ours."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A value in this unit is `factor` × value + `offset` in ours."""

    factor: float
    offset: float = 0

    def converted(self, value: float) -> float:
        """Return a value in our unit."""
        return value if self == OURS else round(self.factor * value + self.offset, 9)


OURS = Unit(1)
MOLECULES_PER_CM2_IN_DU = 2.6867e16  # published: Loschmidt's number times 10 µm

# Published: the conventional factors. Each unit has its spellings, of which messages show the first.
_PRESSURE = {
    "hPa mbar mb millibar millibars hectopascal": OURS,
    "Pa pascal": Unit(0.01),
    "kPa": Unit(10),
    "bar": Unit(1000),
    "inHg": Unit(33.86389),
    "mmHg Torr": Unit(1.333224),
    "atm": Unit(1013.25),
    "psi": Unit(68.94757),
}
_TEMPERATURE = {
    "degC C °C celsius degreeC degreesC": OURS,
    "degF F °F fahrenheit degreeF degreesF": Unit(5 / 9, -32 * 5 / 9),
    "K kelvin": Unit(1, -273.15),
}
_GAS_COLUMN = {
    "DU dobson": OURS,
    "atm-cm": Unit(1000),
    "mol/m2": Unit(6.02214076e19 / MOLECULES_PER_CM2_IN_DU),
    "molecules/cm2 molec/cm2": Unit(1 / MOLECULES_PER_CM2_IN_DU),
}
_IRRADIANCE = {"W/m2 Wpm2 Wm-2 Wm2": OURS, "kW/m2 kWpm2 kWm-2 kWm2": Unit(1000)}
_UNITS = {
    "pressure_hpa": _PRESSURE,
    "temperature_c": _TEMPERATURE,
    "air_temperature_c": _TEMPERATURE,
    "ozone_du": _GAS_COLUMN,
    "no2_du": _GAS_COLUMN,
    "water_cm": {"cm g/cm2": OURS, "mm kg/m2": Unit(0.1), "in inch": Unit(2.54)},
    "relative_humidity_pct": {"% percent pct %RH": OURS, "fraction": Unit(100)},
    "dni_wm2": _IRRADIANCE,
    "ghi_wm2": _IRRADIANCE,
    "battery_v": {"V volt volts": OURS, "mV": Unit(0.001)},
}
# Published: what a Campbell's table appends to a variable's name, and how its Short Cut program names temperatures.
_PROCESSING = re.compile(r"(_(avg|smp|min|max|med))?(\(\d+\))?$", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"(?<=_)[^_]++$|(?:(?<=AirT)|(?<=Temp))[CFK]$")


def _plain(spelling: str) -> str:
    """Return a unit without what differs between its spellings: case, spaces and the way of writing a power."""
    return re.sub(r"[\s_^]", "", unicodedata.normalize("NFKC", spelling).lower())


_BY_SPELLING = {
    quantity: {_plain(each): unit for spellings, unit in units.items() for each in spellings.split()}
    for quantity, units in _UNITS.items()
}


def unit_of(quantity: str, spelling: str) -> Unit | None:
    """Return the unit of this quantity that is so spelt, if there is one."""
    return _BY_SPELLING.get(quantity, {}).get(_plain(spelling))


def unit_in_name(quantity: str, name: str) -> str | None:
    """Return the unit that ends a field's name, as in outTemp_F, BP_mmHg_Avg and AirTF, if it is this quantity's."""
    found = _UNIT_IN_NAME.search(_PROCESSING.sub("", name))
    return found[0] if found and unit_of(quantity, found[0]) else None


def unit_by_name(quantity: str, name: str) -> Unit:
    """Return the unit of a field for which none is stated: the one that ends its name, or else ours."""
    return unit_of(quantity, unit_in_name(quantity, name) or "") or OURS


def known_units(quantity: str) -> str:
    """Say in which units a quantity can be given, to end a message about one that is unknown."""
    names = [spellings.split()[0] for spellings in _UNITS.get(quantity, ())]
    return f"the known ones are {', '.join(names)}" if names else "it has none"
