"""`listen`."""

from contextlib import suppress
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, say
from aodstream.model.errors import InputError


def listen(
    topic: Annotated[str, typer.Argument(help="A topic, with + and # as in MQTT. The default is all.")] = "#",
    config_path: ConfigPath = DEFAULT_CONFIG,
    count: Annotated[int | None, typer.Option(min=1, help="End after so many messages.")] = None,
    station: Annotated[str | None, typer.Option(help="The station for the blocks. Default: the first.")] = None,
) -> None:
    """Show what arrives at the broker, how it would be read, and a block to paste."""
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
