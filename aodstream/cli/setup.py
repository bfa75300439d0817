"""`init` and `check`: the commands that write a first configuration, and test it."""

from os.path import exists
from pathlib import Path
from typing import Annotated, Any

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, printable, say
from aodstream.config.presets import PRESETS
from aodstream.model.errors import AodstreamError, InputError
from aodstream.model.text import brief


def init(
    model_argument: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL]",
            help=f"The instrument's model: one of {', '.join(PRESETS)}. With --from, further files may stand here too.",
        ),
    ] = None,
    model: Annotated[str | None, typer.Option(help="The same as MODEL.")] = None,
    constants: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            help="Take the model, position, channels and calibration, as far as it has them, from an instrument's "
            "file or folder, or from AERONET's calibration note or total optical depth file. May be repeated.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--config", "-c", "--out", help="The file to write, which must be new. Default: standard output."),
    ] = None,
    station: Annotated[str, typer.Option(help="A name of your choice for the station.")] = "station",
    instrument: Annotated[str, typer.Option(help="A name of your choice for the instrument.")] = "photometer",
    latitude: Annotated[
        float | None, typer.Option(help="The station's latitude in degrees. South is negative.")
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(help="The station's longitude in degrees. West is negative.")
    ] = None,
    altitude_m: Annotated[float | None, typer.Option(help="The station's height above sea level, in metres.")] = None,
    broker: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help="The MQTT broker. Default: 127.0.0.1:1883.")
    ] = None,
) -> None:
    """Write a first configuration, with comments that explain it.

    Name the instrument's model, or give its files with --from. For a logger that already publishes to the broker, give
    only --latitude and --longitude, and then run `aodstream listen`.
    """
    from aodstream.config.template import template
    from aodstream.operations.first_steps import first_steps, ready_lines

    further = [each for each in model_argument or () if constants and each.lower() not in PRESETS and exists(each)]
    models = [each for each in model_argument or () if each not in further]
    if len(models) > 1:
        raise InputError(f"give one model, and files after --from: {brief(models[1])} is neither")
    paths = [*(constants or ()), *map(Path, further)]
    facts: dict[str, Any] = {}
    if paths:
        from aodstream.formats.files.first_configuration import constants_in

        facts = constants_in(*paths)
    model = model or next(iter(models), None)
    given = {"model": model, "latitude": latitude, "longitude": longitude, "altitude_m": altitude_m}
    facts = {key: value for source in (facts, given) for key, value in source.items() if value is not None}
    if "model" not in facts and None in (latitude, longitude):
        raise InputError(
            "say which model it is, give --from FILE, or for a station alone give --latitude and --longitude. "
            f"The models are {', '.join(PRESETS)}"
        )
    config = out if out and str(out) != "-" else Path("station.toml")
    installed = config.absolute() == DEFAULT_CONFIG
    facts["lines"] = ready_lines(broker, installed=installed, for_a_logger="model" not in facts)
    if out and out.exists():
        raise InputError(f"{out} exists already, and was left as it is")
    text = template(station, instrument, facts)
    with common.text_output(out) as file:
        file.write(text)
    say(f"Wrote {out}." if config == out else f"Save this as {config}, or run it again with -c {config}.")
    data = [path for path in paths if path not in facts.get("notes", ())]
    for line in first_steps(facts, config, data, installed=installed):
        say(line)


def check(
    config_path: ConfigPath = DEFAULT_CONFIG,
    offline: Annotated[
        bool, typer.Option("--offline", help="Check only the configuration and the state directory.")
    ] = False,
    notify: Annotated[bool, typer.Option(help="Send a test notification to each recipient of alerts.")] = True,
    publisher: Annotated[
        bool, typer.Option("--publisher", help="Check only what `publish` needs, on a machine without the daemon.")
    ] = False,
) -> None:
    """Test the configuration and every service that it names.

    It tries the state directory, the MQTT broker, InfluxDB, the feeds and the notifications, and prints a line for each
    finding. It exits with an error if any line says FAIL.
    """
    config = common.load(config_path, quiet=True)  # its remarks are among the findings
    import asyncio

    from aodstream.operations.check import findings

    async def report() -> int:
        failures = 0
        async for level, text in findings(config, offline=offline, notify=notify, publisher=publisher):
            print(printable(f"{level:5} {text}"), flush=True)
            failures += level == "FAIL"
        return failures

    if failures := asyncio.run(report()):
        raise AodstreamError(f"{failures} {'check' if failures == 1 else 'checks'} failed")
