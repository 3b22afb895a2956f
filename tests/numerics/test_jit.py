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


def run(machine, script=SCRIPT):
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    settings |= {
        "HOME": str(machine / "home"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TMPDIR": str(machine / "tmp"),
        "PYTHONPATH": str(Path(linksim.__file__).parents[1]),
    }
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=machine, env=settings, capture_output=True, text=True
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


def with_a_hole(data):
    """Zeros in the machine code leave the pickle around it whole."""
    start = data.index(b"\x7fELF") + 64
    return data[:start] + bytes(512) + data[start + 512 :]


def test_a_damaged_cache_is_a_miss_and_is_mended(machine):
    assert run(machine) == "4 compiled"
    (inner,), (outer,) = (list(machine.rglob(f"{name}.*.nbi")) for name in ("inner", "outer"))
    inner.write_bytes(b"")
    outer.write_bytes(outer.read_bytes()[:-20])
    assert run(machine) == "4 compiled"
    (code,) = machine.rglob("outer.*.nbc")
    code.write_bytes(with_a_hole(code.read_bytes()))
    assert [run(machine), run(machine)] == ["4 compiled", "4 cached"]


@pytest.mark.slow
def test_an_edit_that_keeps_a_files_size_and_time_is_seen(machine):
    assert run(machine) == "4 compiled"
    source = machine / "demo/outer.py"
    before = source.stat()
    source.write_text(OUTER.replace("2 *", "3 *"))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run(machine) == "6 compiled"


@pytest.mark.slow
def test_a_constant_from_another_file_is_not_stale(machine):
    scaled = "from demo.constants import SCALE" + OUTER.replace("2 *", "SCALE *")
    (machine / "demo/outer.py").write_text(scaled)
    for scale in (2, 5):
        (machine / "demo/constants.py").write_text(f"SCALE = {scale}")
        assert run(machine) == f"{2 * scale} compiled"


@pytest.mark.slow
def test_a_full_disk_is_a_miss_and_leaves_no_old_code_in_use(machine):
    assert run(machine) == "4 compiled"
    (machine / "demo/outer.py").write_text(OUTER.replace("2 *", "30 *"))
    room_for_the_index = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert run(machine, room_for_the_index + SCRIPT) == "60 compiled"
    assert [run(machine), run(machine)] == ["60 compiled", "60 cached"]


@pytest.mark.slow
def test_an_index_that_names_another_signatures_code_is_a_miss(machine):
    both = SCRIPT + "print(outer(0.25))"
    assert run(machine, both) == "4 compiled\n2.5"
    for_integers, for_floats = sorted(machine.rglob("outer.*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert run(machine, both) == "4 cached\n2.5"
