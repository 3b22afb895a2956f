"""What a detector is, the shipped ones, and checking what any of them returns."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal, Protocol

import numpy as np

from linksim.catalogue import Catalogue, require_members
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Llrs, as_numpy
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.constellations import CONSTELLATIONS, Constellation
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.linear import LinearDetector
from linksim.phy.detectors.llr_output import LARGEST_LLR, symbols_from_llrs
from linksim.phy.detectors.message_passing import MessagePassing
from linksim.phy.detectors.plausibility import warn_if_implausible
from linksim.phy.detectors.rake import MrcRake
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.phy.frame import FrameFormat
from linksim.provenance import name_of


class Detector(Protocol):
    """A function that finds one stream in a burst. Give it as `equaliser`, or `register` it.

    Cancellation, soft rounds and HARQ call it as often as they need, and so do the meters and the
    report. So its answer should depend on its arguments alone. Designs, link adaptation and the
    bound take it for an LMMSE receiver of the whole frame or, if on OFDM it treats each bin alone,
    for a one-tap one. A trial tells which, unless it has an attribute `equalisation`, "joint" or
    "one_tap". If it has a method `require_fits(frame)`, that may refuse a frame before a run.
    """

    def __call__(
        self, received: Complex, channel: EffectiveChannel, stream: int, priors: Mapping[int, Prior]
    ) -> EqualisedSymbols | Llrs:
        """The stream's symbols in noise, or the LLRs log p(1)/p(0) of their bits.

        Args:
            received: (frames, MN) bins with unit noise, less what the other streams' means add.
                With R antennas it is (frames, R · MN).
            channel: How each stream's symbols reach those bins.
            stream: The one that is wanted.
            priors: For this stream and each other that is not wholly cancelled. The answer for a
                symbol should not use that symbol's own prior.
        """


def _checked(detector: Any) -> Detector:
    return require_members(detector, "detector", "__call__")


DETECTORS = Catalogue(
    "detector",
    _checked,
    auto=LinearDetector("auto"),
    matrix_free=LinearDetector("matrix_free"),
    dense=LinearDetector("dense"),
    banded=LinearDetector("banded"),
    one_tap=LinearDetector("one_tap"),
    message_passing=MessagePassing(),
    mrc=MrcRake(),
)


def lookup_detector(name: str) -> Detector:
    """The detector of a registered name, such as the shipped "auto", for yours to build on."""
    return DETECTORS[name]


def detect(
    detector: Detector,
    received: Complex,
    channel: EffectiveChannel,
    stream: int,
    priors: Mapping[int, Prior],
) -> EqualisedSymbols:
    """Any detector's answer, checked, and as symbols even if it gave only LLRs."""
    if type(detector) in (LinearDetector, MessagePassing, MrcRake):
        return detector(received, channel, stream, priors)
    copies = {
        s: Prior(p.constellation, p.means.copy(), p.variances.copy()) for s, p in priors.items()
    }
    answer = detector(received.copy(), channel, stream, copies)
    count, constellation = channel.symbols(stream), priors[stream].constellation
    found = _as_symbols(answer, count, constellation, name_of(detector))
    warn_if_implausible(detector, found, received, channel, stream, priors)
    return found


def require_fits(detector: Detector, frame: FrameFormat) -> None:
    if check := getattr(detector, "require_fits", None):
        check(frame)


def equalisation_of(name: str, frame: FrameFormat) -> Literal["auto", "joint", "one_tap"]:
    """What designs and the bound take this detector to be."""
    require_fits(DETECTORS[name], frame)
    if declared := getattr(DETECTORS[name], "equalisation", None):
        return declared
    return "one_tap" if frame.is_ofdm and _treats_bins_alone(name, frame) else "joint"


@lru_cache(maxsize=16)
def _treats_bins_alone(name: str, frame: FrameFormat) -> bool:
    """Whether, under inter-carrier interference, a change in one bin moves no other symbol."""
    ones, dopplers_bins = np.ones((2, 1), complex), np.array([0.2, -0.3]) * frame.doppler_bins
    paths = Paths(np.array([2, 1j]), ones, np.zeros(2), dopplers_bins)
    priors = {0: Prior.unknown(CONSTELLATIONS["qpsk"], frame.bins)}
    received, found = complex_normal(named_rng(0, "detector trial"), 1, frame.bins), []
    for bins in (received, received + 30 * np.eye(1, frame.bins)):
        channel = EffectiveChannel(paths, frame, ones[:1], np.ones((1, frame.bins), bool))
        try:
            answer = DETECTORS[name](bins.copy(), channel, 0, priors)
            found.append(_as_symbols(answer, frame.bins, priors[0].constellation, name))
        except Exception:  # it may be made for other streams; a real fault shows in the run
            return False
    first, second = (each.to_llrs(priors[0].constellation)[2:] for each in found)
    return bool(first.any() and np.allclose(first, second, atol=1e-4))


def _as_symbols(
    found: Any, count: int, constellation: Constellation, name: str
) -> EqualisedSymbols:
    bits = count * constellation.bits_per_symbol
    if not isinstance(found, EqualisedSymbols):
        return symbols_from_llrs(_checked_llrs(found, bits, name), constellation)
    symbols = _one_row(found.symbols, count, f"The detector {name}'s symbols")
    variances = as_numpy(found.noise_variances)
    variances = np.full(count, variances) if np.ndim(variances) == 0 else variances
    variances = _one_row(variances, count, f"The detector {name}'s noise variances")
    if not (np.isfinite(symbols).all() and np.isfinite(variances).all()):
        raise InputError(
            f"The detector {name} gave NaN or infinity. Give a lost symbol as 0, with a huge "
            "variance."
        )
    if (variances.real <= 0).any() or (np.abs(variances.imag) > 1e-3 * variances.real).any():
        raise InputError(f"The detector {name} gave a noise variance that is not positive.")
    llrs = None if found.llrs is None else _checked_llrs(found.llrs, bits, name)
    return EqualisedSymbols(symbols.astype(complex), variances.real.astype(float), llrs)


def _checked_llrs(llrs: Any, count: int, name: str) -> Llrs:
    if isinstance(llrs, tuple) or llrs is None or as_numpy(llrs).dtype.kind != "f":
        raise InputError(
            f"The detector {name} must return EqualisedSymbols(symbols, noise_variances), or "
            "real-valued LLRs. Give hard decisions with an error rate p as ±log((1 − p)/p)."
        )
    values = _one_row(llrs, count, f"The detector {name}'s LLRs")
    if np.isnan(values).any():
        raise InputError(f"The detector {name}'s LLRs hold NaN. Give 0 for an unknown bit.")
    return values.clip(-LARGEST_LLR, LARGEST_LLR).astype(np.float32)


def _one_row(values: Any, count: int, what: str) -> Any:
    if (array := as_numpy(values)).size != count:
        raise InputError(
            f"{what} have shape {array.shape}. Give {count} values: those of the stream's own "
            "bins, for every frame of the burst."
        )
    return array.ravel()
