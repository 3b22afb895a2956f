"""One tap on each of OFDM's bins."""

from functools import cached_property

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Mask, Real, in_rows
from linksim.phy.detectors.equalisers import Equaliser
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.ofdm_response import (
    OneTapResponse,
    one_tap_response,
)


class OneTap(Equaliser):
    """OFDM's usual equaliser: each bin alone, with all that leaks into it taken as noise.

    Several antennas are combined by LMMSE, which on noise alone is maximum-ratio combining.
    """

    @cached_property
    def _response(self) -> OneTapResponse:
        sent = sent_symbols(self._arrangement, self._weights, self._frame)
        return one_tap_response(self._paths, self._frame, sent)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        gains, response = self._stream_gains, self._response
        heard, antennas = self._heard_powers(powers, np.array([0, -1, 1])), gains.shape[2]
        covariance = np.eye(antennas, dtype=complex)[..., None]
        for side, grams in enumerate([response.grams, *response.spill_grams]):
            mixing = np.einsum("fj,fjaq,fjbr->fabqr", heard[..., side], gains, gains.conj())
            covariance = covariance + (
                mixing.reshape(*mixing.shape[:3], -1) @ grams.reshape(len(grams), -1).T
            )
        taps = gains[:, stream] @ response.taps.T
        filters = wiener_filters(covariance, taps)
        shrunk = (filters * in_rows(received, self._frame.bins)).sum(axis=1)
        return shrunk, (filters * taps).sum(axis=1).real


def wiener_filters(covariance: Complex, taps: Complex) -> Complex:
    """(C⁻¹ h)* on each bin: C is (…, R, R, bins), and h and the filters are (…, R, bins)."""
    if taps.shape[-2] == 1:
        return taps.conj() / covariance[..., 0, :].real
    solved = np.linalg.solve(np.moveaxis(covariance, -1, -3), taps.mT[..., None])
    return np.asarray(solved[..., 0].mT.conj(), complex)


def sent_symbols(arrangement: Mask, weights: Complex, frame: FrameFormat) -> Mask:
    """(N,): the OFDM symbols that the streams fill. The others are empty."""
    heard = arrangement[weights.any(axis=0)].reshape(-1, frame.doppler_bins, frame.delay_bins)
    sent: Mask = np.asarray(heard.all(axis=(0, 2)))
    if heard[:, ~sent].any():
        raise InputError(
            "With OFDM an arrangement may switch off only whole symbols, the same for all streams. "
            "Other arrangements need OTFS."
        )
    return sent
