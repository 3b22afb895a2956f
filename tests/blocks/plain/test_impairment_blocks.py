import numpy as np
import pytest

import linksim as ls
from tests.support import SEED, assert_mean

FRAME = ls.FrameFormat(32, 16, 15e3, 4, roll_off=0.2, edges="continuous")
PATHS = ls.Paths([0.9j, 0.3], [[1], [1]], [0, 2], [0.3, 0.3])
TUBE = ls.Amplifier(ls.Saleh(), 5, reference="saturation")
JITTER = ls.PhaseNoiseMask([(100, -45), (1e4, -85), (1e5, -125)])


def run(*blocks, bits=2048, count=12):
    graph, sink = ls.Flowgraph(), ls.VectorSink()
    graph.chain(ls.BitSource(bits, count, SEED, batch=count), ls.Map("16qam"), *blocks, sink)
    graph.run()
    return sink.items[0], sink.item_tags[0]


def errors_and_variances(*blocks, **options):
    """Of each block's equalised symbols: as measured, and as the receiver believes."""
    symbols, tags = run(*blocks, **options)
    sent = tags["constellation"].map(tags["bits"])
    return np.mean(abs(symbols - sent) ** 2, axis=1), tags["noise_variance"].mean(axis=1)


def link(*, before=(), after=(), last=()):
    channel = ls.PathChannel(PATHS, FRAME), *after, ls.Awgn(35), *last
    return ls.Modulate(FRAME), *before, *channel, ls.Demodulate(FRAME), ls.Equalise(FRAME)


def test_an_amplifier_far_from_saturation_and_perfect_oscillators_change_nothing():
    linear, ideal = ls.Amplify(ls.Amplifier(input_backoff_db=80)), ls.Oscillators()
    impaired = run(*link(before=[linear], after=[ls.Downconvert(ideal, FRAME)]))[0]
    assert impaired == pytest.approx(run(*link())[0], abs=1e-4)


def test_the_equaliser_allows_for_an_amplifiers_gain_and_distortion():
    measured, believed = errors_and_variances(*link(before=[amplify := ls.Amplify(TUBE)]))
    # The distortion goes through the channel, and the receiver takes it for white.
    assert measured.mean() == pytest.approx((amplify.quality.evm_percent / 100) ** 2, rel=0.15)
    assert believed.mean() == pytest.approx(measured.mean(), rel=0.35)


def test_without_a_channel_the_demapper_allows_for_them():
    """An LLR is true if a bit is 1 with the probability that it states."""
    llrs, tags = run(ls.Amplify(TUBE, 0.2), ls.Awgn(12), ls.Demap("16qam"), count=24)
    doubts = 1 / (1 + np.exp(abs(llrs)))
    wrong = (llrs > 0) != tags["bits"]
    assert wrong.mean() == pytest.approx(doubts.mean(), rel=0.12)  # 3000 errors


def test_tracking_wins_back_most_of_what_phase_noise_costs():
    def errors(share):
        oscillators = ls.Oscillators(phase_noise=JITTER, tone_power_share=share)
        tracker = [ls.TrackPhase(SEED)] if share else []
        blocks = link(after=[ls.Downconvert(oscillators, FRAME, SEED)], last=tracker)
        return errors_and_variances(*blocks, count=24)

    (untracked, believed), (tracked, believed_tracked) = errors(0), errors(0.05)
    assert tracked.mean() < untracked.mean() / 3
    assert np.median(believed / untracked) == pytest.approx(1, abs=0.35)
    assert np.median(believed_tracked / tracked) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("waveform", ["otfs", "afdm"])
def test_a_receiver_on_pilots_allows_for_the_datas_own_distortion(waveform):
    """OTFS's pilots have a constant envelope, so they show a fifth of it, at another gain."""
    frame = ls.FrameFormat(32, 16, 15e3, 4, waveform, roll_off=0.2)
    pilots, path = ls.SharedPilots(frame, 0.25), ls.Paths([1j], [[1]], [0], [0.2])
    measured, believed = errors_and_variances(
        ls.Arrange(frame, pilots.data_bins),
        ls.InsertPilots(pilots),
        ls.Modulate(frame),
        ls.Amplify(TUBE),
        ls.PathChannel(path, frame),
        ls.Awgn(35),
        ls.Demodulate(frame),
        ls.EstimateChannel(),
        ls.Equalise(frame),
        bits=1536,
    )
    assert np.median(believed / measured) == pytest.approx(1, abs=0.12)


def test_it_takes_the_datas_gain_and_phase_and_not_the_pilots():
    """This law turns a Gaussian signal about twice as far as one of constant envelope."""
    frame = ls.FrameFormat(32, 16, 15e3, 4, roll_off=0.2)
    pilots = ls.SharedPilots(frame, 0.25, max_doppler_bins=0)
    symbols, tags = run(
        ls.Arrange(frame, pilots.data_bins),
        ls.InsertPilots(pilots),
        ls.Modulate(frame),
        ls.Amplify(ls.Amplifier(lambda r: r * np.exp(0.15j * r**2), 0)),
        ls.PathChannel(ls.Paths([1j], [[1]], [0], [0]), frame),
        ls.Awgn(35),
        ls.Demodulate(frame),
        ls.EstimateChannel(),
        ls.Equalise(frame),
        bits=1536,
    )
    sent = tags["constellation"].map(tags["bits"])
    assert np.vdot(sent, symbols) / np.vdot(sent, sent) == pytest.approx(1, abs=0.03)


def test_each_antennas_amplifier_is_sized_for_its_precoders():
    amplify, precoders = ls.Amplify(ls.Amplifier(ls.Rapp(), 3)), np.array([[0.9, 0.1j]])
    samples, _ = run(ls.Precode(precoders), ls.Modulate(FRAME), amplify)
    assert samples[:, 1] == pytest.approx(samples[:, 0] * 0.1j / 0.9)
    alone = run(ls.Modulate(FRAME), ls.Amplify(ls.Amplifier(ls.Rapp(), 3)))[0]
    assert_mean(abs(samples[:, 0] - 0.9 * alone).max(axis=1), 0)


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        (lambda: [ls.Awgn(9), ls.Amplify(TUBE)], "before the channel"),
        (lambda: [ls.Awgn(9), ls.Downconvert(ls.Oscillators(), FRAME)], "before Awgn"),
        (lambda: [ls.Downconvert(ls.Oscillators(), FRAME), ls.TrackPhase()], "no pilot tone"),
        (lambda: [ls.Amplify(TUBE), ls.Modulate(FRAME), ls.PathChannel(PATHS, FRAME)], "shape"),
        (lambda: [ls.Amplify(ls.Rapp())], "Give an Amplifier"),
    ],
)
def test_blocks_in_the_wrong_place_are_refused(blocks, words):
    with pytest.raises(ls.LinksimError, match=words):
        run(*blocks())
