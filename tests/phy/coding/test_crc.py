import numpy as np
import pytest

from linksim.phy.coding.crc import CRC_BITS, attach_crc, crcs_pass

pytestmark = pytest.mark.parametrize("name", ["CRC24A", "CRC24B"])


@pytest.mark.parametrize("k", [1, 8, 61, 1000, 8424])
def test_the_parity_is_sionnas_inverted(name, k, rng):
    import torch
    from sionna.phy.fec.crc import CRCEncoder

    messages = rng.integers(0, 2, (4, k), np.uint8)
    expected = CRCEncoder(name, device="cpu")(torch.tensor(messages)).numpy()
    expected[:, -CRC_BITS:] ^= 1
    np.testing.assert_array_equal(attach_crc(messages, name), expected)


def test_any_one_wrong_bit_in_any_word_fails(name, rng):
    words = attach_crc(rng.integers(0, 2, (3, 40), np.uint8), name)
    assert crcs_pass(words, name)
    for error in np.eye(words.size, dtype=np.uint8):
        assert not crcs_pass(words ^ error.reshape(words.shape), name)


def test_a_word_of_zeros_fails(name):
    assert not crcs_pass(np.zeros((1, 100), np.uint8), name)
