"""The output with which every `calibrate` command ends: its blocks, what they will do, and their appending."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aodstream.cli.common import say

if TYPE_CHECKING:
    from aodstream.batch.stretch import Stretch
    from aodstream.config.history import Calibration


def say_all(lines: Iterable[str]) -> None:
    """Print remarks to standard error."""
    for line in lines:
        say(line)


def say_effects(stretch: "Stretch", blocks: Sequence["Calibration"]) -> None:
    """Say what the blocks overrule, and how much AOD will change on which days."""
    from aodstream.batch import impact

    say_all(impact.on_the_configuration(stretch.photometer, stretch.with_blocks(blocks).photometer, blocks))
    say_all(impact.aod_changes(stretch, blocks))


def deliver(name: str, blocks: Sequence[str], config_path: Path, append: bool) -> None:
    """Print the TOML of an instrument's blocks, and add it to the configuration if `append` is set."""
    from aodstream.config.appending import append_calibrations

    print("".join(blocks), end="", flush=True)
    if not append:
        say(f"To use it, add it to the end of {config_path}, or run this again with --append.")
    elif append_calibrations(config_path, name, blocks):
        say(f"Appended to {config_path}. A running daemon takes it on `sudo systemctl reload aodstream`, or on SIGHUP.")
    else:
        say(f"{config_path} holds this calibration already, and was left as it is.")
