"""Whether a scheduler or a worker can take part in a sweep, and if not, why."""

import inspect
import sys
from collections.abc import Mapping
from typing import Any

import dask
import distributed

from linksim.experiments import probe
from linksim.experiments.job import Job
from linksim.formats.output import library_versions


def probe_call(job: Job | None) -> tuple[Any, str]:
    """A function and its argument that need no linksim to unpickle. With no job, a scheduler's."""
    arguments = distributed.__version__, job is not None, list(job.plugins) if job else []
    source = inspect.getsource(probe)
    return eval, f"(lambda names: exec({source!r}, names) or names['look'](*{arguments!r}))({{}})"


def fault_of(found: Mapping[str, Any], job: Job | None) -> str | None:
    """The rest of a sentence that starts with the machine's name, and the cure."""
    faults, cures = [], []
    ours = {"dask": dask.__version__, "distributed": distributed.__version__}
    # Dask's messages and tasks change from one release to the next.
    if name := next((name for name in ours if found[name] != ours[name]), None):
        faults.append(f"has {name} {found[name]}, where this machine has {ours[name]}")
        cures += [f"{name}=={version}" for name, version in ours.items()]
    python, version = "{}.{}".format(*sys.version_info), library_versions()["linksim"]
    if job and job.has_own_code and found["python"] != python:
        faults.append(f"has Python {found['python']}, which cannot run code sent from {python}")
        cures.append(f"Python {python}")
    lacks, same = found.get("lacks", ""), "this machine's linksim"
    if found.get("linksim", version) != version:
        faults.append(f"has linksim {found['linksim']}, where this machine has {version}")
        cures.append(same)
    elif lacks.partition(".")[0] == "linksim":
        faults.append("lacks linksim" if lacks == "linksim" else "has an older linksim")
        cures.append(same)
    elif lacks or "broken" in found:
        broken = f"cannot import linksim ({found.get('broken')})"
        faults.append(f"lacks {lacks}, which linksim needs" if lacks else broken)
        cures.append(f"{same} with its dependencies")
    for package, digest in found.get("plugins", {}).items():
        if job and digest != job.plugins[package]:
            faults.append(f"has another version of {package}" if digest else f"lacks {package}")
            cures.append(f"this machine's {package}")
    if not faults:
        return None
    return (
        f"{', and '.join(faults)}. Install {' and '.join(cures)} for {found['executable']}, "
        "and start it again."
    )
