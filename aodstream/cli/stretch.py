"""The options that `calibrate` and `compare` share, and the data that they choose."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aodstream.cli import common
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.batch.stretch import Stretch

Plot = Annotated[Path | None, typer.Option(help="Draw a figure to this PNG, PDF or SVG file.")]
Against = Annotated[str | None, typer.Option(help="Another instrument, in place of the reference.")]


@contextmanager
def chosen_stretch(
    config_path: Path,
    files: list[Path] | None,
    instrument: str | None,
    station: str | None,
    start: str | None,
    end: str | None,
    plot: Path | None,
    against: str | None = None,
    *,
    append: bool = False,
    logbook: Path | None = None,
) -> Iterator["Stretch"]:
    config = common.load(config_path)
    for name in filter(None, (instrument, against)):
        config.instrument(name)
    common.stretch_of(start, end, 0)
    from aodstream.batch import plots
    from aodstream.batch.api import engine_for
    from aodstream.batch.stretch import Stretch
    from aodstream.config.appending import writable

    if append:
        with writable(config_path):  # say so before the work, and not after it
            pass
    if plot:
        plots.require()
        if not plot.absolute().parent.is_dir():
            raise InputError(f"cannot write {plot}: its folder does not exist")
    with ExitStack() as stack:
        bars = stack.enter_context(common.progress_bars())
        archive = stack.enter_context(common.archive_of(config, files, instrument, station, bars, logbook=logbook))
        observed = {name for names in archive.periods().values() for name in names} - {against}
        name = common.the_instrument(config, instrument, observed)
        first, last = common.stretch_for(config, name, start, end)
        yield Stretch(
            engine_for(config), archive, name, first, last, lambda days: bars.track(days, description="Screening")
        )
