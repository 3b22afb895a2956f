"""The beams that are not simulated, as noise."""

import numpy as np

from linksim.blocks.plain.channels import Awgn
from linksim.blocks.plain.per_block import Randomness
from linksim.channel.feeds import MultiBeam
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import to_db


class CoChannelInterference(Awgn):
    """Add to an array (blocks, …) the co-channel beams that are not simulated, as Gaussian noise.

    Its variance is the power of one beam times `beams.interference(direction)`. As with `Awgn`, it
    goes on in the tag "noise_variance". The simulated feeds reach the same user through a
    `PathChannel` whose steering is `beams.steering([direction])`.

    Args:
        beams: Their layout is taken as centred on the nadir.
        direction: The user's two direction cosines.
        beam_power_db: What each beam delivers on its axis, over a signal of unit power.
        seed: A seed, a generator, or a function from a block's index to one.
    """

    def __init__(
        self,
        beams: MultiBeam,
        direction: tuple[float, float],
        beam_power_db: float = 0.0,
        seed: Randomness = 0,
    ) -> None:
        require_within("beam_power_db", beam_power_db, -100, 100)
        if np.shape(direction) != (2,) or not np.hypot(*direction) <= 1:
            raise InputError(f"The direction is {direction}. Give two direction cosines.")
        level_db = beam_power_db + float(to_db(beams.interference(np.array(direction))))
        super().__init__(min(-level_db, 200), seed)
