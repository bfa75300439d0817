"""The figures that describe the response, for the day's summary and for an alert's wording."""

import numpy as np

from aodstream.arrays import Floats, filled
from aodstream.health.day import Day
from aodstream.health.response.evidence import Statement, Step, statements
from aodstream.health.response.losses import Losses
from aodstream.health.witnesses import floor, history
from aodstream.health.witnesses.witness import FILM_AT_NM, Witness, own_error, per_cent
from aodstream.model.summary import Figures, Response

FAIR_SHARE = 0.25  # assumed: an alert can name a witness that has this share of the best witness's information


def best_witness(day: Day, step: Step, loss: Floats) -> Witness:
    """Return the witness that an alert about this loss should name.

    It is the first in WITNESSES whose information about the loss, L·W·L, is at least FAIR_SHARE of the largest. If no
    witness has an estimate today, it is `floor`.
    """
    history_counted = step.total.misfit != step.sky.misfit
    said = [statement for statement in statements(day) if history_counted or statement.witness != history.WITNESS]
    information = np.array([statement.evidence().information @ loss @ loss for statement in said])
    return said[int((information >= FAIR_SHARE * information.max()).argmax())].witness if said else floor.WITNESS


def _of_witness(day: Day, statement: Statement) -> dict[str, Floats]:
    """Return one witness's mean loss by channel, under its name in the results.

    `history` gives two fits: `history` for dirt that dims all channels alike, and `history_fine` for a film.
    """
    if statement.witness == history.WITNESS:
        score, information, _, _ = statement.evidence()
        shapes = {"history": np.ones(len(score)), "history_fine": FILM_AT_NM / day.wavelength_nm}
        return {name: shape * (score @ shape) / (information @ shape @ shape) for name, shape in shapes.items()}
    weight = np.where(np.isnan(statement.estimate.loss), 0, filled(statement.estimate.sigma, 1) ** -2)
    total = weight.sum(axis=0)
    return {
        statement.witness.name: (weight * filled(statement.estimate.loss)).sum(axis=0) / np.where(total, total, np.nan)
    }


def of_today(day: Day, losses: Losses) -> Figures:
    """Return each channel's response from all the evidence so far, and as each witness saw it today."""
    measured = np.isfinite(day.aod).any(axis=0)

    def by_channel(values: Floats) -> dict[str, float]:
        named = zip(day.results.channels, np.where(measured, values, np.nan).tolist(), strict=True)
        return {name: per_cent(loss, 3) for name, loss in named if loss == loss}

    limit = day.instrument.drift_limit
    loss, sigma = losses.at(losses.clearest_step(losses.fitter.window.today), own_error(day) / limit)
    uncertainty_pct = dict(zip(day.results.channels, (100 * limit * sigma).round(3).tolist(), strict=True))
    by_witness = {name: values for statement in statements(day) for name, values in _of_witness(day, statement).items()}
    if ((ceiling := floor.ceiling(day)) < 0).any():
        by_witness[floor.WITNESS.name] = np.where(ceiling < 0, ceiling, np.nan)
    return Figures(
        response={name: Response(change, uncertainty_pct[name]) for name, change in by_channel(limit * loss).items()},
        response_pct={name: by_channel(values) for name, values in by_witness.items()},
    )
