"""Message passing and the rake: against maximum likelihood, and the worth of their LLRs."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import expit, logsumexp

from linksim import (
    Constellation,
    EffectiveChannel,
    FrameFormat,
    InputError,
    Mcs,
    Paths,
    Prior,
    lookup_detector,
    run_pass,
)
from linksim.channel.models.profile import FadingProfile
from linksim.phy.detectors.bin_graph import bin_graph
from linksim.phy.detectors.message_passing import MessagePassing
from linksim.phy.detectors.rake import MrcRake
from tests.parts import PSK8
from tests.support import (
    QPSK,
    SIGMAS,
    assert_above,
    dft,
    gaussian,
    random_paths,
    random_precoders,
    short_scenario,
)

NAMES = ["banded", "one_tap", "message_passing", "mrc"]
POINTS = QPSK.constellation


def one_stream(paths, frame, frames=1):
    return EffectiveChannel(paths, frame, np.ones((1, 1)), frame.data_bins[None], frames)


def sent_through(rng, channel, constellation=POINTS, stream=0):
    bits = rng.integers(2, size=channel.symbols(stream) * constellation.bits_per_symbol)
    arrived = channel.apply(stream, constellation.map(bits.astype(np.uint8)))
    return bits, arrived + gaussian(rng, *arrived.shape)


def llrs_of(detector, received, channel, constellation=POINTS):
    detector = lookup_detector(detector) if isinstance(detector, str) else detector
    priors = {0: Prior.unknown(constellation, channel.symbols(0))}
    return detector(received, channel, 0, priors).to_llrs(constellation).astype(float)


def exact_llrs(received, channel):
    """Each bit's posterior, by a sum over every frame that could have been sent."""
    words = np.array(list(product([0, 1], repeat=2 * channel.symbols(0))), np.uint8)
    scores = -(np.abs(received - POINTS.map(words) @ channel.matrix(0).T) ** 2).sum(axis=1)
    return logsumexp(scores[:, None], 0, words) - logsumexp(scores[:, None], 0, 1 - words)


def cross_entropy(llrs, bits):
    return np.logaddexp(0, np.where(bits, -llrs, llrs)).mean() / np.log(2)


def test_on_a_tiny_frame_they_come_near_the_exact_posterior(rng):
    """By what their LLRs lose of the information on each bit that the exact ones have."""
    frame, found = FrameFormat(4, 2, 1e5, 2, "zp_otfs", edges="continuous", roll_off=0.5), []
    for _ in range(150):
        paths = Paths(1.5 * gaussian(rng, 3), np.ones((3, 1)), [0, 1, 2], rng.uniform(-1, 1, 3))
        _, received = sent_through(rng, channel := one_stream(paths, frame))
        llrs = np.array(
            [exact_llrs(received, channel), *(llrs_of(n, received, channel) for n in NAMES)]
        )
        found.append((np.logaddexp(0, llrs) - expit(llrs[0]) * llrs).mean(axis=1) / np.log(2))
    exact, *costs = np.transpose(found)
    banded, one_tap, *feedback = costs - exact
    assert_above(one_tap - banded, 0)
    for loss in (banded, *feedback):
        assert_above(0.05 - loss, 0)
        assert_above(one_tap / 2 - loss, 0)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("name", NAMES)
def test_on_one_path_each_is_maximum_likelihood(rng, name, antennas):
    frame, receive = FrameFormat(2, 2, 1e5, 1, "cp_otfs"), gaussian(rng, 1, antennas)
    channel = one_stream(Paths([1.5j], [[1]], [1], [0], receive), frame)
    _, received = sent_through(rng, channel)
    np.testing.assert_allclose(
        llrs_of(name, received, channel), exact_llrs(received, channel), atol=1e-4
    )


def test_message_passing_decides_as_maximum_likelihood_does_on_a_strong_link(rng):
    frame, differing = FrameFormat(3, 2, prefix_samples=1), []
    for _ in range(100):
        paths = Paths([4, 2.5 * np.exp(7j * rng.random())], [[1], [1]], [0, 1], [0, 0.6])
        _, received = sent_through(rng, channel := one_stream(paths, frame))
        signs = [np.sign(llrs_of(name, received, channel)) for name in ("message_passing", "mrc")]
        differing.append(np.mean(signs != np.sign(exact_llrs(received, channel)), axis=1))
    assert (np.mean(differing, axis=0) < 0.01).all()


