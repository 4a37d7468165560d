"""The `gnet` command. Each command imports what it needs when it runs, so --help is quick."""

import gc
import signal
import sys

import typer

from gnet.cli import browse, data, reporting, running
from gnet.cli.output import say
from gnet.errors import ConvergenceError, GNetError

app = typer.Typer(
    help="Fit GNet, and compare it with its rivals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(browse.list_everything)
app.command()(running.run)
app.command()(browse.check)
app.command()(reporting.report)
app.command()(reporting.export)
app.command()(data.fit)
app.command()(data.predict)


def main() -> None:
    """Exit status: 0 done, 1 a job or a check failed, 2 a mistake in the input, 130 interrupted."""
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
