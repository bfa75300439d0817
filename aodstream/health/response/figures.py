"""The response in figures: for the day's summary, and for an alert's words."""

from typing import Any

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import Day
from aodstream.health.response.evidence import Statement, Step, statements
from aodstream.health.response.losses import Losses
from aodstream.health.witnesses import floor, history
from aodstream.health.witnesses.witness import FILM_AT_NM, Witness, own_error, per_cent
from aodstream.model.summary import Response

FAIR_SHARE = 0.25  # assumed: of the best witness's information, for an alert to name one of higher rank


def best_witness(day: Day, step: Step, loss: Floats) -> Witness:
    """Return the first of today's witnesses, in their order of rank, that does a fair share of showing this loss."""
    said = [
        each for each in statements(day) if each.witness is not history.WITNESS or step.total.misfit != step.sky.misfit
    ]
    shown = np.array([each.evidence().information @ loss @ loss for each in said])
    return said[int((shown >= FAIR_SHARE * shown.max()).argmax())].witness if said else floor.WITNESS


def _of_witness(day: Day, said: Statement) -> dict[str, Floats]:
    """Return one witness's losses for the whole day. The course gives two sets: as dirt, and as a film."""
    if said.witness is history.WITNESS:
        score, information, _, _ = said.evidence()
        shapes = {"history": np.ones(len(score)), "history_fine": FILM_AT_NM / day.wavelength_nm}
        return {name: shape * (score @ shape) / (information @ shape @ shape) for name, shape in shapes.items()}
    weight = np.where(np.isnan(said.estimate.loss), 0, filled(said.estimate.sigma, 1) ** -2)
    total = weight.sum(axis=0)
    return {said.witness.name: (weight * filled(said.estimate.loss)).sum(axis=0) / np.where(total, total, np.nan)}


def of_today(day: Day, losses: Losses) -> dict[str, Any]:
    """Return each channel's response from all the evidence so far, and as each witness saw it today."""
    measured = np.isfinite(day.aod).any(axis=0)

    def by_channel(values: Floats) -> dict[str, float]:
        named = zip(day.results.channels, np.where(measured, values, np.nan).tolist(), strict=True)
        return {name: per_cent(loss, 3) for name, loss in named if loss == loss}

    limit = day.instrument.drift_limit
    loss, sigma = losses.at(losses.fullest(losses.fitter.window.today), own_error(day) / limit)
    bands = dict(zip(day.results.channels, (100 * limit * sigma).round(3).tolist(), strict=True))
    said = {name: values for each in statements(day) for name, values in _of_witness(day, each).items()}
    if ((ceiling := floor.ceiling(day)) < 0).any():
        said[floor.WITNESS.name] = np.where(ceiling < 0, ceiling, np.nan)
    return {
        "response": {name: Response(change, bands[name]) for name, change in by_channel(limit * loss).items()},
        "response_pct": {name: by_channel(values) for name, values in said.items()},
    }
