"""The command `compare`."""

import json
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import AsJson, say
from aodstream.cli.stretch import Against, Selection, chosen_stretch, with_selection
from aodstream.model.errors import InputError


@with_selection
def compare(
    selection: Selection,
    against: Against = None,
    within_s: Annotated[float, typer.Option(min=0, max=3600, help="How far apart in time a pair may be.")] = 300,
    as_json: AsJson = False,
) -> None:
    """Compare valid AOD with a reference or another instrument, by channel."""
    with chosen_stretch(selection, against) as stretch:
        from aodstream.batch import plots
        from aodstream.batch.compare import compared
        from aodstream.calibration.clock import advice

        channels, lag = compared(stretch, against, within_s)
    paired = {name: each for name, each in channels.items() if len(each.aod)}
    scores = {name: each.agreement for name, each in paired.items()}
    if not scores:
        raise InputError(
            f"no valid AOD of {stretch.name} lies within {within_s:g} s of the reference. Is it calibrated?"
        )
    for name in (name for name in channels if name not in scores):
        say(f"{name}: no valid value has a counterpart in the reference")
    say(advice(lag, stretch.name, stretch.photometer.instrument.time_offset_s))
    if selection.plot:
        plots.comparison(selection.plot, f"{stretch.name} against {against or 'the reference'}", paired)
    if as_json:
        print(
            json.dumps(
                {name: {k: v if v == v else None for k, v in each._asdict().items()} for name, each in scores.items()}
            )
        )
        return
    rows = [
        (name, n, *(f"{v:.4f}" for v in rest[:3]), *(f"{v:.1f}" for v in rest[3:]))
        for name, (n, *rest) in scores.items()
    ]
    common.print_table(("channel", "n", "MBD", "RMSD", "MAE", "rMBE_%", "rMABE_%", "within_WMO_%"), rows)
