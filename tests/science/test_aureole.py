"""AERONET's aureole test, on a real clear day and with modelled ice crystals."""

import csv
from datetime import datetime

import numpy as np
import pytest
from scipy.special import j1

from aodstream.model.messages import Aureole
from aodstream.screening.aureole import shapes
from tests.support import k7, sky
from tests.support.data import real
from tests.support.pipeline import Rig
from tests.support.run import items, read, run, run_items

PRETORIA = "aureole/160605_160605_Pretoria_CSIR-DPSS"
PLANE = np.array([3.0, 3.5, 4, 5, 6])
CURVATURE_SCAN = np.arange(3, 7.6, 0.3)
MINUTES = np.arange(-60, 61, 6)
TABLE = sky.config(extra_tests=["aureole"])


def pretoria(suffix):
    """Its 1020 nm scans near the Sun, as the bodies of messages. An almucantar repeats them at the row's end."""
    header, *rows = csv.reader(real(f"{PRETORIA}.{suffix}").read_text().splitlines()[3:])
    for row in rows:
        if row[2].startswith("1.02"):
            angle, radiance = np.array(header[4:19], float), np.array(row[4:19], float)
            if suffix == "alm":
                zenith = np.radians(float(row[3]))
                angle = 2 * np.degrees(np.arcsin(np.sin(zenith) * np.sin(np.radians(angle) / 2)))
            time = datetime.strptime(f"{row[0]} {row[1]}Z", "%d:%m:%Y %H:%M:%S%z")
            scan = {"channel": "1020", "angle_deg": angle.tolist(), "radiance": radiance.tolist()}
            yield {"time": time.isoformat(), "aureole": scan}


def aerosol(angle_deg):
    return 25 * (angle_deg / 3.5) ** -1.2


def ice(angle_deg, slant_depth, radius_um=25):
    """Single scattering of 1020 nm sunlight, 70 µW/cm²/nm, by Fraunhofer diffraction, which is half the extinction.

    The sizes are lognormal, and weighted by their cross sections.
    """
    radius = radius_um * np.exp(np.linspace(-1.5, 1.5, 400))[:, None]
    weight = np.exp(-0.5 * (np.log(radius / radius_um) / 0.5) ** 2)
    size, angle = 2 * np.pi * radius / 1.02, np.radians(angle_deg)
    per_steradian = (weight * j1(size * angle) ** 2 / (np.pi * angle**2)).sum(axis=0) / weight.sum()
    return 70 * np.exp(-slant_depth) * slant_depth / 2 * per_steradian


def scan(angle_deg, radiance, channel="1020"):
    aureole = {"channel": channel, "angle_deg": angle_deg.tolist(), "radiance": radiance.tolist()}
    return "here", "one", {"time": sky.NOON, "aureole": aureole}


def cirrus(angle_deg=PLANE, **options):
    return scan(angle_deg, aerosol(abs(angle_deg)) + ice(abs(angle_deg), 0.5), **options)


def minutes_with(results, column):
    return MINUTES[["aureole" in each for each in results.texts()[column]]].tolist()


def within(reach):
    return MINUTES[abs(MINUTES) <= reach].tolist()


def test_nothing_is_flagged_on_the_pretoria_day():
    messages = [("here", "one", body) for suffix in ("alm", "ppl") for body in pretoria(suffix)]
    fitted = [shape for item in items(TABLE, messages) for shape in shapes(item.message)]
    assert len(fitted) == 26
    assert not any(shape.is_cirrus for shape in fitted)


def test_the_shape_of_a_power_law():
    """L = 0.1 φ^-2 at 3.5°, which is 0.061087 rad: L′ = −877.4 and L″ = 43,089, so k = 6.38e-5."""
    (shape,) = shapes(Aureole(0, "1020", tuple(PLANE), tuple(0.1 / np.radians(PLANE) ** 2)))
    assert shape == pytest.approx((6.38e-5, 5, 1, 4), rel=1e-3)


@pytest.mark.parametrize(
    ("message", "flagged", "tested"),
    [
        (cirrus(), within(30), within(30)),
        (cirrus(-PLANE), within(30), within(30)),
        (cirrus(CURVATURE_SCAN), [0], [0]),
        (scan(PLANE, aerosol(PLANE)), [], within(30)),
        (scan(PLANE, 20 * aerosol(PLANE)), [], within(30)),
        (scan(PLANE, ice(PLANE, 0.01)), [], within(30)),
        (scan(PLANE, ice(PLANE, 0.5) * [1, 1, 2, 1, 1]), [], within(30)),
        (scan(PLANE, np.ones(5)), [], within(30)),
        (cirrus(PLANE[:-1]), [], []),
        (cirrus(channel="870"), [], []),
    ],
    ids=["ice", "far side", "CCS", "aerosol", "bright", "faint", "ragged", "level", "three points", "870 nm"],
)
def test_only_a_bright_steep_and_smooth_peak_is_cirrus(message, flagged, tested):
    results = run(TABLE, [*sky.observations(MINUTES), message]).results()
    assert (minutes_with(results, "flags"), minutes_with(results, "tests")) == (flagged, tested)


def test_it_is_opt_in():
    assert not minutes_with(run(sky.config(), [*sky.observations(MINUTES), cirrus()]).results(), "tests")


@pytest.mark.parametrize(("calibration", "flagged"), [({"sky_calibration": 0.02}, within(30)), ({}, [])])
def test_a_k7_scan_needs_the_sky_calibration(calibration, flagged, tmp_path):
    table = sky.config(extra_tests=["aureole"])
    table["instruments"]["one"]["channels"]["1020"] |= calibration
    angle = np.array([2, 2.5, *PLANE])
    counts = ((aerosol(angle) + ice(angle, 0.5)) / 0.02).astype(int).tolist()
    plane = k7.record(0x86, k7.at(0), k7.words(*counts[::-1], 9000, *counts, *[100] * 25, 615))
    (tmp_path / "a.K7").write_bytes(k7.header() + plane)
    found = [*read(table, tmp_path)[0], *items(table, sky.observations(MINUTES))]
    assert minutes_with(run_items(table, found).results(), "flags") == flagged


@pytest.mark.parametrize("late", [False, True])
def test_the_daemon_applies_it_as_the_day_settles_and_again_for_a_late_scan(late, tmp_path):
    with Rig(tmp_path, TABLE, now=sky.NOON + 3700) as rig:
        rig.receive([*sky.observations(MINUTES), *([] if late else [cirrus()])])
        rig.finish()
        rig.work(seconds=2 * 86400)
        rig.finish()
        if late:
            assert not minutes_with(rig.days("one")[0], "flags")
            rig.restart()
            rig.receive([cirrus()])
            rig.finish()
        (day,) = rig.days("one")
        assert day.settled
        assert minutes_with(day, "flags") == within(30)
