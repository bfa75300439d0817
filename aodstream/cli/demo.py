"""`demo`."""

import sys
from typing import Annotated

import typer


def demo(
    seconds: Annotated[float, typer.Option(min=1, max=86400, help="How long the simulated week takes.")] = 60,
    port: Annotated[int, typer.Option(min=0, max=65535, help="Of the status page. If it is taken, a free one.")] = 8750,
    stay: Annotated[bool | None, typer.Option(help="Keep the page up at the end. Default: on a terminal.")] = None,
) -> None:
    """Run a simulated station through the real daemon. Needs nothing else."""
    import asyncio

    from aodstream.cli.demo_run import Demo

    asyncio.run(Demo(seconds, port, sys.stdout.isatty() if stay is None else stay).run())
