import numpy as np
import pytest

from linksim import (
    Constellation,
    EffectiveChannel,
    EqualisedSymbols,
    FrameFormat,
    InputError,
    Mcs,
    Prior,
    lookup_detector,
)
from linksim.phy.detectors.detector import detect
from tests.parts import PSK8, textbook_lmmse
from tests.support import (
    QPSK,
    flat_paths,
    gaussian,
    random_paths,
    random_precoders,
    stream_matrices,
)

FRAMES = [
    FrameFormat(6, 4),
    FrameFormat(6, 4, prefix_samples=2, edges="continuous", roll_off=0.4, window_advance_samples=1),
    FrameFormat(6, 4, prefix_samples=1, waveform="ofdm", edges="continuous", roll_off=0.4),
]


def burst_of(rng, frame):
    on = np.ones((3, frame.bins), bool) if frame.is_ofdm else rng.random((3, frame.bins)) < 0.8
    channel = EffectiveChannel(random_paths(rng, frame, 15), frame, random_precoders(rng), on, 3)
    return channel, {s: Prior.unknown(QPSK.constellation, channel.symbols(s)) for s in range(3)}


@pytest.mark.parametrize("frame", FRAMES)
def test_the_effective_channel_is_the_papers_matrix_as_an_operator_and_its_adjoint(rng, frame):
    channel, _ = burst_of(rng, frame)
    on, setting = (
        channel.arrangement[1],
        (channel.paths, frame, channel.precoders, channel.arrangement),
    )
    whole = np.zeros((3, frame.bins, 3, on.sum()), complex)
    for into, source in np.ndindex(3, 3):
        if source == into or frame.is_continuous:
            whole[into, :, source] = stream_matrices(*setting, into, source - into)[1][:, on]
        np.testing.assert_allclose(
            channel.matrix(1, into, source - into), whole[into, :, source], atol=1e-9
        )
    whole, symbols, bins = (
        whole.reshape(3 * frame.bins, -1),
        gaussian(rng, 3 * on.sum()),
        gaussian(rng, 3, frame.bins),
    )
    np.testing.assert_allclose(channel.apply(1, symbols).ravel(), whole @ symbols, atol=1e-9)
    np.testing.assert_allclose(channel.adjoint(1, bins), whole.conj().T @ bins.ravel(), atol=1e-9)


@pytest.mark.parametrize("frame", FRAMES)
def test_an_lmmse_written_on_the_public_interface_equals_the_shipped_one(rng, frame):
    (channel, priors), received = burst_of(rng, frame), gaussian(rng, 3, frame.bins)
    del priors[0]
    priors[1] = Prior(
        QPSK.constellation, gaussian(rng, channel.symbols(1)), 0.3 * priors[1].variances
    )
    own, shipped = (
        detect(d, received, channel, 1, priors) for d in (textbook_lmmse, lookup_detector("dense"))
    )
    np.testing.assert_allclose(own.symbols, shipped.symbols, atol=1e-8)
    np.testing.assert_allclose(own.noise_variances, shipped.noise_variances, atol=1e-8)


@pytest.mark.parametrize(
    "constellation", [QPSK.constellation, Constellation(PSK8), Mcs("64qam", None).constellation]
)
@pytest.mark.parametrize("snr_db", [0, 12, 35])
def test_llrs_alone_give_the_sinr_of_the_channel_that_they_came_from(rng, constellation, snr_db):
    frame, variance = FrameFormat(256, 128), 10 ** (-snr_db / 10)
    channel = EffectiveChannel(
        flat_paths(1), frame, np.ones((1, 1)), np.ones((1, frame.bins), bool)
    )
    received = rng.choice(constellation.points, (1, frame.bins)) + variance**0.5 * gaussian(
        rng, 1, frame.bins
    )
    priors = {0: Prior.unknown(constellation, frame.bins)}
    found = detect(lambda y, *_: constellation.demap(y, variance), received, channel, 0, priors)
    # The calibration's 4096 symbols leave a standard error of about 0.07 dB.
    assert -10 * np.log10(found.noise_variances.mean()) == pytest.approx(snr_db, abs=0.4)
    np.testing.assert_array_equal(
        found.to_llrs(constellation), constellation.demap(received[0], variance)
    )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda n: None, "must return EqualisedSymbols"),
        (lambda n: (np.ones(n), np.ones(n)), "must return EqualisedSymbols"),
        (lambda n: np.ones(n, complex), "real-valued LLRs"),
        (lambda n: np.ones(2 * n, np.uint8), "real-valued LLRs"),
        (lambda n: np.ones(n), "LLRs have shape"),
        (lambda n: np.full(2 * n, np.nan), "hold NaN"),
        (lambda n: EqualisedSymbols(np.ones(n // 3), 1.0), "for every frame"),
        (lambda n: EqualisedSymbols(np.ones(n), 0.0), "not positive"),
        (lambda n: EqualisedSymbols(np.full(n, np.inf), 1.0), "NaN or infinity"),
    ],
)
def test_a_faulty_answer_is_refused(rng, answer, message):
    channel, priors = burst_of(rng, FRAMES[0])
    with pytest.raises(InputError, match=message):
        detect(lambda *_: answer(channel.symbols(0)), gaussian(rng, 3, 24), channel, 0, priors)


def test_a_detector_cannot_spoil_the_cancellers_state(rng):
    def careless(received, channel, stream, priors):
        received[:], priors[stream].variances[:] = 0, 0
        return EqualisedSymbols(priors[stream].means, 1.0)

    (channel, priors), received = burst_of(rng, FRAMES[0]), gaussian(rng, 3, 24)
    detect(careless, received, channel, 0, priors)
    assert received.all()
    assert priors[0].variances.all()
