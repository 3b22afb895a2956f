"""Each antenna's power amplifier, on an oversampled signal."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, get_args

import numpy as np
from scipy import fft

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Mask, Real, from_db, power_of
from linksim.phy.rf.amplifier_models import AmplifierModel, Rapp
from linksim.phy.rf.oversampling import matched_filtered, oversampled
from linksim.phy.rf.signal_quality import SignalQuality

PowerReference = Literal["mean", "saturation"]
MIN_OVERSAMPLING, MAX_OVERSAMPLING = 4, 32


@dataclass(frozen=True)
class Amplifier:
    """A memoryless amplifier on each antenna, between the transmit and the receive filter.

    The antennas are calibrated: each output is turned and attenuated until all have the mean
    (Bussgang) gain of the most compressed one. So beams and nulls stay where they were designed.

    Attributes:
        model: `Rapp`, `Saleh`, an `AmplifierTable`, or a function from input amplitudes to complex
            outputs, both 1 at saturation.
        input_backoff_db: How far the rated input power lies below saturation.
        reference: What the link's stated power is. `mean` is the amplifiers' mean output. With
            `saturation` it is their saturated output, so the output back-off is a loss.
        oversampling: The amplifier's samples for each of the link's. It is raised if the adjacent
            channels would not fit.
        rated_power: The mean input of one antenna for which every amplifier is sized, where all
            antennas together send 1. By default each is sized for its own antenna's power.

    >>> tone = np.ones((1, 64), complex)
    >>> sent, quality = Amplifier(Rapp(math.inf), 6, reference="saturation").amplify(tone)
    >>> round(quality.output_backoff_db, 6)
    6.0
    """

    model: AmplifierModel = field(default_factory=Rapp)
    input_backoff_db: float = 6.0
    _: KW_ONLY
    reference: PowerReference = "mean"
    oversampling: int = MIN_OVERSAMPLING
    rated_power: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.model):
            raise InputError(f"Give a model such as Rapp() or Saleh(), not {self.model!r:.60}.")
        require_within("input_backoff_db", self.input_backoff_db, -30, 100)
        require_within("oversampling", self.oversampling, MIN_OVERSAMPLING, MAX_OVERSAMPLING)
        if self.reference not in get_args(PowerReference):
            raise InputError(f"The reference is 'mean' or 'saturation', not {self.reference!r}.")
        if self.rated_power is not None:
            require_within("rated_power", self.rated_power, 1e-9, 1e9)

    def amplify(
        self, samples: Complex, roll_off: float = 0.0, powers: Real | float = 1.0
    ) -> tuple[Complex, SignalQuality]:
        """One burst as a receiver's filter would give it back, and the quality of what was sent.

        Args:
            samples: (antennas, X), at the link's sample rate, like the result.
            roll_off: Of the root-raised-cosine filters.
            powers: (antennas,): the mean power of a symbol on each. It is not measured, so guards
                of zeros and boosted pilots do not move the saturation level.
        """
        if np.ndim(samples) != 2 or not np.isfinite(samples).all():
            raise InputError(f"Give finite samples (antennas, X), not shape {np.shape(samples)}.")
        require_within("roll_off", roll_off, 0, 1)
        factor = max(math.ceil(self.oversampling), math.ceil(3 * (1 + roll_off)))
        powers = np.broadcast_to(powers, len(samples))
        sent, is_on = np.zeros(samples.shape, complex), samples.any(axis=1) & (powers > 0)
        if not is_on.any():
            return sent, SignalQuality.of_nothing(roll_off, factor)
        inputs = oversampled(samples[is_on], roll_off, factor)
        outputs = self._calibrated(inputs, self.rated_power or powers[is_on, None])
        spectrum = fft.fft(outputs)
        sent[is_on] = matched_filtered(spectrum, roll_off, factor)
        quality = SignalQuality.of(samples[is_on], sent[is_on], inputs, spectrum, roll_off)
        if self.reference == "mean":
            sent *= math.sqrt(from_db(quality.output_backoff_db))
        return sent, quality

    def _calibrated(self, inputs: Complex, rated: Real | float) -> Complex:
        """At saturation each amplifier gives its rated power."""
        sizes = np.maximum(np.abs(inputs), 1e-150)
        curve = np.asarray(self.model(sizes / np.sqrt(rated * from_db(self.input_backoff_db))))
        if curve.shape != sizes.shape or not np.isfinite(curve).all() or not curve.any():
            raise InputError("An amplifier's model must give a finite output for each amplitude.")
        outputs = inputs * (curve * (np.sqrt(rated) / sizes))
        gains = np.vecdot(inputs, outputs) / power_of(inputs).sum(axis=1)
        return outputs * (np.abs(gains).min() / gains)[:, None]


def antenna_powers(precoders: Complex, arrangement: Mask, data_bins: Mask) -> Real:
    """(antennas,): each one's mean power on the `data_bins`, of which a stream may use a part."""
    return (arrangement & data_bins).sum(axis=1) / data_bins.sum() @ power_of(precoders)