@pytest.mark.parametrize("constellation", [Constellation(PSK8), Mcs("64qam", None).constellation])
@pytest.mark.parametrize("detector", [MessagePassing(), MrcRake(), MrcRake(9, 0.5, True)])
def test_with_little_noise_they_find_any_constellation_through_fractional_paths(
    rng, detector, constellation
):
    frame = FrameFormat(8, 4, 1e5, 8, edges="continuous", roll_off=0.5, window_advance_samples=3)
    paths = Paths([300, 40j], [[1], [1]], [0, 1.4], [0.1, -0.7], [[1, 1j], [-1, 1]])
    bits, received = sent_through(rng, channel := one_stream(paths, frame, 2), constellation)
    np.testing.assert_array_equal(llrs_of(detector, received, channel, constellation) > 0, bits)


def test_with_hard_decisions_the_rake_is_thaj_and_viterbos_written_on_dense_matrices(rng):
    frame = FrameFormat(12, 4, 1e5, 2, "zp_otfs")
    paths = Paths(gaussian(rng, 3) + 1, np.ones((3, 1)), [0, 1, 2], rng.uniform(-1, 1, 3))
    _, received = sent_through(rng, channel := one_stream(paths, frame))
    priors, transform = {0: Prior.unknown(POINTS, 40)}, np.kron(dft(4), np.eye(12))
    in_time = transform.conj().T @ channel.matrix(0) @ np.kron(dft(4), np.eye(10))

    def decided(symbols):
        return dft(4).conj() @ (np.sign(symbols.real) + 1j * np.sign(symbols.imag)) / 2**0.5

    symbols = lookup_detector("one_tap")(received, channel, 0, priors).symbols.reshape(4, 10)
    samples = decided(symbols)
    for _, row in np.ndindex(3, 10):
        fingers, rest = (
            in_time[:, row::10],
            transform.conj().T @ received[0] - in_time @ samples.ravel(),
        )
        combined = samples[:, row] + fingers.conj().T @ rest / (np.abs(fingers) ** 2).sum(axis=0)
        symbols[:, row] = dft(4) @ combined
        samples[:, row] = decided(symbols[:, row])
    found = MrcRake(3, hard_decisions=True)(received, channel, 0, priors)
    np.testing.assert_allclose(found.symbols, symbols.ravel(), atol=1e-9)


@pytest.mark.parametrize("waveform", ["otfs", "cp_otfs", "zp_otfs", "afdm", "ofdm", "dfts_ofdm"])
def test_the_graph_is_the_dense_matrix_and_counts_what_it_leaves_out(rng, waveform):
    frame = FrameFormat(6, 4, 1e5, 2, waveform, edges="continuous", roll_off=0.4)
    paths = replace(random_paths(rng, frame, 30), receive=gaussian(rng, 3, 2))
    on = np.tile(frame.data_bins & (np.arange(24) % 6 != 1), (3, 1))
    channel = EffectiveChannel(paths, frame, random_precoders(rng), on, 2)
    dense = channel.matrix(2, 1)
    np.testing.assert_allclose(bin_graph(channel, 1, 2, 999).edges.toarray(), dense, atol=0.1)
    edges, pruned = bin_graph(channel, 1, 2, 8)
    assert edges.nnz < dense.size / 4
    left_out = (np.abs(dense - edges.toarray()) ** 2).sum(axis=1)
    # Under OTFS, taps that wrap round a block are counted apart from those that do not.
    assert pruned.sum() == pytest.approx(left_out.sum(), rel=0.05)


