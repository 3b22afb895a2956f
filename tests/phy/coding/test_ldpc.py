import numpy as np
import pytest
from scipy.stats import binomtest, fisher_exact

from linksim.errors import InputError
from linksim.numerics.arrays import from_db
from linksim.phy.coding.decoder_kernel import MAX_LEVEL
from linksim.phy.coding.graph import lifted_graph
from linksim.phy.coding.ldpc import ldpc_code

SIGNIFICANCE = 1e-4

# Both base graphs, each side of the rules that choose graph and lifting, and the extreme rates.
SIZES = [
    (12, 60, None),
    (32, 160, 2),
    (192, 400, 4),
    (193, 400, None),
    (292, 402, 6),
    (293, 402, 2),
    (560, 1000, 8),
    (561, 1000, 2),
    (640, 1280, 4),
    (641, 1281, None),
    (670, 1000, 2),
    (671, 1000, 2),
    (950, 1000, 8),
    (3824, 6000, 6),
    (3825, 6000, 4),
    (3840, 19200, 2),
    (8448, 8992, 8),
    (8448, 25344, 6),
]
EVERY_SHIFT_SET = [
    (columns * lifting, columns * lifting * numerator // denominator, None)
    for lifting in (64, 96, 80, 112, 72, 88, 104, 120)
    for columns, numerator, denominator in ((10, 5, 1), (22, 4, 3))
]


def random_messages(code, blocks, rng):
    return rng.integers(0, 2, (blocks, code.k), np.uint8)


def bpsk_llrs(code, messages, ebn0_db, rng):
    variance = code.n / (2 * code.k * from_db(ebn0_db))
    sent = 2 * code.encode(messages).astype(np.float32) - 1
    return (sent + variance**0.5 * rng.standard_normal(sent.shape, np.float32)) * (2 / variance)


def count_errors(code, ebn0_db, blocks, rng, **settings):
    messages = random_messages(code, blocks, rng)
    decoded = code.decode(bpsk_llrs(code, messages, ebn0_db, rng), **settings)
    return int((decoded != messages).any(axis=1).sum())


def fails_less_often(errors, blocks, other_errors, other_blocks):
    table = [[errors, blocks - errors], [other_errors, other_blocks - other_errors]]
    return fisher_exact(table, alternative="less").pvalue < SIGNIFICANCE


@pytest.mark.filterwarnings("ignore:Effective coderate")
@pytest.mark.parametrize(("k", "n", "bits_per_symbol"), SIZES + EVERY_SHIFT_SET)
def test_the_encoder_matches_sionna_bit_for_bit(k, n, bits_per_symbol, rng):
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    code = ldpc_code(k, n, bits_per_symbol)
    messages = random_messages(code, 3, rng)
    expected = LDPC5GEncoder(k, n, bits_per_symbol, device="cpu")(torch.tensor(messages).float())
    np.testing.assert_array_equal(code.encode(messages), expected.numpy())


@pytest.mark.parametrize("size", [12.0, 3e38, np.inf])
@pytest.mark.parametrize(("k", "n", "bits_per_symbol"), SIZES)
def test_clean_llrs_of_any_size_decode(k, n, bits_per_symbol, size, rng):
    code = ldpc_code(k, n, bits_per_symbol)
    messages = random_messages(code, 2, rng)
    llrs = np.where(code.encode(messages), size, -size).astype(np.float32)
    np.testing.assert_array_equal(code.decode(llrs), messages)


def test_short_codes_of_high_rate_decode_without_noise(rng):
    for k in range(12, 300):
        for rate in (0.75, 0.8, 0.85, 0.9, 0.95):
            code = ldpc_code(k, int(np.ceil(k / rate)))
            messages = random_messages(code, 2, rng)
            llrs = np.where(code.encode(messages), 20, -20).astype(np.float32)
            assert np.array_equal(code.decode(llrs), messages), (k, rate)


@pytest.mark.parametrize(("base_graph", "k", "n"), [(1, 8448, 25344), (2, 3840, 19200)])
def test_no_posterior_can_overflow(base_graph, k, n):
    most_checks = np.bincount(lifted_graph(base_graph, k, n).columns).max()
    assert (most_checks + 1) * MAX_LEVEL <= np.iinfo(np.int16).max


def test_a_block_decodes_the_same_alone_and_in_a_batch(rng):
    code = ldpc_code(200, 500)
    llrs = bpsk_llrs(code, random_messages(code, 20, rng), 0.5, rng)
    alone = np.concatenate([code.decode(block[np.newaxis]) for block in llrs])
    np.testing.assert_array_equal(code.decode(llrs), alone)


def test_decoding_stops_early_despite_wrong_parity_bits_of_degree_one(rng):
    code = ldpc_code(512, 2048)
    messages = random_messages(code, 1, rng)
    llrs = np.where(code.encode(messages), 4, -4).astype(np.float32)
    llrs[:, -200::10] *= -1
    # Only a decoder that stops early can return from this many iterations.
    np.testing.assert_array_equal(code.decode(llrs, max_iterations=10**15), messages)


# AFF3CT's sum-product points nearest a block error rate of 1e-2: k, Eb/N0 in dB, errors, blocks.
# From aff3ct/error_rate_references, LDPC/AWGN/BPSK: the rate-1/2 5G files of
# BP_FLOODING/SPA (20 iterations) and BP_HORIZONTAL_LAYERED/SPA (10 iterations).
AFF3CT_FLOODING = [(512, 1.75, 100, 5916), (6144, 1.2, 101, 4642)]
AFF3CT_LAYERED = [(512, 1.75, 102, 5058), (6144, 1.3, 101, 10040)]
BLOCKS = {512: 8000, 6144: 1500}


@pytest.mark.parametrize(("k", "ebn0_db", "errors", "blocks"), AFF3CT_FLOODING)
def test_the_default_decoder_beats_aff3ct_flooding(k, ebn0_db, errors, blocks, rng):
    ours = count_errors(ldpc_code(k, 2 * k), ebn0_db, BLOCKS[k], rng)
    assert fails_less_often(ours, BLOCKS[k], errors, blocks)


@pytest.mark.parametrize(("k", "ebn0_db", "errors", "blocks"), AFF3CT_LAYERED)
def test_ten_iterations_are_within_0_2_db_of_aff3ct_layered(k, ebn0_db, errors, blocks, rng):
    code, count = ldpc_code(k, 2 * k), BLOCKS[k]
    above = count_errors(code, ebn0_db + 0.2, count, rng, max_iterations=10)
    below = count_errors(code, ebn0_db - 0.2, count // 4, rng, max_iterations=10)
    assert fails_less_often(above, count, errors, blocks)
    assert fails_less_often(errors, blocks, below, count // 4)


@pytest.mark.parametrize(("k", "n", "ebn0_db"), [(100, 500, 0.5), (200, 400, 1.2), (450, 500, 3.8)])
@pytest.mark.slow
def test_the_layered_decoder_is_no_worse_than_sionnas(k, n, ebn0_db, rng):
    code = ldpc_code(k, n, 2)
    messages = random_messages(code, 200, rng)
    llrs = bpsk_llrs(code, messages, ebn0_db, rng)
    ours, sionnas = (
        (code.decode(llrs, decoder) != messages).any(axis=1) for decoder in ("layered", "sionna")
    )
    # Both meet the same noise, so only blocks on which they differ are evidence.
    only_ours, differing = int((ours & ~sionnas).sum()), int((ours ^ sionnas).sum())
    assert binomtest(only_ours, max(differing, 1), alternative="greater").pvalue > SIGNIFICANCE
    assert 0 < sionnas.sum() < len(messages)


@pytest.mark.parametrize(
    ("size", "cure"),
    [
        ((11, 22), "12 to 8448"),
        ((8449, 10000), "12 to 8448"),
        ((100, 3414), "30/1024 to 0.95"),
        ((100, 105), "30/1024 to 0.95"),
        ((100, 0), "30/1024 to 0.95"),
        ((4000, 16000), "at most 3840"),
        ((100, 202, 4), "whole number of symbols"),
    ],
)
def test_impossible_sizes_are_refused(size, cure):
    with pytest.raises(InputError, match=cure):
        ldpc_code(*size)


def test_a_base_graph_that_cannot_be_is_refused():
    with pytest.raises(InputError, match="choose 1 or 2"):
        ldpc_code(100, 200, base_graph=3)
    with pytest.raises(InputError, match="on base graph 2, choose at most 3840"):
        ldpc_code(3841, 8000, base_graph=2)


def test_wrong_arguments_are_refused():
    code, llrs = ldpc_code(100, 200), np.zeros((1, 200), np.float32)
    with pytest.raises(InputError, match=r"\(blocks, 100\)"):
        code.encode(np.zeros(100, np.uint8))
    with pytest.raises(InputError, match=r"\(blocks, 200\)"):
        code.decode(llrs[:, 1:])
    with pytest.raises(InputError, match="Unknown decoder"):
        code.decode(llrs, "flooding")
    with pytest.raises(InputError, match="at least 1"):
        code.decode(llrs, max_iterations=0)
    with pytest.raises(InputError, match="NaN"):
        code.decode(llrs + np.nan)
