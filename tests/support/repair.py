"""Real months with a ramp, a dirty spell and a cleaning put in, and how well `calibrate track` takes them out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aodstream.batch.api import engine_for
from aodstream.batch.calibrate_track import tracked
from aodstream.batch.spool import Spool
from aodstream.batch.stretch import Stretch
from aodstream.formats.files.report import Report
from aodstream.model.messages import Note
from aodstream.model.results import merge
from aodstream.model.times import DAY_S
from tests.support import aeronet
from tests.support.run import as_config, items

MONTH_DAYS, DIRTY_FROM, CLEANED = 30, 12.45, 20


def transmission(days):
    """By the days since the month began: ageing of 0.2 % a day for the month, and 8 % of dirt for a week."""
    return (1 - 0.002 * np.clip(days, 0, MONTH_DAYS)) * (1 - 0.08 * ((days > DIRTY_FROM) & (days < CLEANED)))


def spoiled(messages, onset):
    def dimmed(body):
        share = float(transmission((pd.Timestamp(body["time"]).timestamp() - onset) / DAY_S))
        return body | {"signals": {name: signal * share for name, signal in body["signals"].items()}}

    return [(*to, dimmed(body) if "signals" in body else body) for *to, body in messages]


def reference(frame):
    """AERONET's own AOD, as messages."""
    columns = {f"AOD_{name}nm": str(nm) for name, nm in aeronet.exact_wavelengths_nm(frame).items()}
    rows = frame[list(columns)].rename(columns=columns).iterrows()
    return [("site", "reference", {"time": time.isoformat(), "aod": row.dropna().to_dict()}) for time, row in rows]


def track(table, messages, notes=(), *, start=0, end=1e11, other=None, limit_pct=None, name=None):
    config = as_config(table)
    with Spool(config, notes=notes) as spool:
        spool.add(items(config, messages), Report())
        stretch = Stretch(engine_for(config), spool, name or next(iter(config.instruments)), start, end)
        return tracked(stretch, other, limit_pct)


def cleaning(onset, name="cimel"):
    return Note(name, "cleaned", onset + CLEANED * DAY_S, onset + CLEANED * DAY_S, "", ())


class Score(NamedTuple):
    """Of the month's values nearest 500 nm that are valid in the untouched run."""

    rms: float  # of their difference from that run, be they valid now or not
    valid: float  # the share that is valid now
    misleading: float  # the share that is valid, and off by over twice its uncertainty


def score(days, untouched, onset):
    now, column = merge(days), int(np.abs(np.array(untouched.wavelength_nm) - 500).argmin())
    rows = untouched.valid[:, column] & (untouched.time >= onset) & (untouched.time < onset + MONTH_DAYS * DAY_S)
    error, valid = (now["aod"] - untouched["aod"])[rows, column], now.valid[rows, column]
    is_off = np.abs(error) > 2 * now["uncertainty"][rows, column]
    return Score(float(np.sqrt(np.mean(error**2))), float(valid.mean()), float((valid & is_off).mean()))
