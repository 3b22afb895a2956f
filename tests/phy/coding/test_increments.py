import numpy as np
import pytest

from linksim import InputError, Mcs
from linksim.phy.coding.families import transport_code
from linksim.phy.coding.ldpc import Increment, ldpc_code
from linksim.phy.coding.rate_matching import buffer_bits
from linksim.phy.qam import demap, map_bits
from tests.support import assert_mean, gaussian


def heard(rng, bits, depth, snr_db):
    symbols, variance = map_bits(bits, depth), 10 ** (-snr_db / 10)
    return demap(symbols + variance**0.5 * gaussian(rng, len(symbols)), variance, depth)


@pytest.mark.parametrize(("k", "first", "whole"), [(4000, 4400, 11000), (1000, 1600, 4800)])
def test_increments_are_the_rest_of_a_lower_rate_code(k, first, whole):
    messages = np.random.default_rng(0).integers(2, size=(2, k), dtype=np.uint8)
    code, lower = ldpc_code(k, first), ldpc_code(k, whole)
    assert code.base_graph == lower.base_graph
    pieces = [
        code.encode(messages),
        code.encode_increment(messages, 0, 500, 1),
        code.encode_increment(messages, 500, whole - first - 500, 1),
    ]
    np.testing.assert_array_equal(np.hstack(pieces), lower.encode(messages))


@pytest.mark.parametrize(("k", "n", "length"), [(8448, 9000, 66 * 384), (3000, 6000, 15800)])
def test_the_buffer_has_the_standards_length_and_wraps_round(k, n, length):
    messages = np.random.default_rng(0).integers(2, size=(1, k), dtype=np.uint8)
    code = ldpc_code(k, n)
    assert buffer_bits(code.graph, k) == length
    again = code.encode_increment(messages, length - n, n, 1)
    np.testing.assert_array_equal(again, code.encode(messages))


@pytest.mark.parametrize(("symbols", "snr_db"), [(1024, 9.0), (5001, 9.0), (200, 1.0)])
def test_increments_in_any_modulation_rescue_a_block_sent_above_capacity(symbols, snr_db):
    rng, code = np.random.default_rng(1), transport_code(Mcs("16qam", 0.9), symbols)
    payload = rng.integers(2, size=code.payload_bits, dtype=np.uint8)
    llrs = heard(rng, code.encode(payload), 4, snr_db)
    assert not code.decode_softly(llrs)[1]

    blocks, start, increments = code.segmentation.blocks, 0, []
    for depth in (6, 2):
        count = symbols // blocks // 2 if snr_db > 5 else 3 * symbols
        bits = code.encode_increment(payload, start, count * blocks, depth)
        increments.append(Increment(start, depth, heard(rng, bits, depth, snr_db)))
        start += count * depth
    decided, passed, _ = code.decode_softly(llrs, increments)
    assert passed
    np.testing.assert_array_equal(decided, payload)


def test_extrinsic_llrs_of_a_failed_block_inform_without_repeating_the_input():
    rng, code = np.random.default_rng(2), transport_code(Mcs("qpsk", 0.5), 4096)
    agreement, echo = [], []
    for _ in range(12):
        sent = code.encode(rng.integers(2, size=code.payload_bits, dtype=np.uint8))
        llrs, signs = heard(rng, sent, 2, 0.0), 2.0 * sent - 1
        _, passed, extrinsic = code.decode_softly(llrs)
        assert not passed
        agreement.append(np.mean(signs * extrinsic))
        echo.append(np.corrcoef(signs * extrinsic, signs * llrs)[0, 1])
    assert min(agreement) > 0
    assert np.mean(agreement) > 0.1
    assert_mean(echo, 0.0)


def test_an_increment_must_divide_among_the_code_blocks():
    code = transport_code(Mcs("16qam", 0.9), 5001)
    with pytest.raises(InputError, match="multiples of 3"):
        code.encode_increment(np.zeros(code.payload_bits, np.uint8), 0, 100, 2)
