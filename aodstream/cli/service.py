"""`run`, `publish` and `reprocess`: the commands that run the daemon, feed it, and have it compute again."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, From, InstrumentName, OnlyInstrument, StationName, To, say
from aodstream.model.errors import InputError


def run(config_path: ConfigPath = DEFAULT_CONFIG) -> None:
    """Run the daemon, which turns messages into AOD and alerts.

    It receives observations from the MQTT broker, stores the results, sends them to InfluxDB if one is configured, and
    serves the status page. SIGHUP reloads the configuration, and SIGTERM or Ctrl-C stops it.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    common.load(config_path, quiet=True)  # so that a bad file is reported before the slow imports
    from aodstream.daemon.app import serve
    from aodstream.services import logs

    logs.configure()
    serve(lambda: common.load(config_path, quiet=True))  # the daemon logs the remarks


def publish(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Files from an instrument, a reference or a gas service, or zips or folders of them."),
    ] = None,
    config_path: ConfigPath = DEFAULT_CONFIG,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep reading as the files grow and new ones appear.")
    ] = False,
    speed: Annotated[
        float | None, typer.Option(min=1e-6, help="Replay the files at this many times real time. Default: at once.")
    ] = None,
    serial: Annotated[
        str | None, typer.Option(metavar="PORT", help="Read this serial port, like /dev/ttyUSB0, in place of files.")
    ] = None,
    baud: Annotated[int, typer.Option(min=1, help="The serial port's speed, in baud.")] = 9600,
    instrument: InstrumentName = None,
    station: StationName = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            help="The folder in which --follow and --serial keep their progress and their unsent messages. "
            "Default: publish/ in the configuration's state_dir."
        ),
    ] = None,
) -> None:
    """Send an instrument's files or serial output to the daemon.

    The data go through the MQTT broker, in time order. With --follow or --serial, the command runs until it is stopped,
    and keeps on disk whatever the broker has not yet taken.
    """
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
        # If all the instruments are heads that follow each other, any of them stands for the rest.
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
    config_path: ConfigPath = DEFAULT_CONFIG, start: From = None, end: To = None, instrument: OnlyInstrument = None
) -> None:
    """Compute stored days again, and send them to InfluxDB.

    Use it to refill InfluxDB. When the daemon loads a changed configuration, it computes the affected days again by
    itself. This command works whether or not the daemon is running.
    """
    config = common.load(config_path)
    if instrument:
        config.instrument(instrument)
    common.stretch_of(start, end, 0)  # so that a mistyped date is reported before the slow imports
    from aodstream.operations.reprocess import reprocess as compute
    from aodstream.services import logs

    logs.configure()
    stretches = {
        name: common.stretch_for(config, name, start, end)
        for name in ([instrument] if instrument else config.instruments)
    }
    with common.progress_bars() as bars:
        task = bars.add_task("Settling", total=None)
        periods = compute(
            config, stretches, lambda done, total: bars.update(task, completed=done, total=total, refresh=True)
        )
    say(f"computed {periods} days and nights again")
