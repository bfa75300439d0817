"""`init` and `check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, printable, say
from aodstream.config.presets import PRESETS
from aodstream.model.errors import AodstreamError, InputError


def init(
    model_argument: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help=f"One of {', '.join(PRESETS)}.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="The same as MODEL.")] = None,
    constants: Annotated[
        Path | None, typer.Option("--from", help="An instrument's file that holds its constants.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--config", "-c", "--out", help="A new file to write. Without it, standard output.")
    ] = None,
    station: Annotated[str, typer.Option(help="The station's name.")] = "station",
    instrument: Annotated[str, typer.Option(help="The instrument's name.")] = "photometer",
    latitude: Annotated[float | None, typer.Option(help="Degrees north.")] = None,
    longitude: Annotated[float | None, typer.Option(help="Degrees east.")] = None,
    altitude_m: Annotated[float | None, typer.Option(help="Above sea level.")] = None,
) -> None:
    """Write a first, commented configuration."""
    from aodstream.config.template import template

    known: dict[str, Any] = {}
    if constants:
        from aodstream.formats.constants import constants_in

        known = constants_in(constants)
    given = {"model": model or model_argument, "latitude": latitude, "longitude": longitude, "altitude_m": altitude_m}
    known = {key: value for source in (known, given) for key, value in source.items() if value is not None}
    if "model" not in known:
        raise InputError(f"say which model it is, or give --from FILE. The models are {', '.join(PRESETS)}")
    if out and out.exists():
        raise InputError(f"{out} exists already, and was left as it is")
    text = template(station, instrument, known)
    with common.text_output(out) as file:
        file.write(text)
    for remark in known.get("remarks", ()):
        say(remark)
    if constants:
        say(
            "Set the date of its calibration."
            if known.get("v0")
            else "That file holds no V0: see `aodstream calibrate`."
        )
    if not {"latitude", "longitude"} <= known.keys():
        say("Set the station's latitude and longitude: every result depends on them.")


def check(
    config_path: ConfigPath = DEFAULT_CONFIG,
    offline: Annotated[bool, typer.Option("--offline", help="Check the configuration alone.")] = False,
    notify: Annotated[bool, typer.Option(help="Send a test notification.")] = True,
    publisher: Annotated[bool, typer.Option("--publisher", help="Check only what `publish` needs.")] = False,
) -> None:
    """Test the configuration, the broker, InfluxDB and the notifications."""
    config = common.load(config_path)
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
