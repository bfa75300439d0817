"""The `aodstream` command."""

import os
import sys
from typing import Annotated

import typer

from aodstream.cli import calibrate, demo, export, files, operate, service, setup
from aodstream.cli.common import say
from aodstream.model.errors import AodstreamError
from aodstream.version import __version__

app = typer.Typer(
    help="Live, cloud-screened aerosol optical depth from sun photometers.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    setup.init,
    setup.check,
    service.run,
    service.publish,
    files.process,
    calibrate.compare,
    operate.status,
    operate.alerts,
    operate.note,
    service.reprocess,
    export.export,
    operate.backup,
):
    app.command()(command)
app.add_typer(calibrate.app, name="calibrate")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"aodstream {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Small matrices only: a pool of BLAS threads would cost memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="aodstream")
    except AodstreamError as error:
        say(f"aodstream: {error}")
        sys.exit(1)
    except OSError as error:
        say(f"aodstream: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
        sys.exit(1)
    except Exception as error:
        if os.environ.get("AODSTREAM_DEBUG"):
            raise
        say(
            f"aodstream: internal error: {type(error).__name__}: {error}. Set AODSTREAM_DEBUG=1 "
            "to see where, and please report it"
        )
        sys.exit(70)
