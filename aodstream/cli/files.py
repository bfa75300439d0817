"""The command `process`."""

import json
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli import common, recorded
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, InstrumentName, Logbook, StationName, say
from aodstream.model.extras import install_hint
from aodstream.model.times import iso
from aodstream.services import garbage


def process(
    files: Annotated[
        list[Path],
        typer.Argument(help="Instrument, reference and gas files, archives or folders; - is standard input."),
    ],
    config_path: ConfigPath = DEFAULT_CONFIG,
    out: Annotated[Path | None, typer.Option(help="The CSV file. Without it, standard output.")] = None,
    alerts: Annotated[Path | None, typer.Option(help="Write the alerts here, as JSON Lines.")] = None,
    instrument: InstrumentName = None,
    station: StationName = None,
    logbook: Logbook = None,
    jobs: common.Jobs = None,
) -> None:
    """Compute AOD and alerts from files. Needs no service and leaves no state.

    With a netCDF export as -c, its own configuration and logbook make its values again.
    """
    config, logbook, instrument, station = recorded.load(config_path, logbook, instrument, station)
    from aodstream.batch.api import engine_for, write_csv
    from aodstream.batch.process import Settled
    from aodstream.model.flags import Flag

    garbage.collect_rarely()
    counts: Counter[str] = Counter()
    inputs = [*files, config_path, *filter(None, [logbook])]
    with ExitStack() as stack:
        table = stack.enter_context(common.text_output(out, inputs))
        alert_file = stack.enter_context(common.text_output(alerts, inputs)) if alerts else None
        bars = stack.enter_context(common.progress_bars())
        spool = stack.enter_context(common.read_files(config, files, instrument, station, bars, logbook=logbook))
        task = bars.add_task("Settling", total=len(spool.periods()))

        def count(settled: Settled) -> None:
            bars.advance(task)
            for results in settled.results:
                counts.update(observations=len(results), clear=int(results.clear.sum()))
                counts["unplaced"] += int((results.flags & Flag.INSTALL_EXTRA_MOON.value > 0).sum())

        raised = write_csv(engine_for(config), spool, table, count, workers=common.workers(jobs))
        if alert_file:
            alert_file.writelines(json.dumps(alert.as_json(), ensure_ascii=False) + "\n" for alert in raised)
    if counts["unplaced"]:
        say(f"{counts['unplaced']} observations of the Moon or a star have no AOD: {install_hint('moon')}")
    fired = [alert for alert in raised if alert.state == "firing" and not alert.update]
    for alert in fired[:10] if not alerts else ():
        say(f"{iso(alert.time)[:10]} {alert.kind}: {alert.title}")
    say(
        f"{counts['observations']} observations, {counts['clear']} clear; {len(fired)} "
        f"{'alert' if len(fired) == 1 else 'alerts'}"
    )
