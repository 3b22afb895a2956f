"""Three models of how a channel differs from its last report."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, from_db

CsitModelName = Literal["aged", "additive", "delayed"]


@dataclass(frozen=True)
class CsitModel:
    """Only `additive`, the paper's, adds the error's power to the channel's.

    - aged: the line of sight is known, and a scattered gain is ρ ĝ + sqrt(1 − ρ²) σ_q w.
    - additive: every gain is ĝ + CN(0, ρ²/γ_e + (1 − ρ²)/Q), with Q scattered paths.
    - delayed: the gains fade on their own, and a report is a `FadingTap`'s measurement.
    """

    model: CsitModelName = "aged"
    rho: float = 0.7
    pilot_snr_db: float = 30.0

    def __post_init__(self) -> None:
        if self.model not in get_args(CsitModelName):
            raise InputError(
                f"The CSIT model is 'aged', 'additive' or 'delayed', not {self.model!r}."
            )
        if not 0 <= self.rho <= 1:
            raise InputError(f"rho is a correlation from 0 to 1, not {self.rho}.")

    @property
    def noise_variance(self) -> float:
        """Of a `delayed` report's measurement, on a channel of unit power."""
        return from_db(-self.pilot_snr_db) if self.model == "delayed" else 0.0

    def given(self, measured: Complex, scatter_powers: Real) -> tuple[Complex, Real]:
        """The mean and variance of each true gain, given the measured ones. Path 0 is direct."""
        lost = 1 - self.rho**2
        if self.model != "additive":
            mean = np.concatenate([measured[:1], self.rho * measured[1:]])
            return mean, np.concatenate([[0.0], lost * scatter_powers])
        variance = self.rho**2 / from_db(self.pilot_snr_db) + lost / max(len(scatter_powers), 1)
        return measured, np.full(len(measured), variance)
