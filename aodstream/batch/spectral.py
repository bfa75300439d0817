"""Spectrally resolved AOD, from a spectroradiometer's spectra. It is the same retrieval, in many narrow bands."""

from dataclasses import replace

import numpy as np

from aodstream.arrays import Floats, matched
from aodstream.batch.provisional import timeless_block
from aodstream.config.instrument import Channel
from aodstream.engine.archive import Inputs
from aodstream.engine.evaluate import Photometer, evaluate
from aodstream.engine.judging import with_verdict_of
from aodstream.formats.files.solar_spectrum import band_irradiance
from aodstream.formats.messages.spectrum import NARROW_NM, NARROW_WIDTH_NM
from aodstream.model.messages import Observation
from aodstream.model.results import Results
from aodstream.retrieval.scans import distinct


def _v0(photometer: Photometer, time: float) -> Floats:
    """Return the narrow bands' V0: the top-of-atmosphere spectrum, scaled to pass through the calibrated channels."""
    instrument = photometer.instrument
    source = instrument.toa_spectrum or "astm-g173"
    centre, width = np.array([(each.wavelength_nm, each.fwhm_nm) for each in instrument.channels.values()]).T
    ratio = photometer.history.at(np.array([time])).v0[0] / band_irradiance(source, centre, width)
    calibrated = np.flatnonzero(~np.isnan(ratio))
    calibrated = calibrated[np.argsort(centre[calibrated])]
    scale = np.interp(NARROW_NM, centre[calibrated], ratio[calibrated]) if len(calibrated) else np.nan
    return band_irradiance(source, NARROW_NM, np.full(len(NARROW_NM), NARROW_WIDTH_NM)) * scale


def resolved(photometer: Photometer, day: Results, narrow: list[Observation], inputs: Inputs) -> Results:
    """Return the narrow bands' results, with the day's cloud flags and the detectors' verdict on the nearest band."""
    names = [f"{nm:.0f}" for nm in NARROW_NM]
    v0 = {name: value for name, value in zip(names, _v0(photometer, day.time[0]).tolist(), strict=True) if value > 0}
    instrument = photometer.instrument.with_settings(
        channels={
            name: Channel(wavelength_nm=nm, fwhm_nm=NARROW_WIDTH_NM)
            for name, nm in zip(names, NARROW_NM.tolist(), strict=True)
        },
        calibrations=(timeless_block(v0=v0),),
        screen="none",
        circumsolar_table=None,
    )
    dense = replace(photometer, instrument=instrument, toa_v0=())
    results = evaluate(dense, distinct(narrow), inputs, settled=True)
    index = matched(day.time, np.arange(len(day), dtype=float), results.time, 0)
    results, rows = results.rows(~np.isnan(index)), index[~np.isnan(index)].astype(int)
    nearest_band = np.abs(np.subtract.outer(results.wavelength_nm, day.wavelength_nm)).argmin(axis=1)
    results = with_verdict_of(results, day, nearest_band)
    return results.having(**{name: column[rows] for name, column in day.columns.items() if column.ndim == 1})
