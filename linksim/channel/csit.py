"""Two models of how a channel differs from its last report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from linksim.arrays import Complex, Real, from_db
from linksim.errors import InputError


@dataclass(frozen=True)
class CsitModel:
    """`aged` keeps the channel's power; `additive`, the paper's, adds the error's power to it.

    - aged: the line of sight is known, and a scattered gain is ρ ĝ + sqrt(1 − ρ²) σ_q w.
    - additive: every gain is ĝ + CN(0, ρ²/γ_e + (1 − ρ²)/Q), with Q scattered paths.
    """

    model: Literal["aged", "additive"] = "aged"
    rho: float = 0.7
    pilot_snr_db: float = 30.0

    def __post_init__(self) -> None:
        if self.model not in ("aged", "additive"):
            raise InputError(f"The CSIT model is 'aged' or 'additive', not {self.model!r}.")
        if not 0 <= self.rho <= 1:
            raise InputError(f"rho is a correlation from 0 to 1, not {self.rho}.")

    def given(self, measured: Complex, scatter_powers: Real) -> tuple[Complex, Real]:
        """The mean and variance of each true gain, given the measured ones. Path 0 is direct."""
        lost = 1 - self.rho**2
        if self.model == "aged":
            mean = np.concatenate([measured[:1], self.rho * measured[1:]])
            return mean, np.concatenate([[0.0], lost * scatter_powers])
        variance = self.rho**2 / from_db(self.pilot_snr_db) + lost / max(len(scatter_powers), 1)
        return measured, np.full(len(measured), variance)
