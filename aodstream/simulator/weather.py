"""A seeded sky: aerosol that wanders, plumes of smoke and dust, and clouds.

Every figure here is assumed: it is chosen to look like a mid-latitude site, and is fitted to no data.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from aodstream.arrays import Floats
from aodstream.model.times import DAY_S, HOUR_S

DayKind = Literal["clear", "cumulus", "cirrus", "thin_cirrus", "overcast", "smoke", "dust"]
STEP_S = 15  # the sky is computed at this spacing, and interpolated in between
KNOTS_PER_SCALE = 4  # smooth noise is white noise under a Gaussian filter whose σ is this many samples
RESTORES_VARIANCE = 3.77  # √(2 √π σ): the factor that gives the filtered noise a variance of 1 again


class Sky(NamedTuple):
    """The true aerosol and cloud in front of the Sun, with one value for each time."""

    fine: Floats  # the fine mode's AOD at 500 nm
    alpha: Floats  # the fine mode's Ångström exponent at 500 nm
    coarse: Floats  # the coarse mode's AOD at 500 nm
    cloud: Floats  # optical depth, the same at all wavelengths

    def aod(self, wavelength_nm: Floats) -> Floats:
        """Return the AOD by time and wavelength.

        With x = ln(λ / 500 nm), it is fine · exp(−alpha x − x² / 2) + coarse · exp(x / 10).
        """
        x = np.log(wavelength_nm / 500)
        return np.asarray(
            self.fine[:, None] * np.exp(-self.alpha[:, None] * x - 0.5 * x**2) + self.coarse[:, None] * np.exp(0.1 * x)
        )


def a_year(seed: int, days: int = 365) -> list[DayKind]:
    """Return each day's kind of weather. About a quarter of the days are overcast, some for a week or more."""
    rng = np.random.default_rng(seed)
    spells: dict[DayKind, tuple[float, int]] = {  # the chance of each kind of spell, and its most days
        "clear": (0.32, 5), "cumulus": (0.3, 4), "cirrus": (0.12, 2), "thin_cirrus": (0.05, 1),
        "overcast": (0.13, 9), "smoke": (0.04, 5), "dust": (0.04, 4),
    }  # fmt: skip
    kinds: list[DayKind] = []
    while len(kinds) < days:
        kind = list(spells)[rng.choice(len(spells), p=[chance for chance, _ in spells.values()])]
        if kinds[-1:] != [kind]:
            kinds += [kind] * int(rng.integers(1, spells[kind][1] + 1))
    return kinds[:days]


class Weather:
    """A run of days, each of a given kind. The same kinds and seed always give the same sky."""

    def __init__(self, kinds: Sequence[DayKind], seed: int) -> None:
        self.kinds, self.seed = kinds, seed
        noise = np.random.default_rng(seed).normal(size=(3, len(kinds) + 1))
        # At each midnight, how far the haze, the particle size and the coarse mode are from their usual values.
        self._synoptic = 1.8 * gaussian_filter1d(noise, 1.0, axis=1)

    def sky(self, day: int, seconds: Floats) -> Sky:
        """Return the sky of one day, at these seconds since its solar midnight."""
        rng, kind = np.random.default_rng([self.seed, day]), self.kinds[day]
        grid = np.arange(0, DAY_S + 1, STEP_S)

        def wander(scale_s: float) -> Floats:
            """Return noise of unit variance that is smooth over `scale_s` seconds."""
            knots = np.arange(-2 * scale_s, DAY_S + 2 * scale_s, scale_s / KNOTS_PER_SCALE)
            smooth = gaussian_filter1d(rng.normal(size=len(knots)), KNOTS_PER_SCALE, mode="wrap")
            return np.asarray(np.interp(grid, knots, RESTORES_VARIANCE * smooth))

        def window(start_s: float, edge_s: float, length_s: float) -> Floats:
            """Return a pulse that rises smoothly from 0 to 1 in `edge_s`, and is back at 0 after `length_s`."""
            ramp = np.clip(np.minimum(grid - start_s, start_s + length_s - grid) / edge_s, 0, 1)
            return np.asarray((1 - np.cos(np.pi * ramp)) / 2)

        haze, size, salt = (np.interp(grid, [0, DAY_S], row[day : day + 2]) for row in self._synoptic)
        daily_cycle = 1 + 0.15 * np.sin(2 * np.pi * (grid / DAY_S - 0.33))
        fine = 0.08 * daily_cycle * np.exp(0.5 * haze + 0.1 * wander(1.5 * HOUR_S) + 0.01 * wander(300))
        alpha = np.clip(1.8 + 0.2 * size + 0.04 * wander(2 * HOUR_S), 1.1, 2.5)
        coarse = 0.025 * np.exp(0.4 * salt + 0.08 * wander(2 * HOUR_S))
        cloud = np.zeros(len(grid))
        # A plume arrives in the morning of its first day, and is there throughout the days that follow.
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
