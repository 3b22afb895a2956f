"""The blocks of the physical layer together, against the paper and the textbook."""

import numpy as np
import pytest
from scipy.stats import norm

from linksim import (
    Arranger,
    ChannelEncoder,
    FadingChannel,
    FrameFormat,
    Mapper,
    Mcs,
    OfdmDemodulator,
    OfdmModulator,
    OtfsDemodulator,
    OtfsModulator,
    Payloads,
    Precoder,
    SicReceiver,
    Symbols,
)
from tests.support import (
    assert_mean,
    flat_paths,
    gaussian,
    given_fading,
    make_allocation,
    make_design,
    random_paths,
    random_payloads,
    random_precoders,
    stream_matrices,
    through,
)


def air(fading):
    otfs = fading.frame.waveform == "otfs"
    modulator = OtfsModulator() if otfs else OfdmModulator()
    demodulator = OtfsDemodulator() if otfs else OfdmDemodulator()
    return Arranger(), Precoder(), modulator, FadingChannel(fading, 0), demodulator


@pytest.mark.parametrize("arranged", [False, True])
@pytest.mark.parametrize(
    "frame",
    [
        FrameFormat(4, 4),
        FrameFormat(8, 3),
        FrameFormat(3, 8, prefix_samples=2),
        FrameFormat(8, 3, prefix_samples=2, waveform="ofdm"),
    ],
)
def test_the_streamed_chain_equals_the_papers_dense_relation(rng, frame, arranged):
    paths, precoders = random_paths(rng, frame, 10, antennas=4), random_precoders(rng, 3, 4)
    on = rng.random((3, frame.bins)) < (0.6 if arranged else 1)
    allocation = make_allocation(frame, make_design(frame, precoders, "rsma", on), frames=3)
    grid = gaussian(rng, 3, 3, frame.bins)
    sent = [
        Symbols(allocation, {j: level * grid[:, j, on[j]].ravel() for j in range(3)})
        for level in (1, 0)  # silence at the same instant gives the noise
    ]
    loud, quiet = through(sent, *air(given_fading(frame, lambda _: paths))).items
    for index in range(3):
        matrices = stream_matrices(paths, frame, precoders, on, index)
        expected = sum(matrix @ s for matrix, s in zip(matrices, grid[index], strict=True))
        np.testing.assert_allclose(loud.bins[index] - quiet.bins[index], expected, atol=1e-10)


def uncoded_bers(rng, frame, modulation, gains):
    """The payload's BER in one burst on each flat gain."""
    design, mcs = make_design(frame, [[0], [1]], "sdma"), Mcs(modulation, None)
    allocations = [make_allocation(frame, design, mcs, time_s=t) for t in range(len(gains))]
    sent = [Payloads(allocation, random_payloads(rng, allocation)) for allocation in allocations]
    fading = given_fading(frame, lambda time_s: flat_paths(gains[time_s]))
    sink = through(sent, ChannelEncoder(), Mapper(), *air(fading), SicReceiver())
    pairs = zip(sent, sink.items, strict=True)
    return [np.mean(decoded.streams[0].payload != payloads.bits[1]) for payloads, decoded in pairs]


@pytest.mark.parametrize("frame", [FrameFormat(64, 16), FrameFormat(16, 32, 480e3, 3, "ofdm")])
def test_uncoded_ber_on_awgn_is_the_closed_form(rng, frame):
    assert_mean(uncoded_bers(rng, frame, "qpsk", np.full(60, 2j)), norm.sf(2))
    tails = norm.sf(np.array([1, 3, 5]) * np.sqrt(16 / 5))
    assert_mean(uncoded_bers(rng, frame, "16qam", np.full(60, -4.0)), tails @ [3, 2, -1] / 4)


def test_uncoded_ber_on_rayleigh_fading_is_the_closed_form(rng):
    bers = uncoded_bers(rng, FrameFormat(16, 5), "qpsk", 2 * gaussian(rng, 500))
    assert_mean(bers, (1 - np.sqrt(4 / (2 + 4))) / 2)
