"""Build the wheel, and use it as a newcomer would: outside the checkout, with no network.

    python scripts/check_wheel.py

The new environment has the wheel and links to those installed packages that it declares, directly
or through others. So nothing is downloaded, and a tool or an extra cannot be imported by mistake.
"""

import filecmp
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
SHORT = ["--set", "timing.start_s=200", "--set", "timing.duration_s=2"]
NO_NETWORK = """
import os, sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print("The network was used:", event, arguments, file=sys.stderr, flush=True)
        os._exit(1)  # an exception could be caught

sys.addaudithook(refuse)
"""


def run(*command: str | Path, folder: Path) -> str:
    plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=plain, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build_wheel(scratch: Path) -> Path:
    """From a copy, since an old build/ or egg-info would supply files that the wheel lacks."""
    source = scratch / "source"
    litter = shutil.ignore_patterns("__pycache__", ".*")
    shutil.copytree(ROOT / "linksim", source / "linksim", ignore=litter)
    files = {f.relative_to(source).as_posix() for f in source.rglob("*") if f.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    options = ["--no-deps", "--no-build-isolation", "--no-index"]
    run(sys.executable, "-m", "pip", "wheel", *options, source, folder=scratch)
    [wheel] = scratch.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        if absent := files - set(archive.namelist()):
            sys.exit(f"The wheel lacks {sorted(absent)}. See package-data in pyproject.toml.")
    return wheel


def link_dependencies(site: Path) -> None:
    [own] = metadata.distributions(name="linksim", path=[str(site)])
    waiting, seen = [(own, "")], set()
    while waiting:
        dependant, extra = waiting.pop()
        for needed in map(Requirement, dependant.requires or []):
            if needed.marker and not needed.marker.evaluate({"extra": extra}):
                continue
            keys = {(canonicalize_name(needed.name), each) for each in ("", *needed.extras)} - seen
            if not keys:
                continue
            seen |= keys
            package = metadata.distribution(needed.name)
            waiting += [(package, each) for _, each in keys]
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                if not (site / top).exists():
                    (site / top).symlink_to(package.locate_file(top))


def install(wheel: Path, home: Path) -> Path:
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python"]
    run(*pip, "install", "--no-deps", "--no-index", wheel, folder=home)
    [site] = home.glob("lib/python*/site-packages")
    link_dependencies(site)
    (site / "no_network.py").write_text(NO_NETWORK)
    (site / "no_network.pth").write_text("import no_network\n")
    return home / "bin" / "linksim"


def use(linksim: Path, folder: Path) -> None:
    folder.mkdir()
    health = json.loads(run(linksim, "doctor", "--json", folder=folder))
    if not Path(health["location"]).is_relative_to(linksim.parents[1]):
        sys.exit(f"linksim came from {health['location']}, not from the wheel.")
    run(linksim, "init", "paper_whole_band", folder=folder)
    summary = json.loads(run(linksim, "run", "--out", "pass", "--json", *SHORT, folder=folder))
    goodput = summary["schemes"]["rsma"]["goodput_bit_s_hz"]
    if not (goodput > 0 and (folder / "pass" / "report.html").is_file()):
        sys.exit("The built-in pass delivered nothing, or has no report.")
    # That run compiled the kernels, and this one loads them.
    run(linksim, "run", "--out", "again", *SHORT, folder=folder)
    if not filecmp.cmp(folder / "pass" / "streams.csv", folder / "again" / "streams.csv", False):
        sys.exit("The same seed gave other numbers from cached kernels.")
    print(f"The wheel works alone and offline: {goodput:.2f} bit/s/Hz at the top of the pass.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        use(install(build_wheel(scratch), scratch / "environment"), scratch / "work")
