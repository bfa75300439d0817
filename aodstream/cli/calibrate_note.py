"""The command `calibrate note`."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import common
from aodstream.cli.calibrate_output import deliver, say_all
from aodstream.cli.common import DEFAULT_CONFIG, ConfigPath, say
from aodstream.model.errors import StoreError

if TYPE_CHECKING:
    from aodstream.config.settings import Config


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
    from aodstream.operations.calibration_note import blocks_from_note

    name, blocks, remarks = blocks_from_note(config, file, instrument)
    say_all(remarks)
    if not blocks:
        say(f"The note adds nothing to {name}, so {config_path} was left as it is.")
        return
    _say_effects(config, name, blocks)
    deliver(name, blocks, config_path, append)


def _say_effects(config: "Config", name: str, texts: list[str]) -> None:
    """Say what the blocks overrule, and how they change the daemon's days, if its state can be read."""
    from aodstream.batch import impact
    from aodstream.batch.api import engine_for
    from aodstream.batch.stretch import Stretch
    from aodstream.config.history import Calibration

    blocks = [Calibration(**each) for each in tomllib.loads("".join(texts))["instruments"][name]["calibrations"]]
    engine = engine_for(config)
    longer = engine.with_calibrations(name, blocks)
    say_all(impact.on_the_configuration(engine.photometers[name], longer.photometers[name], blocks))
    with (
        suppress(StoreError),
        common.progress_bars() as bars,
        common.archive_of(config, None, None, None, bars) as archive,
    ):
        say_all(impact.aod_changes(Stretch(engine, archive, name, progress=bars.track), blocks))
