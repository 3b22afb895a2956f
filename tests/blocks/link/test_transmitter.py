import numpy as np
import pytest

from linksim import (
    AntennaBins,
    Arranger,
    BlockError,
    ChannelEncoder,
    Codewords,
    FrameFormat,
    Mapper,
    Mcs,
    OfdmModulator,
    OtfsModulator,
    Payloads,
    Precoder,
    StreamBins,
    Symbols,
)
from tests.support import gaussian, make_allocation, make_design, modems, random_payloads, through

FRAME = FrameFormat(3, 2)


def allocation_of(frame, precoders=((1,), (1,)), arrangement=None, **options):
    return make_allocation(frame, make_design(frame, precoders, "rsma", arrangement), **options)


def test_the_encoder_fills_each_streams_bins_with_a_codeword_that_corrects_errors(rng):
    allocation = allocation_of(FrameFormat(16, 8), mcs={0: Mcs("qpsk", 0.5), 1: Mcs("16qam", 0.5)})
    payloads = random_payloads(rng, allocation)
    [codewords] = through([Payloads(allocation, payloads)], ChannelEncoder()).items
    assert {stream: len(bits) for stream, bits in codewords.bits.items()} == {0: 256, 1: 512}
    for stream, bits in codewords.bits.items():
        llrs = np.where(bits, 4, -4).astype(np.float32)
        llrs[::60] *= -1
        payload, passed = allocation.codes[stream].decode(llrs)
        assert passed
        np.testing.assert_array_equal(payload, payloads[stream])


def test_the_mapper_uses_each_streams_own_constellation():
    allocation = allocation_of(FRAME, mcs={0: Mcs("qpsk", 0.5), 1: Mcs("16qam", 0.5)})
    bits = np.array([1, 0, 0, 1], np.uint8)
    [mapped] = through([Codewords(allocation, {0: bits, 1: bits})], Mapper()).items
    np.testing.assert_allclose(mapped.symbols[0], np.array([-1 + 1j, 1 - 1j]) / np.sqrt(2))
    np.testing.assert_allclose(mapped.symbols[1], [(-1 + 3j) / np.sqrt(10)])


def test_the_arranger_lays_symbols_on_their_bins_frame_after_frame():
    on = np.array([[1, 1, 1, 1, 1, 1], [0, 1, 0, 0, 1, 0]], bool)
    allocation = allocation_of(FRAME, arrangement=on, frames=2)
    [laid] = through([Symbols(allocation, {1: np.arange(1, 5)})], Arranger()).items
    np.testing.assert_array_equal(laid.bins[:, 1], [[0, 1, 0, 0, 2, 0], [0, 3, 0, 0, 4, 0]])
    assert not laid.bins[:, 0].any()


def test_the_precoder_weights_streams_without_a_conjugate(rng):
    allocation, bins = allocation_of(FRAME, [[1, 1j, 0], [0, 2, -1j]]), gaussian(rng, 1, 2, 6)
    [sent] = through([StreamBins(allocation, bins)], Precoder()).items
    common, private = bins[0]
    np.testing.assert_allclose(sent.bins[0], [common, 1j * common + 2 * private, -1j * private])


@pytest.mark.parametrize(("kind", "waveform"), [(OtfsModulator, "otfs"), (OfdmModulator, "ofdm")])
def test_a_modulator_applies_its_transform_and_prefix(rng, kind, waveform):
    frame, bins = FrameFormat(5, 3, 480e3, 2, waveform), gaussian(rng, 2, 2, 15)
    [wave] = through([AntennaBins(allocation_of(frame), bins)], kind()).items
    np.testing.assert_allclose(wave.samples, bins @ modems(frame)[0].T, atol=1e-12)


def test_a_modulator_refuses_the_other_waveform():
    with pytest.raises(BlockError, match="for OFDM, but the frame is OTFS"):
        through([AntennaBins(allocation_of(FRAME), np.zeros((1, 1, 6)))], OfdmModulator())
