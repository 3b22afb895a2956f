from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from tests.parts import PSK8, Afdm, Hamming
from tests.support import (
    SEED,
    assert_mean,
    flat_paths,
    gaussian,
    random_paths,
    through,
    time_channel,
)

FRAME = ls.FrameFormat(16, 8, prefix_samples=4)
PATHS = ls.Paths([0.8, 0.6j], [[1], [1]], [0, 2.3], [0.4, -1.7])


def counted(*blocks):
    graph, errors = ls.Flowgraph(), ls.ErrorRate()
    graph.chain(*blocks, errors)
    graph.run()
    return errors


def out_of(item, *blocks):
    return through([item], *blocks).items[0]


def link(frame=FRAME, snr_db=10, paths=PATHS):
    return [
        *(ls.BitSource(256, 100, SEED), ls.Map("qpsk"), ls.Modulate(frame)),
        *(ls.PathChannel(paths, frame), ls.Awgn(snr_db, SEED), ls.Demodulate(frame)),
        *(ls.Equalise(frame), ls.Demap("qpsk"), ls.Decode()),
    ]


def test_a_source_gives_the_same_blocks_however_many_follow():
    def bits(blocks):
        graph, sink = ls.Flowgraph(), ls.VectorSink()
        graph.connect(ls.BitSource(13, blocks, SEED, batch=4), sink)
        graph.run()
        return np.concatenate(sink.items)

    np.testing.assert_array_equal(bits(6), bits(500)[:6])
    assert_mean(bits(500).mean(axis=1), 0.5)


def test_a_hamming_code_on_awgn_fails_as_the_binomial_law_says():
    bpsk, code = ls.Constellation([1, -1]), Hamming()
    source = ls.BitSource(4, 40_000, SEED, batch=1000)
    errors = counted(
        source, ls.Encode(code), ls.Map(bpsk), ls.Awgn(0, SEED), ls.Demap(bpsk), ls.Decode(code)
    )
    assert_mean(errors.errors_by_block > 0, stats.binom.sf(1, 7, stats.norm.sf(2**0.5)))
    assert errors.bler.value == errors.counts()["block_errors"] / 40_000
    assert errors.ber.low < errors.counts()["bit_errors"] / 160_000 < errors.ber.high
    assert "of 40000 blocks wrong" in str(errors)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", Afdm()], ids=["otfs", "ofdm", "afdm"])
def test_any_waveform_on_rayleigh_fading_meets_the_closed_form(rng, waveform):
    frame, gains = ls.FrameFormat(8, 4, prefix_samples=1, waveform=waveform), gaussian(rng, 1500)
    blocks = link(frame, 6, lambda index: ls.Paths([gains[index]], [[1]], [0], [0]))
    errors = counted(ls.BitSource(64, 1500, SEED), *blocks[1:])
    assert_mean(errors.errors_by_block / 64 - stats.norm.sf(np.abs(gains) * 10**0.3), 0)


def test_the_channel_is_the_papers_matrix(rng):
    paths, samples = random_paths(rng, FRAME), gaussian(rng, 1, 2, FRAME.samples)
    expected = time_channel(paths, FRAME) @ samples.ravel()
    np.testing.assert_allclose(
        out_of(samples, ls.PathChannel(paths, FRAME))[0], expected, atol=1e-9
    )


def test_two_noises_with_one_seed_are_independent_and_their_variances_add():
    sink = through([np.zeros((200, 100), complex)], ls.Awgn(0, SEED), ls.Awgn(0, SEED))
    assert sink.item_tags[0]["noise_variance"] == 2
    assert_mean((np.abs(sink.items[0]) ** 2).mean(axis=1), 2)


def test_a_block_is_scattered_over_its_data_bins_and_found_again():
    on, psk = np.arange(128) % 16 < 12, ls.Constellation(PSK8)
    bins = out_of(np.full((1, 100), 5 + 0j), ls.Arrange(FRAME, on))[0]
    assert (len(bins), np.count_nonzero(bins == 5), np.count_nonzero(bins)) == (256, 100, 192)
    assert not bins[~np.tile(on, 2)].any()
    start = ls.BitSource(300, 20), ls.Map(psk), ls.Arrange(FRAME, on)
    assert (
        counted(*start, *link(snr_db=40)[2:7], ls.Demap(psk), ls.Decode()).counts()["bit_errors"]
        == 0
    )


