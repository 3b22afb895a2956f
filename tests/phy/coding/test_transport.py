import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from linksim import Mcs
from linksim.errors import InputError
from linksim.numerics.seeding import complex_normal
from linksim.phy.coding.codec import SCRAMBLER_INIT
from linksim.phy.coding.families import transport_code
from linksim.phy.coding.ldpc import ldpc_code
from linksim.phy.coding.segmentation import MIN_SYMBOLS, least_symbols, max_block_symbols
from linksim.phy.qam import MODULATIONS, demap, map_bits
from tests.support import TABLE

UNCODED = Mcs("16qam", None)
SHAPES = [(UNCODED, 200), (Mcs("qpsk", 0.5), 200), (Mcs("256qam", 0.75), 1501)]


def random_payload(code, rng):
    return rng.integers(0, 2, code.payload_bits, np.uint8)


def clean_llrs(bits, size=20):
    return np.where(bits, size, -size).astype(np.float32)


def assert_round_trip(code, rng):
    assert code.payload_bits > 0
    assert code.payload_bits % 8 == 0
    payload = random_payload(code, rng)
    sent = code.encode(payload)
    assert len(sent) == code.coded_bits == code.symbols * code.mcs.bits_per_symbol
    decoded, passed = code.decode(clean_llrs(sent))
    assert passed, (code.mcs, code.symbols)
    np.testing.assert_array_equal(decoded, payload)


@settings(max_examples=200)
@given(
    st.sampled_from(list(MODULATIONS)),
    st.none() | st.floats(30 / 1024, 0.94),
    st.integers(MIN_SYMBOLS, 400) | st.integers(400, 20_000),
)
@example("1024qam", 0.94, 300_007)
@example("qpsk", 0.2, 300_007)
@example("qpsk", 30 / 1024, 300_007)
def test_any_size_and_rate_fills_its_symbols_and_decodes(modulation, code_rate, symbols):
    mcs = Mcs(modulation, code_rate)
    code = transport_code(mcs, max(symbols, least_symbols(mcs.efficiency)))
    assert_round_trip(code, np.random.default_rng(symbols))


@pytest.mark.parametrize("modulation", MODULATIONS)
@pytest.mark.parametrize("code_rate", [30 / 1024, 0.2, 0.25, 0.2501, 0.3333, 1 / 3, 0.67, 0.94])
def test_sizes_at_the_limits_of_a_code_block_decode(modulation, code_rate, rng):
    longest = max_block_symbols(MODULATIONS[modulation], code_rate)
    shortest = least_symbols(MODULATIONS[modulation] * code_rate)
    for symbols, blocks in [(shortest, 1), (longest, 1), (longest + 1, 2), (2 * longest, 2)]:
        code = transport_code(Mcs(modulation, code_rate), symbols)
        assert code.segmentation.blocks == blocks
        assert_round_trip(code, rng)


def test_one_block_loses_only_its_crc_and_less_than_a_byte():
    for mcs in TABLE.mcs:
        overhead = mcs.efficiency * 800 - transport_code(mcs, 800).payload_bits
        assert 23 < overhead < 32


@pytest.mark.parametrize("code_rate", [30 / 1024, 0.05, 1 / 16, 0.1, 0.19])
def test_a_block_too_short_for_a_byte_is_refused_with_the_length_that_it_needs(code_rate):
    mcs, least = Mcs("qpsk", code_rate), least_symbols(2 * code_rate)
    assert transport_code(mcs, least).payload_bits == 8
    with pytest.raises(InputError, match=f"no room for a byte .* needs {least}"):
        transport_code(mcs, least - 1)


@pytest.mark.parametrize(
    ("mcs", "symbols"), [(Mcs("qpsk", 0.5), 4000), (Mcs("16qam", 0.5), 12_000)]
)
def test_the_chain_is_sionnas_blocks_in_the_standards_order(mcs, symbols, rng):
    import torch
    from sionna.phy.fec.crc import CRCEncoder
    from sionna.phy.nr.utils import generate_prng_seq

    def with_crc(bits, name):
        words = CRCEncoder(name, device="cpu")(torch.tensor(bits)).numpy()
        words[:, -24:] ^= 1
        return words

    code = transport_code(mcs, symbols)
    payload, blocks = random_payload(code, rng), code.segmentation.blocks
    words = with_crc(payload[np.newaxis], "CRC24A")
    if blocks > 1:
        words = with_crc(words.reshape(blocks, -1), "CRC24B")
    coded = ldpc_code(words.shape[1], code.coded_bits // blocks, mcs.bits_per_symbol).encode(words)
    scrambler = np.asarray(generate_prng_seq(code.coded_bits, SCRAMBLER_INIT))
    np.testing.assert_array_equal(code.encode(payload), coded.ravel() != scrambler)


@pytest.mark.parametrize("decoder", ["layered", "sionna"])
@pytest.mark.parametrize(("mcs", "symbols"), SHAPES)
def test_infinite_llrs_pass_and_silence_fails(mcs, symbols, decoder, rng):
    code = transport_code(mcs, symbols)
    payload = random_payload(code, rng)
    decoded, passed = code.decode(clean_llrs(code.encode(payload), np.inf), decoder, 8)
    assert passed
    np.testing.assert_array_equal(decoded, payload)
    for silence in (0.0, -0.0, 1e-30):
        assert not code.decode(np.full(code.coded_bits, silence, np.float32), decoder, 2)[1]


def test_one_lost_code_block_fails_a_payload_of_zeros():
    code = transport_code(Mcs("16qam", 0.5), 12_000)
    llrs = clean_llrs(code.encode(np.zeros(code.payload_bits, np.uint8)))
    llrs[: code.coded_bits // 3] = 0
    assert not code.decode(llrs)[1]


def test_the_crc_passes_only_right_payloads(rng):
    code, variance = transport_code(Mcs("qpsk", 0.5), 128), 0.8
    outcomes = set()
    for _ in range(1000):
        payload = random_payload(code, rng)
        received = map_bits(code.encode(payload), 2) + variance**0.5 * complex_normal(rng, 128)
        decoded, passed = code.decode(demap(received, variance, 2))
        outcomes.add((passed, np.array_equal(decoded, payload)))
    assert outcomes >= {(True, True), (False, False)}
    assert (True, False) not in outcomes


@pytest.mark.parametrize("mcs", [UNCODED, TABLE.mcs[0]])
@pytest.mark.parametrize("symbols", [MIN_SYMBOLS - 1, 0, 100.5])
def test_too_few_symbols_are_refused_with_the_cure(mcs, symbols):
    with pytest.raises(InputError, match=f"at least {MIN_SYMBOLS}"):
        transport_code(mcs, symbols)


@pytest.mark.parametrize(("mcs", "symbols"), SHAPES)
def test_wrong_arguments_are_refused(mcs, symbols):
    code = transport_code(mcs, symbols)
    with pytest.raises(InputError, match=f"{code.payload_bits} payload bits"):
        code.encode(np.zeros(1, np.uint8))
    with pytest.raises(InputError, match="unpackbits"):
        code.encode(np.full(code.payload_bits, 255, np.uint8))
    with pytest.raises(InputError, match=f"{code.coded_bits} LLRs"):
        code.decode(np.zeros(1, np.float32))
    with pytest.raises(InputError, match="NaN"):
        code.decode(np.full(code.coded_bits, np.nan, np.float32))
