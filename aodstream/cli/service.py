"""`run`, `publish` and `reprocess`."""

import signal
import sys
from collections.abc import Callable, Coroutine
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, From, InstrumentName, StationName, To, say
from aodstream.model.errors import InputError


def run(config_path: ConfigPath = DEFAULT_CONFIG) -> None:
    """Run the daemon. SIGHUP reloads the configuration, and SIGTERM stops it."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    common.load(config_path)  # a bad file should not have to wait for the imports
    import asyncio
    import gc

    from aodstream.daemon.app import Daemon
    from aodstream.services import logs

    logs.configure()
    daemon = Daemon(lambda: common.load(config_path))
    gc.freeze()  # a full collection would otherwise walk all that was imported, and pause the stream
    asyncio.run(daemon.run())


async def _until_stopped(reading: Coroutine[Any, Any, None], sending: Callable[[], Coroutine[Any, Any, None]]) -> None:
    import asyncio

    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tasks: list[asyncio.Task[Any]] = [asyncio.create_task(reading)]
    await asyncio.sleep(0)  # a port that cannot be opened says so before a connection is under way
    if not tasks[0].done():
        tasks += [asyncio.create_task(sending()), asyncio.create_task(stop.wait())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()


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
    import asyncio
    import math

    from aodstream.feeds import follow as following
    from aodstream.feeds import publisher, serial_port
    from aodstream.services import logs, mqtt
    from aodstream.store.relay import Relay

    logs.configure()
    mqtt.check_settings(config.publisher_mqtt)
    if files and not follow:
        with Relay(None) as relay, common.progress_bars() as bars:
            file_set = common.file_set(config, files, instrument, station, bars)
            relay.add(publisher.encoded(config, file_set.read(files)))
            for line in file_set.report.lines():
                say(line)
            if not (total := relay.count()):
                raise InputError("the files hold nothing to publish")
            task = bars.add_task("Publishing", total=total)
            asyncio.run(
                publisher.send(
                    config.publisher_mqtt, relay, forever=False, speed=speed, sent=lambda n: bars.advance(task, n)
                )
            )
        say(f"published {total} messages")
        return

    source = serial or "\n".join(sorted(str(path.absolute()) for path in files or ()))
    name = sha256(source.encode(errors="replace")).hexdigest()[:16]
    with Relay((state_dir or config.state_dir / "publish") / f"{name}.sqlite") as relay:
        if files:
            for path in files:
                if not path.exists():
                    say(f"{path} does not exist yet: waiting for it")
            file_set = common.file_set(config, (), instrument, station, common.progress_bars(quiet=True))
            file_set.now = lambda: math.inf  # this machine's clock may be the wrong one: the daemon judges
            reading = following.Follower(file_set, files, relay).run()
        else:
            reading = serial_port.read_serial(config, common.the_instrument(config, instrument), source, baud, relay)
        asyncio.run(_until_stopped(reading, lambda: publisher.send(config.publisher_mqtt, relay, forever=True)))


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
        name: common.stretch_of(start, end, config.station_of(name).longitude)
        for name in ([instrument] if instrument else config.instruments)
    }
    with common.progress_bars() as bars:
        task, most = bars.add_task("Settling", total=None), 0

        def progress(left: int) -> None:
            nonlocal most
            most = max(most, left)
            bars.update(task, total=most, completed=most - left)

        periods = compute(config, stretches, progress)
    say(f"computed {periods} days and nights again")
