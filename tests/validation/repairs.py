"""How well `calibrate track` repairs real records, for `make validate`."""

import zipfile

import numpy as np
import pandas as pd

from aodstream.model.times import DAY_S
from tests.science import test_track_real
from tests.support import aeronet, repair
from tests.support.data import real
from tests.support.run import run

BEFORE_DAYS, AFTER_DAYS, FEWEST_DAYS = 20, 10, 12


def _frames():
    """The shared skies, as a table for each instrument at each site."""
    tables = []
    for path in sorted(real("skies").glob("*.zip")):
        with zipfile.ZipFile(path) as archive:
            texts = (archive.read(name).decode("latin-1") for name in archive.namelist() if ".lev" in name)
            tables += [
                aeronet.table(text) for text in texts if "AERONET_Instrument_Number" in text and text.count("\n") > 7
            ]
    for _, frame in pd.concat(tables).sort_index().groupby(["AERONET_Site_Name", "AERONET_Instrument_Number"]):
        yield frame[~frame.index.duplicated()]


def _months():
    """Stretches of 60 days that do not overlap, with enough observed days in the month and before it."""
    for frame in _frames():
        offset_s = frame["Site_Longitude(Degrees)"].iloc[0] * 240
        day, free_from = (frame.index.as_unit("s").asi8 + offset_s) // DAY_S, -np.inf
        for first in np.unique(day):
            counts = (
                len(np.unique(day[(day >= first + a) & (day < first + b)])) for a, b in ((-BEFORE_DAYS, 0), (0, 30))
            )
            if first - BEFORE_DAYS >= free_from and next(counts) >= FEWEST_DAYS / 2 and next(counts) >= FEWEST_DAYS:
                free_from = first + repair.MONTH_DAYS + AFTER_DAYS
                yield frame[(day >= first - BEFORE_DAYS) & (day < free_from)], first * DAY_S - offset_s


def skies(_):
    scores, untouched_changed = {"spoiled": [], "beside a reference": [], "alone": [], "alone, where repaired": []}, []
    for frame, onset in _months():
        table, messages = aeronet.rebuilt_from_aod(frame)
        untouched, spoiled, notes = (
            run(table, messages).results(),
            repair.spoiled(messages, onset),
            [repair.cleaning(onset)],
        )
        beside, alone = (repair.track(table, spoiled + more, notes) for more in (repair.reference(frame), []))
        for name, days in zip(scores, (alone.before.days, beside.after.days, alone.after.days), strict=False):
            scores[name].append(repair.score(days, untouched, onset))
        scores["alone, where repaired"] += scores["alone"][-1:] * bool(alone.blocks)
        if (sound := repair.track(table, messages)).blocks:
            untouched_changed.append(round(repair.score(sound.after.days, untouched, onset).rms, 4))
    for name, rows in scores.items():
        rms, valid, misleading = np.array(rows).T
        print(
            f"{name}: {len(rows)} months; RMS median {np.median(rms):.4f}, worst {rms.max():.4f}, "
            f"{(rms <= 0.004).sum()} within 0.004; valid {valid.mean():.1%}, least {valid.min():.1%}, "
            f"{(valid >= 0.9).sum()} with 90 %; misleading {misleading.mean():.1%}"
        )
    print("untouched months that a lone track changed, by this RMS:", untouched_changed)


def santiago(_):
    for left_out in (None, 0, 1):
        rmse, kept = test_track_real.santiago_after_track(left_out)
        print(f"left out {left_out}: RMSE by sensor {rmse.round(4)}; kept from 10 January {kept.round(3)}")
