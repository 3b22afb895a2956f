"""Local workers import the running script. Without a `__main__` guard, each would run its sweep."""

import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from linksim.errors import InputError, LinksimError

_SIGNAL_FILE = "LINKSIM_UNGUARDED_FILE"


class MissingGuardError(InputError, SystemExit):
    """As a `SystemExit`, it ends the script with its one line and no traceback."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.code = message


@contextmanager
def starting_workers() -> Iterator[None]:
    """A new worker that gets here while it imports the script leaves a sign, and ends quietly."""
    is_importing = getattr(multiprocessing.current_process(), "_inheriting", False)
    if is_importing and _SIGNAL_FILE in os.environ:
        Path(os.environ[_SIGNAL_FILE]).touch()
        os._exit(1)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ[_SIGNAL_FILE] = str(sign := Path(folder, "unguarded"))
        try:
            yield
        except Exception as error:
            if not sign.exists():
                raise LinksimError(
                    f"Local workers could not start ({error.__cause__ or error}). Each imports the "
                    'running script, so keep its work under `if __name__ == "__main__":`.'
                ) from None
            script = getattr(sys.modules["__main__"], "__file__", "the script")
            raise MissingGuardError(
                f'{script}: put the sweep under `if __name__ == "__main__":`, as each worker '
                "imports this script."
            ) from None
        finally:
            os.environ.pop(_SIGNAL_FILE, None)


@contextmanager
def without_absent_script() -> Iterator[None]:
    """Workers cannot import a script that came from standard input, and have no need to."""
    main = vars(sys.modules["__main__"])
    is_absent = (file := main.get("__file__")) == "<stdin>"
    if is_absent:
        del main["__file__"]
    try:
        yield
    finally:
        if is_absent:
            main["__file__"] = file
