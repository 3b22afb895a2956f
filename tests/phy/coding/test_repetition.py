"""Rates below a base graph's own, where the circular buffer is sent more than once."""

import numpy as np
import pytest
from scipy.stats import binomtest

from linksim import Mcs, transport_code
from linksim.phy.coding.ldpc import Increment, ldpc_code
from tests.phy.coding.test_increments import heard
from tests.phy.coding.test_ldpc import SIGNIFICANCE, bpsk_llrs, random_messages

REPEATING = [(2, 32, 1092, 2), (2, 640, 8000, 4), (1, 4000, 15_600, 10)]
SIZES = [*REPEATING, (2, 60, 400, 2)]  # the last is under rate 1/5, yet inside its buffer


def sionnas_word(messages, base_graph):
    """The whole word by Sionna's parity checks, with −1 for a filler bit; and Z."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    k = len(messages)
    encoder = LDPC5GEncoder(k, 2 * k, bg=f"bg{base_graph}", device="cpu")
    checks, z, first_parity = encoder.pcm.tocsr(), encoder.z, encoder.k_ldpc
    word = np.zeros(checks.shape[1], int)
    word[:k] = messages
    # Sionna sends the core's four parity columns. Each later check then has one unknown.
    core_end = first_parity + 4 * z
    sender = LDPC5GEncoder(k, k + 2 * z, bg=f"bg{base_graph}", device="cpu")
    word[first_parity:core_end] = sender(torch.tensor(messages[None]).float())[0, -4 * z :]
    word[core_end:] = (checks @ word)[4 * z :] % 2
    assert not ((checks @ word) % 2).any()
    word[k:first_parity] = -1
    return word, z


@pytest.mark.parametrize(("base_graph", "k", "n", "bits_per_symbol"), SIZES)
def test_the_sent_bits_are_those_of_the_standards_loops(base_graph, k, n, bits_per_symbol, rng):
    code = ldpc_code(k, n, bits_per_symbol, base_graph=base_graph)
    messages = random_messages(code, 1, rng)
    word, z = sionnas_word(messages[0], base_graph)
    buffer, selected, place = word[2 * z :], [], 0
    while len(selected) < n + 700:  # TS 38.212 §5.4.2.1
        if buffer[place % len(buffer)] >= 0:
            selected.append(buffer[place % len(buffer)])
        place += 1
    symbols = n // bits_per_symbol  # §5.4.2.2
    sent = [selected[i * symbols + j] for j in range(symbols) for i in range(bits_per_symbol)]
    np.testing.assert_array_equal(code.encode(messages)[0], sent)
    np.testing.assert_array_equal(code.encode_increment(messages, 0, 700, 1)[0], selected[n:])


@pytest.mark.parametrize("decoder", ["layered", "sionna"])
def test_repeats_decode_as_one_copy_with_the_sum_of_their_llrs(decoder, rng):
    once, six_times = ldpc_code(720, 3600), ldpc_code(720, 6 * 3600)
    messages = random_messages(once, 12, rng)
    llrs = bpsk_llrs(six_times, messages, -0.2, rng)
    llrs = np.round(llrs * 32) / 32  # so that no sum depends on its order
    summed = llrs.reshape(len(llrs), 6, -1).sum(axis=1)
    decoded = six_times.decode(llrs, decoder)
    np.testing.assert_array_equal(decoded, once.decode(summed, decoder))
    assert (decoded != messages).mean() < 0.2


@pytest.mark.parametrize("decoder", ["layered", "sionna"])
@pytest.mark.parametrize(("base_graph", "k", "n", "bits_per_symbol"), REPEATING)
def test_certain_repeats_that_contradict_each_other_are_an_erasure(
    base_graph, k, n, bits_per_symbol, decoder, rng
):
    code = ldpc_code(k, n, bits_per_symbol, base_graph=base_graph)
    messages = random_messages(code, 2, rng)
    llrs = np.where(code.encode(messages), np.inf, -np.inf).astype(np.float32)
    llrs[:, 0] *= -1
    np.testing.assert_array_equal(code.decode(llrs, decoder, 10), messages)


@pytest.mark.slow
def test_the_layered_decoder_is_no_worse_than_sionnas_at_the_lowest_rate(rng):
    code = ldpc_code(60, 2048, 2)
    messages = random_messages(code, 300, rng)
    llrs = bpsk_llrs(code, messages, 0.3, rng)
    ours, sionnas = (
        (code.decode(llrs, decoder) != messages).any(axis=1) for decoder in ("layered", "sionna")
    )
    only_ours, differing = int((ours & ~sionnas).sum()), int((ours ^ sionnas).sum())
    assert binomtest(only_ours, max(differing, 1), alternative="greater").pvalue > SIGNIFICANCE
    assert 0 < sionnas.sum() < 0.6 * len(messages)


def test_an_increment_rescues_a_block_that_already_repeats(rng):
    code, snr_db = transport_code(Mcs("qpsk", 0.06), 4096), -12.5
    payload = rng.integers(2, size=code.payload_bits, dtype=np.uint8)
    llrs = heard(rng, code.encode(payload), 2, snr_db)
    assert not code.decode_softly(llrs)[1]
    more = heard(rng, code.encode_increment(payload, 0, 12_000, 2), 2, snr_db)
    decided, passed, _ = code.decode_softly(llrs, [Increment(0, 2, more)])
    assert passed
    np.testing.assert_array_equal(decided, payload)
