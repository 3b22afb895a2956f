"""Results go to standard output; progress, warnings and errors to standard error."""

import json
import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from linksim.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def levels_db(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{text!r} is not a list of levels in dB. Write it like 1.5,2.0."
        ) from None


def show_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    # Names stay as they were typed, and it is wide so that no figure is cut.
    Console(markup=False, emoji=False, highlight=False, width=200).print(table)


def show_warning(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def show_error(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)


@contextmanager
def stoppable(farewell: str) -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, and exit after either as a shell expects: 128 + its number."""
    received = signal.SIGINT

    def interrupt(*_: object) -> None:
        nonlocal received
        received = signal.SIGTERM
        raise KeyboardInterrupt

    usual = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        print(farewell, file=sys.stderr)
        raise typer.Exit(128 + received) from None
    finally:
        signal.signal(signal.SIGTERM, usual)


def progress_bar(*, transient: bool = True) -> Progress:
    """A transient bar is drawn on a terminal only; a lasting one leaves its last state in a log."""
    console = Console(stderr=True)
    console.quiet = transient and not console.is_terminal  # in Rich 13 a disabled bar ends a line
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=transient,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=console.quiet,
    )


def _load_plugins(plugins: list[str] | None) -> list[str]:
    for plugin in plugins or ():
        from linksim.scenario.registry import load_plugin

        with redirect_stdout(sys.stderr):  # standard output is for results alone
            load_plugin(plugin)
    return plugins or []


Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin",
        metavar="FILE_OR_MODULE",
        callback=_load_plugins,
        help="Run this Python code first, so that it can register parts. Repeatable.",
    ),
]
