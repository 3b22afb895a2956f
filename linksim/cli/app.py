"""The `linksim` command. Each command imports what it needs when it runs, so help is instant."""

import io
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import typer

from linksim.cli import amplifier, beams, ber, channel, doctor, init, passes, run, studies
from linksim.cli.console import show_error, show_warning
from linksim.errors import InputError, LinksimError

_OUT_OF_MEMORY = (
    "Out of memory{}. Each size is within its limit, but together they are too much here. "
    "Use fewer users, antennas, paths or samples, or a smaller frame."
)


def _keeping_eof(command: Callable[..., None]) -> Callable[..., None]:
    """Typer takes any EOFError for a closed terminal, and would print only "Aborted!"."""

    @wraps(command)
    def guarded(**options: Any) -> None:
        try:
            command(**options)
        except EOFError as error:
            raise RuntimeError(f"A file or a pipe ended early: {error}") from error

    return guarded


app = typer.Typer(
    help="Simulate RSMA-OTFS links over LEO satellite passes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    run.run,
    init.init,
    channel.optimize,
    channel.evaluate,
    passes.passes,
    beams.beams,
    ber.ber,
    amplifier.amplifier,
    studies.sweep,
    studies.report,
    doctor.doctor,
):
    app.command()(_keeping_eof(command))


def main(arguments: list[str] | None = None) -> None:
    """Bad input exits with status 2, and any other failure of ours with 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy console cannot show every character
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: show_warning(str(message))
        try:
            app(arguments, prog_name="linksim")
        except ImportError as error:
            show_error(f"A package is missing or broken ({error}). Run `linksim doctor`.")
            sys.exit(1)
        except (LinksimError, MemoryError) as error:
            causes = (error, error.__cause__)
            if shortage := next((c for c in causes if isinstance(c, MemoryError)), None):
                show_error(_OUT_OF_MEMORY.format(f" ({shortage})" if str(shortage) else ""))
            else:
                show_error(str(error))
            sys.exit(2 if any(isinstance(c, InputError | MemoryError) for c in causes) else 1)
