"""`linksim init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import Plugins
from linksim.errors import InputError


def init(
    preset: Annotated[str, typer.Argument(metavar="[PRESET]", help="See --list.")] = "default",
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("scenario.toml"),
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
    show_list: Annotated[bool, typer.Option("--list", help="List the presets.")] = False,
    plugins: Plugins = None,
) -> None:
    """Write a scenario to edit, with every key explained."""
    from linksim.formats.output import make_folder, write_whole
    from linksim.scenario.presets import commented, load_preset, presets

    if show_list:
        width = max(map(len, presets()))
        for name in presets():
            print(f"{name:{width}}  {load_preset(name).name}")
        return
    advice = "A file to write goes after --out."
    text = commented(load_preset(preset, settings or [], if_a_file=advice))
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out a file, such as {out / 'scenario.toml'}.")
    if not force and (out.exists() or out.is_symlink()):
        raise InputError(f"{out} exists. Choose another with --out, or overwrite with --force.")
    make_folder(out.parent)
    write_whole(out, text)
    print(f"Wrote {out}. Edit it, then: linksim run {shlex.quote(str(out))}")
