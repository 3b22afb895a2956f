"""The function that Dask calls for each batch.

The scheduler imports this module to unpickle a task, so it imports no library.
"""

from typing import Any


def run_assignment(assignment: bytes) -> Any:
    from linksim.experiments.on_worker import run_batch

    return run_batch(assignment)
