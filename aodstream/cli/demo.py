"""The commands `demo` and `simulate`, which let a newcomer try aodstream without an instrument."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli.common import say


def demo(
    seconds: Annotated[float, typer.Option(min=1, max=86400, help="How long the simulated week takes.")] = 60,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The status page's port. If it is taken, a free one is used.")
    ] = 8750,
    stay: Annotated[bool | None, typer.Option(help="Keep the page up at the end. Default: on a terminal.")] = None,
) -> None:
    """Run a simulated station through the real daemon. It needs no service."""
    import asyncio

    from aodstream.cli.demo_run import Demo

    asyncio.run(Demo(seconds, port, sys.stdout.isatty() if stay is None else stay).run())


class ExampleFault(StrEnum):
    """The faults that `simulate` offers, which are the keys of `simulator.example.STORIES`."""

    WEB = "web"
    DRIFT = "drift"
    NONE = "none"


def simulate(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    fault: Annotated[
        ExampleFault, typer.Option(case_sensitive=False, help="A spider's web, an ageing filter, or no fault.")
    ] = ExampleFault.WEB,
) -> None:
    """Write a simulated station's configuration and data files, to practise on."""
    from aodstream.simulator.example import DAYS, STORIES, write_example

    story = STORIES[fault]
    for path in write_example(folder, story):
        say(f"wrote {path}")
    say(f"These {len(DAYS)} days are SIMULATED. {story.told}")
