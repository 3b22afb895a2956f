"""How large an input may be, and refusing work that would not fit in memory.

docs/limits.md states each of these.
"""

import math

from linksim.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_JSON_BYTES = 64 * 2**20
MAX_TOML_BYTES = 16 * 2**20
MAX_PATH_TABLE_BYTES = 2**20
MAX_NESTING = 32
MAX_PIECES = 10_000_000
"""Lines of a file, or values of JSON. Once read, each costs far more than its bytes."""
MAX_ELEMENT_SETS = 250_000
MAX_VARIABLES = 10_000
MAX_ARRAY_VALUES = 2**25

MAX_BINS = 2**18
MAX_ANTENNAS = 1024
MAX_USERS = 32
MAX_STREAMS = 256
MAX_PATHS = 64
MAX_SAMPLES = 100_000
MAX_AO_BINS = 256
MAX_BURST_VALUES = 2**25
MAX_INTERVALS = 1_000_000
MAX_BURSTS = 10_000_000
MAX_CELLS = 10_000
MAX_DENSE_BYTES = 3 * 2**30
MAX_HELD_BYTES = 2**30
MAX_WORKER_CACHE_BYTES = 2**30


def dense_bytes(bins: int, matrices: int) -> int:
    return 16 * bins**2 * matrices


def require_dense_memory(bins: int, matrices: int, cure: str) -> None:
    """Refuse to hold this many complex bins × bins matrices if they pass the limit."""
    what = f"Dense matrices for a frame of {bins} bins"
    require_memory(dense_bytes(bins, matrices), what, cure, MAX_DENSE_BYTES)


def require_memory(needed_bytes: int, what: str, cure: str, limit_bytes: float = math.inf) -> None:
    """Refuse to take more than the limit, or than this process could ever be given."""
    if needed_bytes < 2**26:  # the usual case, in inner loops
        return
    room_bytes = min(limit_bytes, _room_bytes())
    if needed_bytes > room_bytes:
        why = "the limit of" if room_bytes == limit_bytes else "the available"
        raise InputError(
            f"{what} would need about {needed_bytes / 2**30:,.1f} GiB of memory, over {why} "
            f"{room_bytes / 2**30:.1f} GiB: {cure}."
        )


def _room_bytes() -> int:
    """The machine's memory, or what is left under `ulimit -v`."""
    import psutil

    process, room_bytes = psutil.Process(), psutil.virtual_memory().total
    if hasattr(process, "rlimit"):
        cap_bytes = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap_bytes != psutil.RLIM_INFINITY:
            return min(room_bytes, max(cap_bytes - process.memory_info().vms, 0))
    return room_bytes
