"""Independent channels with no orbit behind them, by the laws of the paper's studies."""

import math

import numpy as np

from linksim.channel.csit import CsitModel
from linksim.channel.frame import FrameFormat
from linksim.channel.paths import ChannelEstimate, Paths, steering_vectors
from linksim.channel.scattering import LineOfSight, Scattering
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S
from linksim.study.scenario import Scenario

SATELLITE_SPEED_KM_S, SATELLITE_RANGE_KM = 7.58, 500.0


def draw_estimate(
    scenario: Scenario, frame: FrameFormat, rng: np.random.Generator
) -> ChannelEstimate:
    """At an SNR of 0 dB. The line of sight has any angle, the Doppler shift ν_max cos φ, and a
    delay of up to half a sample. The same generator gives the same draw on any frame or CSIT model.
    """
    scattering, csit, array = scattering_of(scenario), scenario.csit, scenario.array
    max_doppler_hz = scenario.radio.carrier_hz * SATELLITE_SPEED_KM_S / SPEED_OF_LIGHT_KM_S
    side, lateness, turn = rng.random(3)
    direct = LineOfSight(
        sine=math.sin(math.pi * (side - 0.5)),
        delay_samples=lateness / 2,
        doppler_hz=max_doppler_hz * math.cos(2 * math.pi * turn),
        max_doppler_hz=max_doppler_hz,
        propagation_s=SATELLITE_RANGE_KM / SPEED_OF_LIGHT_KM_S,
    )
    model = CsitModel(csit.model, csit.rho, csit.pilot_snr_db)
    gains, variances = model.given(scattering.draw_gains(rng), scattering.scatter_powers)
    sines, delays, dopplers = scattering.draw_geometry(direct, frame, rng)
    steering = steering_vectors(sines, array.antennas, array.spacing_wavelengths)
    return ChannelEstimate(Paths(gains, steering, delays, dopplers), variances)


def scattering_of(scenario: Scenario) -> Scattering:
    channel = scenario.channel
    return Scattering(
        channel.scattering,
        channel.scattered_paths,
        channel.rician_factor_db,
        channel.max_excess_delay_s,
        channel.doppler_spread_hz,
    )
