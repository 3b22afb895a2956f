"""How the blocks on arrays tell a receiver that knows the channel of their distortion."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real

DISTORTED = "distorted"
"""A tag with a `Distorted` for each block, until some block has allowed for it."""
DATA_DISTORTIONS = "data distortions"
"""A tag with a `DataDistortion` for each block, where pilots were amplified."""


def undistorted_in(tags: Mapping[str, Any], samples: Complex) -> Complex:
    """What these samples would be with ideal amplifiers and oscillators."""
    if not tags.get(DISTORTED):
        return samples
    ideal = np.array([burst.ideal for burst in tags[DISTORTED]])
    if ideal.shape != samples.shape:
        raise InputError(
            f"Samples of shape {ideal.shape} were impaired, and these have {samples.shape}. Put "
            "Amplify after any block that changes the shape."
        )
    return ideal


def distortion_in(tags: Mapping[str, Any], dimensions: int) -> tuple[Complex, Real]:
    """Each block's gain and its distortion's variance, along the first of so many dimensions."""
    bursts, shape = tags[DISTORTED], (-1, *[1] * (dimensions - 1))
    return np.reshape([b.gain for b in bursts], shape), np.reshape(
        [b.variance for b in bursts], shape
    )
