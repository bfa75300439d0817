"""The `aodstream` command, which lists the subcommands and turns errors into messages."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from aodstream.cli import calibrate, compare, demo, export, files, listen, operate, service, setup
from aodstream.cli.common import say
from aodstream.cli.texts import decode_texts
from aodstream.model.errors import AodstreamError
from aodstream.services import garbage
from aodstream.services.systemd import ERROR, with_priority
from aodstream.version import __version__

app = typer.Typer(
    help="Live, cloud-screened aerosol optical depth from sun photometers. Try `aodstream demo` first.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    demo.simulate,
    setup.init,
    setup.check,
    service.run,
    service.publish,
    listen.listen,
    files.process,
    compare.compare,
    operate.status,
    operate.alerts,
    operate.note,
    service.reprocess,
    export.export,
    operate.backup,
):
    app.command()(command)
app.add_typer(calibrate.app, name="calibrate")
decode_texts(app)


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


def _fail(message: str, status: int = 1) -> NoReturn:
    say(with_priority(f"aodstream: {message}", ERROR))
    sys.exit(status)


def main() -> None:
    """Run the command line. A failure prints one line, and exits with 1, or with 70 if it is a defect of aodstream."""
    # Our matrices are all small, so a pool of BLAS threads would only cost memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    garbage.collect_rarely()
    try:
        app(prog_name="aodstream")
    except AodstreamError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    except Exception as error:
        if os.environ.get("AODSTREAM_DEBUG"):
            raise
        advice = "Set AODSTREAM_DEBUG=1 to see where, and please report it"
        _fail(f"internal error: {type(error).__name__}: {error}. {advice}", 70)
