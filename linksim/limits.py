"""Refusing work that would not fit in memory, before it starts."""

from linksim.errors import InputError

MAX_DENSE_BYTES = 3 * 2**30


def require_dense_memory(bins: int, matrices: int, cure: str) -> None:
    """Refuse to hold this many complex bins × bins matrices if they pass the limit."""
    needed = 16 * bins**2 * matrices
    if needed > MAX_DENSE_BYTES:
        raise InputError(
            f"Dense matrices for a frame of {bins} bins would need about {needed / 2**30:.1f} GiB, "
            f"over the limit of {MAX_DENSE_BYTES >> 30} GiB: {cure}."
        )
