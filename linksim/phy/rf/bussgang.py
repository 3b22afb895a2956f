"""An impaired signal as a gain on the ideal one, plus distortion that is uncorrelated with it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.numerics.arrays import Complex, power_of


@dataclass(frozen=True, eq=False)
class Distorted:
    """One burst without noise: `actual` = `gain` · `ideal` + `distortion`."""

    ideal: Complex
    actual: Complex

    @cached_property
    def gain(self) -> complex:
        energy = np.vdot(self.ideal, self.ideal).real
        return complex(np.vdot(self.ideal, self.actual) / energy) if energy else 1.0

    @cached_property
    def distortion(self) -> Complex:
        return self.actual - self.gain * self.ideal

    @property
    def variance(self) -> float:
        """The distortion's mean power."""
        return float(power_of(self.distortion).mean())
