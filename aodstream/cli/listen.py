"""`listen`: the command that helps to connect a logger."""

from contextlib import suppress
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, say
from aodstream.model.errors import InputError


def listen(
    topic: Annotated[str, typer.Argument(help="The MQTT topic, which may hold the wildcards + and #.")] = "#",
    config_path: ConfigPath = DEFAULT_CONFIG,
    count: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many messages. Default: run until Ctrl-C.")
    ] = None,
    station: Annotated[
        str | None, typer.Option(help="The station to name in the suggested blocks. Default: the first.")
    ] = None,
) -> None:
    """Show what arrives at the broker, to help connect a logger.

    For each message it shows how your configuration reads it. For one that is not read yet, it suggests a block to
    paste into the configuration. A running daemon is not disturbed.
    """
    config = common.load(config_path)
    import asyncio

    from aodstream.config.topics import checked_filter
    from aodstream.formats.files.recognition import Choice
    from aodstream.operations import listen as listening

    Choice(station=station).check(config)
    try:
        checked_filter(topic)
    except ValueError as error:
        raise InputError(str(error)) from None
    describer = listening.Describer(config, station or next(iter(config.stations)))
    with suppress(KeyboardInterrupt):
        asyncio.run(listening.listen(describer, topic, count, lambda text: print(text, flush=True), say))
