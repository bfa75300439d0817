"""The options that `calibrate` and `compare` share, and the data that they choose."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aodstream.cli import common
from aodstream.model.errors import InputError

if TYPE_CHECKING:
    from aodstream.batch.stretch import Stretch

Against = Annotated[str | None, typer.Option(help="Another instrument, in place of the reference.")]


@dataclass(frozen=True)
class Selection:
    """The options that choose the data to work on, and the file for a figure of them."""

    files: common.Files = None
    config_path: common.ConfigPath = common.DEFAULT_CONFIG
    start: common.From = None
    end: common.To = None
    instrument: common.InstrumentName = None
    station: common.StationName = None
    logbook: common.Logbook = None
    plot: Annotated[Path | None, typer.Option(help="Draw a figure to this PNG, PDF or SVG file.")] = None
    jobs: common.Jobs = None


def with_selection(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command all the options of `Selection`, which it receives together as its first argument.

    Typer has no groups of options. It reads a function's signature, so the fields are written into that.
    """
    shared = inspect.signature(Selection).parameters
    parameters = [*shared.values(), *list(inspect.signature(command).parameters.values())[1:]]

    @wraps(command)
    def gathered(**options: Any) -> None:
        selection = Selection(**{name: options.pop(name) for name in shared})
        command(selection, **options)

    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


@contextmanager
def chosen_stretch(selection: Selection, against: str | None = None, *, append: bool = False) -> Iterator["Stretch"]:
    """Open the selected data, from the files or else from the daemon's state.

    The options are checked first, so that a mistake shows before the work and not after it. With `append`, that
    includes whether the configuration file can be written.
    """
    config = common.load(selection.config_path)
    for name in filter(None, (selection.instrument, against)):
        config.instrument(name)
    common.stretch_of(selection.start, selection.end, 0)
    from aodstream.batch import plots
    from aodstream.batch.api import engine_for
    from aodstream.batch.stretch import Stretch
    from aodstream.config.appending import writable

    if append:
        with writable(selection.config_path):
            pass
    if selection.plot:
        plots.require()
        if not selection.plot.absolute().parent.is_dir():
            raise InputError(f"cannot write {selection.plot}: its folder does not exist")
    with ExitStack() as stack:
        bars = stack.enter_context(common.progress_bars())
        archive = stack.enter_context(
            common.archive_of(
                config, selection.files, selection.instrument, selection.station, bars, logbook=selection.logbook
            )
        )
        observed = {name for names in archive.periods().values() for name in names} - {against}
        name = common.the_instrument(config, selection.instrument, observed)
        first, last = common.stretch_for(config, name, selection.start, selection.end)
        yield Stretch(
            engine_for(config),
            archive,
            name,
            first,
            last,
            lambda days: bars.track(days, description="Screening"),
            common.workers(selection.jobs),
        )
