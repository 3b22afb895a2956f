"""What a scheduler or a worker has. This file's text runs there, under any Python and any Dask."""

import sys
from importlib import import_module
from typing import Any


def look(dask_version: str, is_worker: bool, plugins: Any) -> Any:
    found = {
        "python": ".".join(map(str, sys.version_info[:2])),
        "executable": sys.executable,
        "dask": import_module("dask").__version__,
        "distributed": import_module("distributed").__version__,
    }
    try:
        if not hasattr(import_module("linksim"), "__all__"):  # a mere folder of that name
            raise ModuleNotFoundError(name="linksim")
        if found["distributed"] != dask_version:  # it is incompatible, so spare it the slow imports
            return found
        if is_worker:
            found["linksim"] = import_module("linksim.formats.output").library_versions()["linksim"]
        import_module("linksim.experiments.worker_entry")
        if is_worker:
            import_module("linksim.experiments.studies")
            import_module("linksim.experiments.on_worker")
            digest = import_module("linksim.experiments.own_modules").package_digest
            found["plugins"] = {package: digest(package) for package in plugins}
    except ModuleNotFoundError as error:
        found["lacks"] = error.name or str(error)
    except Exception as error:
        found["broken"] = f"{type(error).__name__}: {error}"
    return found
