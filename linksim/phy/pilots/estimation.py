"""One burst's channel estimate, from pilots of either layout."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Mask
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import demodulate
from linksim.phy.pilots.impulse import PilotLayout
from linksim.phy.pilots.impulse_estimator import impulse_paths
from linksim.phy.pilots.observation import observation_of
from linksim.phy.pilots.path_search import PathSearch
from linksim.phy.pilots.shared import SharedPilots

Pilots = PilotLayout | SharedPilots


def data_bins_of(frame: FrameFormat, pilots: Pilots | None) -> Mask:
    return frame.data_bins & pilots.data_bins if pilots else frame.data_bins


def share_of_data_bins(pilots: Pilots) -> float:
    """Their overhead on the bins that data would have had, which leave out any zero padding."""
    return pilots.overhead / float(pilots.frame.data_bins.mean())


@dataclass(frozen=True, eq=False)
class PilotEstimate:
    """What the pilots tell one user of one burst.

    Attributes:
        paths: With the pilots' `power_scale` in the gains. They hold for the burst's precoders
            alone. Where nothing stands out from the noise, there is one path with no gain.
        bins: (frames, MN), with the pilots taken out.
        noise_variance: Of all that is unexplained: noise, paths not found and the fit's own error.
        is_per_stream: Whether `paths.steering` has a column for each stream, with its precoder
            taken in, and not one for each antenna. It has under `SharedPilots`.
    """

    paths: Paths
    bins: Complex
    noise_variance: float
    is_per_stream: bool = False

    def at_unit_noise(self) -> "PilotEstimate":
        """Scaled as the detectors expect."""
        scale = self.noise_variance**-0.5
        paths = replace(self.paths, gains=self.paths.gains * scale)
        return PilotEstimate(paths, self.bins * scale, 1.0, self.is_per_stream)


def estimate_channel(
    received: Complex, pilots: Pilots, precoders: Complex, decoded: Collection[int] | None = None
) -> PilotEstimate:
    """Find the paths, with real-valued delays and Doppler shifts, from one burst's pilots.

    Args:
        received: The burst's bins (frames, MN), whose thermal noise has unit variance.
        pilots: Those that were embedded.
        precoders: (streams, antennas). `SharedPilots` use only which of the streams are silent.
        decoded: The streams that the user decodes, whose errors count as noise. By default all.
    """
    if received.ndim != 2 or received.shape[1] != pilots.frame.bins:
        raise InputError(f"Give bins of shape (frames, {pilots.frame.bins}), not {received.shape}.")
    is_shared, is_sent = isinstance(pilots, SharedPilots), np.asarray(precoders.any(axis=1))
    inputs = np.eye(len(precoders), dtype=complex) * is_sent if is_shared else precoders
    paths, noise_variance = None, 1.0
    if is_sent.any() and isinstance(pilots, SharedPilots):
        streams = np.flatnonzero(is_sent)
        wanted = np.isin(streams, streams if decoded is None else list(decoded))
        paths, noise_variance = _shared_paths(received, pilots, is_sent, wanted)
    elif is_sent.any() and isinstance(pilots, PilotLayout):
        paths, noise_variance = impulse_paths(received, pilots, precoders)
    if paths is None:
        steering = np.ones((1, inputs.shape[1]), complex)
        nothing = Paths(np.zeros(1, complex), steering, np.zeros(1), np.zeros(1))
        return PilotEstimate(nothing, received, noise_variance, is_shared)
    samples, beams = pilots.sent(inputs)
    operator = ChannelOperator(paths, pilots.frame, len(received))
    echoes = demodulate(operator.apply(samples[None], paths.steering @ beams.T), pilots.frame)
    return PilotEstimate(paths, received - echoes, noise_variance, is_shared)


def _shared_paths(
    received: Complex, pilots: SharedPilots, is_sent: Mask, wanted: Mask
) -> tuple[Paths | None, float]:
    search = PathSearch(observation_of(pilots, len(wanted)), received)
    fit, fitter = search.run(), search.fitter
    if fit is None:
        return None, fitter.whitener.noise_variance
    model = fit.model
    steering = np.zeros((len(model.ties), len(is_sent)), complex)
    steering[:, is_sent] = model.gains
    paths = Paths(
        np.exp(1j * model.radians * (model.delays_samples - fitter.middle_sample)),
        steering,
        model.delays_samples,
        model.radians * pilots.frame.bins / (2 * np.pi),
    )
    return paths, fitter.whitener.noise_variance + fitter.error_variance(fit, wanted)
