"""Print aodstream/physics/gas_tables.py from the published files: python scripts/gas_tables.py FOLDER."""

import sys
import textwrap
from pathlib import Path

import numpy as np

DU_CM2 = 2.6867e16  # published: molecules per cm² in one Dobson unit, which is Loschmidt's number times 10 µm
GRID_NM = np.concatenate([np.arange(296, 520, 2), np.arange(520, 1071, 5)])
HEADER = '''"""Absorption per Dobson unit and an ozone climatology. Written by scripts/gas_tables.py.

Each absorption figure is the mean, over its cell of the wavelength grid, of the cross-sections of Bogumil,
Orphal and Burrows (University of Bremen, as distributed with libRadtran): O3 at 223 K, NO2 at 294 K. Beyond
a table's end the absorption is negligible up to 1700 nm, and is taken as zero.
The climatology is that of Fortuin and Kelder 1998: twelve months by 17 latitudes from 80 S to 80 N.
"""

import numpy as np

WAVELENGTH_NM = np.concatenate([np.arange(296.0, 520, 2), np.arange(520.0, 1071, 5)])

# fmt: off'''


def cell_means(path: Path, kelvin: float) -> list[str]:
    """Return a gas's optical depth per Dobson unit at this temperature, averaged over each cell of the grid.

    Each row of the file holds a wavelength in nm, and the coefficients of the cross-section in 1e-20 cm² as a quadratic
    in the temperature in °C.
    """
    wavelength, c0, c1, c2 = np.loadtxt(path).T
    celsius = kelvin - 273.15
    depth = (c0 + c1 * celsius + c2 * celsius**2) * 1e-20 * DU_CM2
    cells = zip(GRID_NM, np.gradient(GRID_NM) / 2, strict=True)
    inside = [np.abs(wavelength - centre) <= half for centre, half in cells if centre <= wavelength[-1]]
    return [f"{max(depth[cell].mean(), 0):.2e}" for cell in inside]


def main(folder: Path) -> None:
    """Print the module, from the folder that holds the two files of cross-sections and the ozone climatology."""
    print(HEADER)
    for name, gas, kelvin in (("OZONE_PER_DU", "O3", 223), ("NO2_PER_DU", "NO2", 294)):
        figures = ", ".join(cell_means(folder / f"crs_{gas}_UBremen_cf.dat", kelvin))
        print(f"{name} = np.array([\n{textwrap.indent(textwrap.fill(figures, 104), '    ')},\n])")
    lines = (folder / "o3_fortuin_kelder_1998.dat").read_text().splitlines()
    print("OZONE_DU = np.array([")
    for number, line in enumerate(lines):
        if line.startswith("Month"):
            print(f"    {[round(float(value)) for value in lines[number + 1].split()]},")
    print("], dtype=float)\n# fmt: on")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
