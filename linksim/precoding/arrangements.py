"""Fixed arrangements that users often want. Each is (users + 1, MN), the common stream first."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Mask
from linksim.phy.frame import FrameFormat
from linksim.precoding.plan import COMMON


def fixed_arrangement(
    frame: FrameFormat,
    users: int,
    *,
    reserved_bins: Sequence[int] = (),
    split: Literal["none", "delay", "doppler"] = "none",
) -> Mask:
    """No stream uses a reserved bin. A split gives each private stream its own band of bins.

    >>> fixed_arrangement(FrameFormat(2, 2), 2, reserved_bins=[0], split="doppler").astype(int)
    array([[0, 1, 1, 1],
           [0, 1, 0, 0],
           [0, 0, 1, 1]])
    """
    arrangement = np.ones((users + 1, frame.bins), bool)
    if split != "none":
        doppler, delay = np.divmod(np.arange(frame.bins), frame.delay_bins)
        axes = {"delay": (delay, frame.delay_bins), "doppler": (doppler, frame.doppler_bins)}
        if split not in axes:
            raise InputError(f"The split is 'none', 'delay' or 'doppler', not {split!r}.")
        position, length = axes[split]
        if length < users:
            raise InputError(f"{length} {split} bins cannot be split among {users} users.")
        arrangement[COMMON + 1 :] = position * users // length == np.arange(users)[:, None]
    if outside := [s for s in reserved_bins if not 0 <= s < frame.bins]:
        raise InputError(f"The reserved bin {outside[0]} is not from 0 to {frame.bins - 1}.")
    arrangement[:, list(reserved_bins)] = False
    if not arrangement.any():
        raise InputError("Every bin is reserved. Leave some for data.")
    return arrangement
