"""Figures of one burst at one user."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from linksim.channel.operator import ChannelOperator
from linksim.mac.bursts import Decoded, detected_again
from linksim.numerics.arrays import Complex, power_of, to_db
from linksim.phy.detectors.llr_output import SymbolsFromLlrs
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.phy.sic import DecodedStream
from linksim.precoding.plan import COMMON
from linksim.report.style import colour, new_figure

MAX_POINTS = 2048


def delay_doppler_response(burst: Decoded) -> Figure:
    """What a unit pulse in the first bin becomes: of the first antenna, or the strongest stream."""
    frame, paths = (
        replace(burst.allocation.frame, waveform="otfs", padding_rows=0),
        burst.arrival.paths,
    )
    pulse = modulate(np.eye(1, frame.bins, dtype=complex), frame)
    column = int(power_of(paths.steering[0]).argmax()) if burst.arrival.is_per_stream else 0
    arrived = ChannelOperator(paths, frame).apply(pulse[None], paths.steering[:, [column]])
    grid = demodulate(arrived, frame).reshape(frame.doppler_bins, frame.delay_bins)
    levels_db = to_db(np.fft.fftshift(power_of(grid), axes=0))
    bin_khz = frame.doppler_bin_hz / 1e3
    lowest = -(frame.doppler_bins // 2) - 0.5
    dopplers = (paths.dopplers_bins - lowest) % frame.doppler_bins + lowest

    figure = new_figure()
    axes = figure.add_subplot(xlabel="Delay (samples)", ylabel="Doppler (kHz)")
    extent = (
        -0.5,
        frame.delay_bins - 0.5,
        lowest * bin_khz,
        (lowest + frame.doppler_bins) * bin_khz,
    )
    image = axes.imshow(
        levels_db, origin="lower", aspect="auto", extent=extent, vmin=levels_db.max() - 45
    )
    delays = (paths.delays_samples + 0.5) % frame.delay_bins - 0.5
    axes.plot(delays, dopplers * bin_khz, "o", color="#ff4f4f", mfc="none", ms=10, clip_on=False)
    figure.colorbar(image, label="Power over the noise (dB)")
    return figure


def constellations(burst: Decoded) -> dict[str, Figure]:
    """The first stream decoded, then the last one before and after the others are cancelled."""
    first, last = burst.streams[0], burst.streams[-1]
    stages = [(first, first.estimate, "")]
    if last is not first:
        uncancelled = detected_again(burst, last.stream, burst.bins, burst.allocation.mcs)
        stages += [
            (last, uncancelled, ", before cancellation"),
            (last, last.estimate, ", after cancellation"),
        ]
    return {
        f"{_name(burst, stream)}{stage}": _constellation(burst, stream, estimate)
        for stream, estimate, stage in stages
    }


def _constellation(burst: Decoded, stream: DecodedStream, estimate: EqualisedSymbols) -> Figure:
    figure, mcs = new_figure(), burst.allocation.mcs[stream.stream]
    axes = figure.add_subplot(aspect="equal", xlabel="In phase", ylabel="Quadrature")
    is_soft = isinstance(estimate, SymbolsFromLlrs)
    soft = ", posterior means" * is_soft
    axes.set_title(f"{mcs}{soft}, SINR {_sinr_db(estimate):.1f} dB", fontsize=10)
    decided = _decided(burst, stream)[:MAX_POINTS]
    symbols = estimate.symbols / (1 + is_soft * estimate.noise_variances)
    symbols = symbols[: len(decided)]  # repairs may follow the block
    points = np.sort(mcs.constellation.points)  # a block of 1024-QAM leaves many unused
    labels = np.searchsorted(points, decided)
    side = 2 ** (mcs.bits_per_symbol // 2)
    shades = [colour(2 * (label // side % 2) + label % 2) for label in labels]
    axes.scatter(symbols.real, symbols.imag, s=5, c=shades, lw=0, alpha=0.7, rasterized=True)
    axes.plot(points.real, points.imag, "k+", ms=20 / side)
    reach = max(1.6, float(np.quantile(np.abs(symbols.real), 0.99)))
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    return figure


def _name(burst: Decoded, stream: DecodedStream) -> str:
    is_the_common = burst.allocation.design.plan.is_standard and stream.stream == COMMON
    return "the common stream" if is_the_common else f"stream {stream.stream}"


def _decided(burst: Decoded, stream: DecodedStream) -> Complex:
    code = burst.allocation.codes[stream.stream]
    return code.mcs.constellation.map(code.encode(stream.payload))


def _sinr_db(estimate: EqualisedSymbols) -> float:
    gain = float(np.mean(1 / (1 + estimate.noise_variances)))
    return float(to_db(gain / (1 - gain)))
