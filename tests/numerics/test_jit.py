"""Each test installs a small package of kernels, and runs it in new processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import linksim

INNER = "from linksim.numerics.jit import kernel\n@kernel\ndef inner(x): return x + {}\n"
OUTER = """
from linksim.numerics.jit import kernel
from demo.inner import inner
@kernel
def outer(x): return 2 * inner(x)
"""
# Root ignores permission bits, until it gives up the capabilities to (Linux's capset).
SCRIPT = """
import ctypes, os
if os.geteuid() == 0:
    ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)())
from demo.outer import outer
print(outer(1), "cached" if outer.stats.cache_hits else "compiled")
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's permissions")


@pytest.fixture
def machine(tmp_path):
    for name in ("demo", "home", "tmp"):
        (tmp_path / name).mkdir()
    (tmp_path / "demo/inner.py").write_text(INNER.format(1))
    (tmp_path / "demo/outer.py").write_text(OUTER)
    return tmp_path


def run(machine):
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    settings |= {
        "HOME": str(machine / "home"),
        "TMPDIR": str(machine / "tmp"),
        "PYTHONPATH": str(Path(linksim.__file__).parents[1]),
    }
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=machine, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def cache_places(machine):
    return {index.relative_to(machine).parts[0] for index in machine.rglob("*.nbi")}


def test_a_read_only_package_caches_at_home_and_sees_a_change_in_another_file(machine):
    (machine / "demo").chmod(0o555)
    assert run(machine) == "4 compiled"
    assert cache_places(machine) == {"home"}
    (machine / "demo/inner.py").write_text(INNER.format(10))
    assert run(machine) == "22 compiled"


def test_with_home_read_only_too_a_temporary_folder_serves_while_it_is_private(machine):
    for name in ("demo", "home"):
        (machine / name).chmod(0o555)
    assert [run(machine), run(machine)] == ["4 compiled", "4 cached"]
    assert cache_places(machine) == {"tmp"}
    (folder,) = (machine / "tmp").iterdir()
    folder.chmod(0o777)
    assert run(machine) == "4 compiled"
