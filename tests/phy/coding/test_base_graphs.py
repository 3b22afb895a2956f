import numpy as np
import pytest

from linksim import InputError, Mcs, transport_code
from linksim.numerics.arrays import from_db
from linksim.phy.coding.graph import transport_base_graph
from linksim.phy.coding.ldpc import ldpc_code
from linksim.phy.coding.segmentation import segment
from tests.phy.coding.test_ldpc import fails_less_often
from tests.phy.coding.test_transport import assert_round_trip
from tests.support import TABLE, gaussian


@pytest.mark.parametrize(
    ("payload_bits", "code_rate", "expected"),
    [
        (292, 0.9, 2),
        (293, 0.9, 1),
        (3824, 0.67, 2),
        (3825, 0.67, 1),
        (3824, 0.671, 1),
        (100_000, 0.25, 2),
        (100_000, 0.251, 1),
    ],
)
def test_each_side_of_the_standards_limits(payload_bits, code_rate, expected):
    assert transport_base_graph(payload_bits, code_rate) == expected


def test_every_block_of_the_ladder_has_the_standards_graph_and_fits_it():
    for mcs in TABLE.mcs:
        rate, least = mcs.code_rate, TABLE.least_symbols(mcs)
        limits = [round(bits / mcs.efficiency) for bits in (320, 3848, 8448, 16_896)]
        for symbols in (limit + step for limit in limits for step in range(-25, 25)):
            cut = segment(max(symbols, least), mcs.bits_per_symbol, rate)
            a = cut.payload_bits
            is_graph_2 = a <= 292 or (a <= 3824 and rate <= 0.67) or rate <= 0.25
            assert cut.base_graph == 1 + is_graph_2, (mcs, symbols)
            assert cut.message_bits <= (3840 if is_graph_2 else 8448)


def test_a_payload_at_the_limit_of_graph_2_gives_up_a_byte_to_stay_in_one_block(rng):
    codes = [transport_code(Mcs("qpsk", 0.5), symbols) for symbols in (3840, 3848, 3855, 3856)]
    found = [(c.payload_bits, c.code_blocks, c.segmentation.base_graph) for c in codes]
    assert found == [(3816, 1, 2)] * 3 + [(3832, 1, 1)]
    for code in codes:
        assert_round_trip(code, rng)


def test_short_transport_blocks_of_high_rate_decode_without_noise(rng):
    for rate in (0.85, 0.9, 0.94):
        for symbols in range(80, 200):
            assert_round_trip(transport_code(Mcs("qpsk", rate), symbols), rng)


def test_a_bare_code_goes_by_its_own_size():
    sizes = [(292, 400), (293, 400), (670, 1000), (671, 1000), (3840, 12_000), (3825, 6000)]
    assert [ldpc_code(*size).base_graph for size in sizes] == [2, 1, 2, 1, 2, 1]


def block_errors(code, snr_db, blocks, rng):
    variance, constellation = from_db(-snr_db), code.mcs.constellation
    payloads = rng.integers(2, size=(blocks, code.payload_bits), dtype=np.uint8)
    sent = constellation.map(code.encode_many(payloads))
    llrs = constellation.demap(sent + variance**0.5 * gaussian(rng, *sent.shape), variance)
    return int((~code.decode_many(llrs)[1]).sum())


@pytest.mark.slow
def test_the_error_rate_at_a_rate_of_0_67_no_longer_jumps_with_the_length(rng):
    mcs, blocks = Mcs("256qam", 0.67), 4000

    def errors(symbols, rule):
        return block_errors(transport_code(mcs, symbols, base_graph_rule=rule), 18.3, blocks, rng)

    at_500 = errors(500, "ts38212")
    assert fails_less_often(errors(499, "code_block"), blocks, at_500, blocks)
    for symbols in (499, 501):
        beside = errors(symbols, "ts38212")
        assert not fails_less_often(beside, blocks, at_500, blocks)
        assert not fails_less_often(at_500, blocks, beside, blocks)


def test_an_unknown_rule_is_refused():
    with pytest.raises(InputError, match="'ts38212' or 'code_block'"):
        transport_code(Mcs("qpsk", 0.5), 1024, base_graph_rule="newest")