@pytest.mark.parametrize(
    ("name", "waveform", "rounds"),
    [
        *((name, "zp_otfs", True) for name in NAMES),
        ("one_tap", "afdm", False),
        ("message_passing", "dfts_ofdm", False),
        ("mrc", "otfs", False),
    ],
)
def test_llrs_are_worth_what_they_say(rng, name, waveform, rounds):
    """Scaled either way they cost more bits, and those that are sure are not wrong too often."""
    frame = FrameFormat(16, 8, 60e3, 4, waveform, edges="continuous", roll_off=0.5)
    eva = FadingProfile("eva", 7400, doppler_spectrum="single_shift", round_delays=rounds)
    changes, surprises = [], []
    for _ in range(100):
        paths = eva.draw(frame, rng)
        # The middle frame has real neighbours.
        channel = one_stream(replace(paths, gains=2.5 * paths.gains), frame, 1 if rounds else 3)
        bits, received = sent_through(rng, channel)
        llrs = llrs_of(name, received, channel)
        bits, llrs = (x.reshape(channel.frames, -1)[channel.frames // 2] for x in (bits, llrs))
        cost, *scaled = (cross_entropy(scale * llrs, bits) for scale in (1, 0.65, 1.5))
        changes.append(np.subtract(scaled, cost))
        surprises.append((((llrs > 0) != bits) - expit(-abs(llrs))) @ (abs(llrs) > 4))
    for change in np.transpose(changes):
        assert_above(change, 0)
    assert np.mean(surprises) < SIGMAS * np.std(surprises) / len(surprises) ** 0.5


@pytest.mark.parametrize("name", ["message_passing", "mrc"])
def test_symbols_that_are_known_leave_the_others_the_matched_filter_bound(rng, name):
    frame = FrameFormat(8, 4, 1e5, 2, "zp_otfs")
    channel = one_stream(Paths([3, 2j, -2], np.ones((3, 1)), [0, 1, 2], [0, 1, -1]), frame)
    bits, received = sent_through(rng, channel)
    sent, column = POINTS.map(bits.astype(np.uint8)), channel.matrix(0)[:, 9]
    is_known = np.arange(24) != 9
    prior = Prior(POINTS, sent * is_known, 1.0 * ~is_known)
    found = lookup_detector(name)(received, channel, 0, {0: prior})
    rest = received[0] - channel.apply(0, prior.means)[0]
    assert found.noise_variances[9] == pytest.approx(1 / 17, rel=1e-3)
    assert found.symbols[9] == pytest.approx(np.vdot(column, rest) / 17, abs=1e-3)


@pytest.mark.parametrize("name", ["message_passing", "mrc"])
def test_what_is_left_of_another_stream_is_in_the_variance(rng, name):
    frame, ratios = FrameFormat(16, 8, prefix_samples=2), []
    paths = Paths([4, 1j], np.eye(2), [0, 2], [0.3, -1.2])
    channel = EffectiveChannel(paths, frame, np.eye(2), np.ones((2, 128), bool))
    other = Constellation(PSK8)
    priors = {0: Prior.unknown(POINTS, 128), 1: Prior.unknown(other, 128)}
    for _ in range(30):
        bits, received = sent_through(rng, channel)
        received += channel.apply(1, rng.choice(other.points, 128))
        found = lookup_detector(name)(received, channel, 0, priors)
        errors = np.abs(found.symbols - POINTS.map(bits.astype(np.uint8))) ** 2
        ratios.append(errors.mean() / found.noise_variances.mean())
    assert found.noise_variances.mean() > 1.2 / 16
    assert_above(ratios, 0.7)
    assert_above(np.negative(ratios), -1.1)


def test_message_passing_knows_that_a_fractional_shifts_interference_cancels(rng):
    """Its messages take that for noise, and alone would state an SINR several dB too low."""
    frame, points, ratios = FrameFormat(64, 8), Mcs("256qam", None).constellation, []
    channel = one_stream(Paths([10], [[1]], [0], [0.4]), frame)
    for _ in range(4):
        bits, received = sent_through(rng, channel, points)
        found = MessagePassing()(received, channel, 0, {0: Prior.unknown(points, 512)})
        errors = np.abs(found.symbols - points.map(bits.astype(np.uint8))) ** 2
        ratios.append(np.mean(errors / found.noise_variances))
    # The detector's own measure of 512 symbols has the larger error.
    assert abs(np.log(np.mean(ratios))) < SIGMAS * (1 / 512 + 1 / 2048) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_pass_with_cancellation_harq_and_soft_rounds_delivers_what_lmmse_does(name):
    settings = ["frame.delay_bins=16", "frame.doppler_bins=8", "channel.scattering=tdl-d"]
    settings += ["radio.doppler_compensation=user", "channel.speed_km_h=300", "frame.roll_off=0.4"]
    settings += ["harq.max_transmissions=3", "receiver.soft_rounds=2", "timing.duration_s=4"]
    found, expected = (
        run_pass(short_scenario(*settings, f"receiver.equaliser={each}")).summary()["schemes"][
            "rsma"
        ]
        for each in (name, "dense")
    )
    assert found["goodput_bit_s_hz"] == pytest.approx(expected["goodput_bit_s_hz"], rel=0.2)
    assert found["bound_receiver"] == ("one_tap" if name == "one_tap" else "joint")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MessagePassing(iterations=0), "1 to 1000 iterations"),
        (lambda: MrcRake(iterations=2.5), "1 to 1000 iterations"),
        (lambda: MrcRake(damping=0), "above 0 and up to 1"),
        (lambda: MessagePassing(max_edges=0), "max_edges is 0"),
        (lambda: MrcRake().require_fits(FrameFormat(4, 4, waveform="ofdm")), "ofdm has none"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
