"""A seeded sky: aerosol that wanders, plumes of smoke and dust, and clouds.

Its figures are chosen to look like a mid-latitude site, and are fitted to no data.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from aodstream.arrays import Floats
from aodstream.model.times import DAY_S, HOUR_S

Kind = Literal["clear", "cumulus", "cirrus", "thin_cirrus", "overcast", "smoke", "dust"]
STEP_S = 15
KNOTS_PER_SCALE = 4
RESTORES_VARIANCE = 3.77  # √(2 √π σ), after a Gaussian filter with a σ of that many knots


class Sky(NamedTuple):
    """The truth, by time."""

    fine: Floats  # AOD at 500 nm
    alpha: Floats  # of the fine mode, at 500 nm
    coarse: Floats
    cloud: Floats  # optical depth, the same at all wavelengths

    def aod(self, wavelength_nm: Floats) -> Floats:
        x = np.log(wavelength_nm / 500)
        return np.asarray(
            self.fine[:, None] * np.exp(-self.alpha[:, None] * x - 0.5 * x**2) + self.coarse[:, None] * np.exp(0.1 * x)
        )


def a_year(seed: int, days: int = 365) -> list[Kind]:
    """A mid-latitude mixture, in which about a quarter of the days are overcast, some for a week or more."""
    rng = np.random.default_rng(seed)
    spells: dict[Kind, tuple[float, int]] = {  # how likely, and the most days
        "clear": (0.32, 5), "cumulus": (0.3, 4), "cirrus": (0.12, 2), "thin_cirrus": (0.05, 1),
        "overcast": (0.13, 9), "smoke": (0.04, 5), "dust": (0.04, 4),
    }  # fmt: skip
    kinds: list[Kind] = []
    while len(kinds) < days:
        kind = list(spells)[rng.choice(len(spells), p=[chance for chance, _ in spells.values()])]
        if kinds[-1:] != [kind]:
            kinds += [kind] * int(rng.integers(1, spells[kind][1] + 1))
    return kinds[:days]


class Weather:
    def __init__(self, kinds: Sequence[Kind], seed: int) -> None:
        self.kinds, self.seed = kinds, seed
        noise = np.random.default_rng(seed).normal(size=(3, len(kinds) + 1))
        self._synoptic = 1.8 * gaussian_filter1d(noise, 1.0, axis=1)  # at each midnight

    def sky(self, day: int, seconds: Floats) -> Sky:
        """At these seconds since the day's solar midnight."""
        rng, kind = np.random.default_rng([self.seed, day]), self.kinds[day]
        grid = np.arange(0, DAY_S + 1, STEP_S)

        def wander(scale_s: float) -> Floats:
            """Smooth noise of unit variance."""
            knots = np.arange(-2 * scale_s, DAY_S + 2 * scale_s, scale_s / KNOTS_PER_SCALE)
            smooth = gaussian_filter1d(rng.normal(size=len(knots)), KNOTS_PER_SCALE, mode="wrap")
            return np.asarray(np.interp(grid, knots, RESTORES_VARIANCE * smooth))

        def window(start_s: float, edge_s: float, length_s: float) -> Floats:
            ramp = np.clip(np.minimum(grid - start_s, start_s + length_s - grid) / edge_s, 0, 1)
            return np.asarray((1 - np.cos(np.pi * ramp)) / 2)

        haze, size, salt = (np.interp(grid, [0, DAY_S], row[day : day + 2]) for row in self._synoptic)
        daily_cycle = 1 + 0.15 * np.sin(2 * np.pi * (grid / DAY_S - 0.33))
        fine = 0.08 * daily_cycle * np.exp(0.5 * haze + 0.1 * wander(1.5 * HOUR_S) + 0.01 * wander(300))
        alpha = np.clip(1.8 + 0.2 * size + 0.04 * wander(2 * HOUR_S), 1.1, 2.5)
        coarse = 0.025 * np.exp(0.4 * salt + 0.08 * wander(2 * HOUR_S))
        cloud = np.zeros(len(grid))
        arrived = (
            1 if day and self.kinds[day - 1] == kind else window(rng.uniform(7, 11) * HOUR_S, 3 * HOUR_S, 2 * DAY_S)
        )
        if kind == "smoke":
            fine = fine + arrived * rng.uniform(0.5, 1.8) * np.exp(0.2 * wander(HOUR_S) + 0.015 * wander(200))
        elif kind == "dust":
            coarse = coarse + arrived * rng.uniform(0.25, 0.8) * np.exp(
                0.15 * wander(1.5 * HOUR_S) + 0.005 * wander(300)
            )
        elif kind == "cumulus":
            cloud = 6 * np.maximum(wander(300) + 0.2 * wander(40) + 0.4 * wander(2 * HOUR_S) - rng.uniform(0.3, 1.1), 0)
        elif kind == "cirrus":
            cloud = 0.25 * np.maximum(wander(1800) - 0.1, 0) * np.exp(0.4 * wander(90))
        elif kind == "thin_cirrus":
            cloud = 0.03 * window(rng.uniform(9, 12) * HOUR_S, 0.8 * HOUR_S, rng.uniform(2.5, 4) * HOUR_S)
        elif kind == "overcast":
            cloud = 12 * np.exp(0.5 * wander(1200))
        return Sky(*(np.interp(seconds, grid, values) for values in (fine, alpha, coarse, cloud)))
