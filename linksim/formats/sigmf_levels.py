"""What holding samples as integers does to a receiver that knows its noise and its paths."""

import math
from collections.abc import Iterator

import numpy as np

from linksim.formats.sigmf_files import Stored
from linksim.formats.sigmf_samples import SampleType

_CHUNK_BYTES = 2**22
_MAX_CLIPPED_SHARE = 1e-4
# Rounding's power, against received noise of unit variance or a transmitted power of 1.
_MAX_ROUNDING_DB = {True: -20, False: -50}
_MAX_LEVEL_ERROR_DB = 1.0


def level_notices(
    data: Stored,
    sample_type: SampleType,
    full_scale: float | None,
    original: tuple[Stored, SampleType] | None,
    *,
    is_received: bool,
) -> Iterator[str]:
    """Each way in which integer samples will mislead. `original` has them as they were recorded."""
    power, clipped = _survey(data, sample_type)
    right_power = _survey(*original)[0] if original else 0.0
    matching = math.sqrt(right_power / power) if power and right_power > 0 else None
    hint = f" With full_scale={matching:.6g} they have the recording's power." if matching else ""
    if full_scale is None:
        yield (
            f"{data}: its {sample_type.name} samples are scaled to ±1, as SigMF does not say what "
            "they stood for. A receiver assumes noise of unit variance and the recorded paths, so "
            "at any other scale its results are wrong. Give full_scale, the amplitude that the "
            f"integers' limit stands for.{hint}"
        )
    elif matching and abs(off_db := 20 * math.log10(full_scale / matching)) > _MAX_LEVEL_ERROR_DB:
        yield (
            f"{data}: with full_scale={full_scale:g} its samples are {off_db:+.1f} dB from the "
            f"recording's power. Unless you changed that on purpose, check the scale.{hint}"
        )
    parts = data.size_bytes // sample_type.part.itemsize
    # Scaling to the peak puts a value or two at the limit, and loses nothing.
    if clipped > max(2, _MAX_CLIPPED_SHARE * parts):
        yield (
            f"{data}: {100 * clipped / parts:.3g} % of its values are at the limits of "
            f"{sample_type.name}, so they were probably clipped. Convert them with less gain."
        )
    if full_scale is not None:
        rounding_db = 20 * math.log10(full_scale * sample_type.step) - 10 * math.log10(6)
        if rounding_db > _MAX_ROUNDING_DB[is_received]:
            against = "the noise" if is_received else "full power"
            yield (
                f"{data}: rounding to {sample_type.name} adds an error at {rounding_db:+.0f} dB "
                f"from {against}, of which a receiver knows nothing. Use a type with more bits."
            )


def _survey(data: Stored, sample_type: SampleType) -> tuple[float, int]:
    """The samples' mean power, and how many of their parts are at an integer type's limits."""
    energy, clipped = 0.0, 0
    with data.open() as file:
        while raw := file.read(_CHUNK_BYTES):
            samples = sample_type.samples(raw)
            energy += float(np.vdot(samples, samples).real)
            clipped += sample_type.count_at_limits(raw) if sample_type.is_integer else 0
    return energy * sample_type.size_bytes / data.size_bytes, clipped
