"""The `gnet` command. Each command imports what it needs when it runs, so --help is quick."""

import gc
import signal
import sys
from typing import Annotated

import typer

import gnet
from gnet.cli import browse, fitting, predicting, reporting, running
from gnet.cli.options import StrictCommand
from gnet.cli.output import print_line, say
from gnet.errors import ConvergenceError, GNetError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(browse.list_everything)
app.command(cls=StrictCommand)(running.run)
app.command()(browse.check)
app.command()(reporting.report)
app.command()(reporting.export)
app.command(cls=StrictCommand)(fitting.fit)
app.command(cls=StrictCommand)(predicting.predict)


def _show_version(wanted: bool) -> None:
    if wanted:
        print_line(f"gnet-bench {gnet.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit GNet, and compare it with its rivals."""


def main() -> None:
    """Run the command line.

    The exit status is 0 when done, 1 if a job or a check failed, 2 for a mistake in the input, and
    130 after an interrupt.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(100_000)  # Imports make many objects and no garbage. Jobs keep the default.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="gnet")
    except (GNetError, ConvergenceError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(2)
