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
    """A fixed allocation of bins to streams, for the `arrangement` of `Problem` or `Optimizer`.

    Args:
        frame: Its bins are indexed s = m + M n, from 0.
        users: How many there are, each with one private stream.
        reserved_bins: The bins that no stream uses.
        split: "delay" or "doppler" gives each private stream its own band of bins along that axis.
            The common stream keeps them all.

    Returns:
        (users + 1, MN), true on the bins that each stream uses, with the common stream first.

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