def test_a_receiver_can_be_given_other_paths_than_the_true_ones():
    blocks = link(snr_db=25)
    blocks[6] = ls.Equalise(FRAME, paths=replace(PATHS, gains=PATHS.gains.conj()))
    assert counted(*link(snr_db=25)).ber.value < 1e-3 < 0.1 < counted(*blocks).ber.value


def test_a_detectors_own_llrs_reach_the_decoder():
    def upside_down(received, channel, stream, priors):
        found = ls.lookup_detector("auto")(received, channel, stream, priors)
        return ls.EqualisedSymbols(
            found.symbols, found.noise_variances, -found.to_llrs(priors[0].constellation)
        )

    blocks = link()
    blocks[6] = ls.Equalise(FRAME, upside_down)
    assert counted(*blocks).ber.value == pytest.approx(1 - counted(*link()).ber.value)


def test_superposed_qpsk_with_cancellation_errs_as_the_closed_form_says():
    """On each axis the levels are ±a ± b, and a wrong first decision is subtracted too."""
    frame, (a, b), sigma = ls.FrameFormat(8, 8), np.sqrt([0.8, 0.2]), 10 ** (-9 / 20)
    errors = counted(
        *(ls.BitSource(128, 600, SEED, streams=2), ls.Map("qpsk"), ls.Precode([[a], [b]])),
        *(ls.Modulate(frame), ls.PathChannel(flat_paths(1), frame), ls.Awgn(9, SEED)),
        *(ls.Demodulate(frame), ls.CancelSuccessively(frame, [0, 1])),
    )
    q = stats.norm(scale=sigma).sf
    first = (q(a + b) + q(a - b)) / 2
    second = q(b) + (q(a - b) - q(a + b) + q(2 * a + b) - q(2 * a - b)) / 2
    assert_mean(errors.errors_by_block / 128, [first, second])


class OwnBlock(ls.Block):
    values_in = ls.Input(np.ndarray)
    values_out = ls.Output(np.ndarray)

    def __init__(self, function):
        self.work = function


def other_modem(samples):
    return np.fft.ifft(np.concatenate([samples[:, -4:], samples], axis=1), norm="ortho")


@pytest.mark.parametrize(
    ("place", "block", "message"),
    [
        (2, OwnBlock(other_modem), "modulator does not do what the frame's waveform, otfs, does"),
        (5, OwnBlock(lambda samples: samples[:, 4:]), "demodulator does not do"),
        (2, ls.Modulate(replace(FRAME, waveform=Afdm())), "Give every block the same frame"),
        (6, ls.Equalise(replace(FRAME, prefix_samples=3)), "Give every block the same frame"),
        (7, ls.Demap("16qam"), "different constellations"),
        (4, OwnBlock(lambda samples: samples), "Add Awgn"),
        (3, OwnBlock(lambda samples: samples), "Add PathChannel"),
        (3, ls.PathChannel(flat_paths(1, 1), FRAME), "1 antenna"),
        (0, ls.BitSource(250, 1), "Put Arrange"),
        (7, OwnBlock(lambda symbols: symbols), "Put Demap before it"),
        (8, OwnBlock(lambda llrs: llrs), "end with Decode"),
        (1, ls.Encode(Hamming()), "of 4 bits each"),
        (2, ls.Precode([[1, 1]]), "2 times the power limit"),
    ],
)
def test_blocks_that_do_not_fit_together_are_an_error_and_not_a_bad_curve(place, block, message):
    blocks = link()
    blocks[place] = block
    with pytest.raises(ls.BlockError, match=message):
        counted(*blocks)


class Unnormalised(ls.Block):
    bins_in = ls.Input(np.ndarray)
    samples_out = ls.Output(np.ndarray)

    def work(self, bins):
        return 3 * out_of(bins, ls.Modulate(FRAME))


def test_a_modulator_with_a_gain_is_refused():
    blocks = link()
    blocks[2] = Unnormalised()
    with pytest.raises(ls.LinksimError, match=r"gain of 9\.5 dB"):
        counted(*blocks)


def test_a_missing_equaliser_and_a_decoder_of_another_code_are_noticed():
    with pytest.warns(ls.LinksimWarning, match="Put Equalise"):
        counted(*(block for block in link() if not isinstance(block, ls.Equalise)))
    sent = ls.BitSource(256, 1), ls.Encode(ls.ldpc_code(256, 512, 4)), ls.Map("16qam")
    with pytest.raises(ls.LinksimError, match="not that of Encode"):
        counted(*sent, ls.Awgn(20), ls.Demap("16qam"), ls.Decode(ls.ldpc_code(256, 512)))
