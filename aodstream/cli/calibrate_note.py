"""`calibrate note`."""

from pathlib import Path
from typing import Annotated

import typer

from aodstream.cli import common
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, say


def note(
    file: Annotated[Path, typer.Argument(help="AERONET's calibration note, saved as text; - is standard input.")],
    config_path: ConfigPath = DEFAULT_CONFIG,
    instrument: Annotated[
        str | None, typer.Option("--instrument", help="The instrument, if the note's serial and dates do not tell.")
    ] = None,
    append: Annotated[bool, typer.Option("--append", help="Add the blocks to the configuration file.")] = False,
) -> None:
    """From AERONET's note of a Cimel's calibration, such as the one after a deployment."""
    config = common.load(config_path)
    from aodstream.config.appending import append_calibrations
    from aodstream.operations.calibration_note import blocks_from_note

    name, blocks, remarks = blocks_from_note(config, file, instrument)
    for remark in remarks:
        say(remark)
    print("".join(blocks), end="", flush=True)
    if not blocks:
        say(f"The note adds nothing to {name}, so {config_path} was left as it is.")
    elif not append:
        say(f"To use it, add it to the end of {config_path}, or run this again with --append.")
    else:
        append_calibrations(config_path, name, blocks)
        say(f"Appended to {config_path}. A running daemon takes it on `sudo systemctl reload aodstream`, or on SIGHUP.")
