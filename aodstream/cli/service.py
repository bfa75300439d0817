"""`run`, `publish` and `reprocess`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, From, InstrumentName, StationName, To, say
from aodstream.model.errors import InputError


def run(config_path: ConfigPath = DEFAULT_CONFIG) -> None:
    """Run the daemon. SIGHUP reloads the configuration, and SIGTERM stops it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    common.load(config_path, quiet=True)  # a bad file should not have to wait for the imports
    from aodstream.daemon.app import serve
    from aodstream.services import logs

    logs.configure()
    serve(lambda: common.load(config_path, quiet=True))  # the daemon logs the remarks


def publish(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Instrument, reference and gas files, zips or folders.")
    ] = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep reading as the files grow and new ones appear.")
    ] = False,
    speed: Annotated[float | None, typer.Option(min=1e-6, help="Replay at this many times real time.")] = None,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="Read a serial port.")] = None,
    baud: Annotated[int, typer.Option(min=1, help="The serial port's speed.")] = 9600,
    instrument: InstrumentName = None,
    station: StationName = None,
    state_dir: Annotated[
        Path | None, typer.Option(help="For positions and unsent messages. Default: state_dir/publish.")
    ] = None,
) -> None:
    """Send an instrument's own output to the broker."""
    if bool(files) == bool(serial):
        raise InputError("give files, or --serial PORT")
    if speed and (follow or serial):
        raise InputError("--speed replays finished files, and does not go with --follow or --serial")
    config = common.load(config_path)
    from aodstream.config.serials import line_of
    from aodstream.feeds import publish as feed
    from aodstream.services import logs, mqtt

    logs.configure()
    mqtt.check_settings(config.publisher_mqtt)
    if serial:
        heads = list(config.instruments)
        one_line = len(heads) > 1 and len(line_of(config, heads[0])) == len(heads)
        name = common.the_instrument(config, instrument, heads[:1] if one_line else None)
        feed.follow_port(config, name, serial, baud, state_dir, config_path)
    elif files and follow:
        for path in files:
            if not path.exists():
                say(f"{path} does not exist yet: waiting for it")
        file_set = common.file_set(config, (), instrument, station, common.progress_bars(quiet=True))
        feed.follow_files(file_set, files, state_dir, config_path)
    elif files:
        from aodstream.batch.api import audited

        with common.progress_bars() as bars:
            file_set = common.file_set(config, files, instrument, station, bars)
            with feed.queued(config, audited(file_set, files), file_set.strangers) as relay:
                for line in file_set.report.lines():
                    say(line)
                total = relay.count()
                task = bars.add_task("Publishing", total=total)
                feed.send_all(config, relay, speed, lambda count: bars.advance(task, count))
        say(f"published {total} messages")


def reprocess(
    config_path: ConfigPath = DEFAULT_CONFIG, start: From = None, end: To = None, instrument: InstrumentName = None
) -> None:
    """Compute a period again from the journal, and send it to InfluxDB. The daemon may be running."""
    config = common.load(config_path)
    if instrument:
        config.instrument(instrument)
    common.stretch_of(start, end, 0)
    from aodstream.operations.reprocess import reprocess as compute
    from aodstream.services import logs

    logs.configure()
    stretches = {
        name: common.stretch_for(config, name, start, end)
        for name in ([instrument] if instrument else config.instruments)
    }
    with common.progress_bars() as bars:
        task = bars.add_task("Settling", total=None)
        periods = compute(config, stretches, lambda done, total: bars.update(task, completed=done, total=total))
    say(f"computed {periods} days and nights again")
