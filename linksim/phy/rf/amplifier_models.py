"""Memoryless amplifiers' AM/AM and AM/PM curves, with saturation at 1 in and 1 out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Real

AmplifierModel = Callable[[Real], Complex]
"""From input amplitudes r to outputs A(r) exp(jΦ(r)), both in units of their saturated value."""


@dataclass(frozen=True)
class Rapp:
    """A solid-state amplifier: A(r) = r / (1 + r^2p)^(1/2p), with no change of phase.

    Its output only approaches 1, so r = 1 is the input at which a linear amplifier would reach it.

    Attributes:
        smoothness: p, usually 2 or 3. `math.inf` is an ideal clipper.

    >>> Rapp(1)(np.array([0.75])).real.round(3)
    array([0.6])
    """

    smoothness: float = 2.0

    def __post_init__(self) -> None:
        require_within("smoothness", self.smoothness, 0.1, math.inf)

    def __call__(self, amplitudes: Real) -> Complex:
        clipped, power = np.minimum(amplitudes, 1), 2 * self.smoothness
        # The law is the same for r and 1/r but for the clipped factor, and so cannot overflow.
        folded = clipped / np.maximum(amplitudes, 1)
        return np.asarray(clipped / (1 + folded**power) ** (1 / power), complex)


@dataclass(frozen=True)
class Saleh:
    """A travelling-wave tube: A(r) = α_a r / (1 + β_a r²) and Φ(r) = α_Φ r² / (1 + β_Φ r²) rad.

    The defaults are Saleh's (1981). The curves are rescaled so that the output peaks at 1 for an
    input of 1, which takes α_a out.

    Attributes:
        amplitude_beta: β_a.
        phase_alpha: α_Φ.
        phase_beta: β_Φ.

    >>> round(float(np.angle(Saleh()(np.ones(1))[0], deg=True)), 1)
    22.4
    """

    amplitude_beta: float = 1.1517
    phase_alpha: float = 4.0033
    phase_beta: float = 9.1040

    def __post_init__(self) -> None:
        require_within("amplitude_beta", self.amplitude_beta, 1e-6, 1e6)
        require_within("phase_alpha", self.phase_alpha, -1e6, 1e6)
        require_within("phase_beta", self.phase_beta, 0, 1e6)

    def __call__(self, amplitudes: Real) -> Complex:
        squares = amplitudes**2 / self.amplitude_beta
        phases = self.phase_alpha * squares / (1 + self.phase_beta * squares)
        return 2 * amplitudes / (1 + amplitudes**2) * np.exp(1j * phases)


@dataclass(frozen=True)
class AmplifierTable:
    """Measured AM/AM and AM/PM curves, joined by straight lines in decibels.

    Saturation is the first row with the highest output, so the levels may have any reference. The
    amplifier is linear below the first row, and holds its output above the last.

    Attributes:
        inputs_db: The input powers, rising.
        outputs_db: The output power for each.
        phases_deg: The phase shift for each. By default there is none.
    """

    inputs_db: Sequence[float]
    outputs_db: Sequence[float]
    phases_deg: Sequence[float] = ()

    def __post_init__(self) -> None:
        phases = self.phases_deg if len(self.phases_deg) else [0.0] * len(self.inputs_db)
        columns = {"inputs_db": self.inputs_db, "outputs_db": self.outputs_db, "phases_deg": phases}
        for name, values in columns.items():
            object.__setattr__(self, name, tuple(map(float, values)))
        if not 2 <= len(self.inputs_db) == len(self.outputs_db) == len(self.phases_deg):
            raise InputError("Give at least two inputs, with an output and any phase for each.")
        if not np.isfinite([self.inputs_db, self.outputs_db, self.phases_deg]).all():
            raise InputError("The amplifier's curves hold NaN or infinity.")
        if (np.diff(self.inputs_db) <= 0).any():
            raise InputError("The input powers must rise from row to row, with none repeated.")
        if self.outputs_db[1] <= self.outputs_db[0]:
            raise InputError(
                "The output does not rise with the lowest inputs. Give powers, and not gains or "
                "back-offs, from the linear region up to saturation."
            )

    @property
    def last_slope(self) -> float:
        """In dB for each dB, between the last two rows. It is near 0 or less at saturation."""
        return float(np.diff(self.outputs_db)[-1] / np.diff(self.inputs_db)[-1])

    def __call__(self, amplitudes: Real) -> Complex:
        peak = int(np.argmax(self.outputs_db))
        inputs_db = 20 * np.log10(np.maximum(amplitudes, 1e-150)) + self.inputs_db[peak]
        outputs_db = np.interp(inputs_db, self.inputs_db, self.outputs_db) - self.outputs_db[peak]
        outputs_db += np.minimum(inputs_db - self.inputs_db[0], 0)
        phases = np.interp(inputs_db, self.inputs_db, np.unwrap(np.radians(self.phases_deg)))
        return 10 ** (outputs_db / 20) * np.exp(1j * phases)
