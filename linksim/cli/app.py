"""The `linksim` command. Each command imports what it needs when it runs, so help is instant."""

import io
import sys
import warnings

import typer

from linksim.cli import ber, channel, passes, run, studies
from linksim.cli.console import show_error, show_warning
from linksim.errors import InputError, LinksimError

app = typer.Typer(
    help="Simulate RSMA-OTFS links over LEO satellite passes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    channel.optimize,
    channel.evaluate,
    passes.passes,
    ber.ber,
    studies.sweep,
    studies.report,
):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with status 2, and any other failure of ours with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy console cannot show every character
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: show_warning(str(message))
        try:
            app(arguments, prog_name="linksim")
        except LinksimError as error:
            show_error(str(error))
            is_input = isinstance(error, InputError) or isinstance(error.__cause__, InputError)
            sys.exit(2 if is_input else 1)
