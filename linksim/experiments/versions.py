"""The versions that a worker's numbers rest on."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from linksim.formats.output import library_versions

Versions = dict[str, str]

_ALSO = ("llvmlite", "clarabel", "highspy", "mosek", "skyfield", "itur", "torch", "distributed")
_HARMLESS = ("python", "distributed")


@cache
def versions_here(libraries: tuple[str, ...] = ()) -> Versions:
    """With any of these further libraries that are installed."""
    found = {"python": platform.python_version()}
    for name in (*_ALSO, *libraries):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found | library_versions()


def differences(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    """Those that can change a number. A trial that needs an absent library fails by itself."""
    names = (name for name in ours if name in theirs and name not in _HARMLESS)
    found = [f"{n} {theirs[n]} in place of {ours[n]}" for n in names if theirs[n] != ours[n]]
    if "python" in ours and ("mosek" in ours) != ("mosek" in theirs):  # solver = "auto" takes it
        found.append("MOSEK" if "mosek" in theirs else "no MOSEK")
    return ", ".join(found)


def mixture_notices(record: Mapping[str, Any]) -> list[str]:
    """For the report of a study whose trials did not all run on one set of versions."""
    workers, found = record.get("worker_versions", []), []
    for theirs in workers:
        found += [differences(theirs, record["versions"]) or differences(theirs, workers[0])]
    notices = [
        f"Your code opened {name} in {len(digests)} versions, so trials differ in that input."
        for name, digests in record.get("opened_files", {}).items()
        if len(digests) > 1
    ]
    if unlike := "; ".join(dict.fromkeys(filter(None, found))):
        notices.append(f"Some trials ran on workers with {unlike}.")
    return notices
