from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from linksim import (
    BlockCodes,
    Constellation,
    Increment,
    InputError,
    Mcs,
    McsTable,
    Waterfall,
    load_mcs_table,
    measure_mcs_table,
    register,
    save_mcs_table,
    transport_code,
)
from tests.parts import PSK8, Hamming
from tests.support import QPSK, SEED, TABLE

HAMMING = Mcs("qpsk", 4 / 7, BlockCodes(lambda k, n: Hamming(), max_coded_bits=7))


def test_a_block_code_fills_a_transport_block_and_its_crc_tells_a_failure(rng):
    code = transport_code(HAMMING, 500)
    assert (code.coded_bits, code.message_bits, code.payload_bits) == (1000, 142 * 4, 544)
    payload = rng.integers(2, size=544, dtype=np.uint8)
    llrs = np.where(code.encode(payload), 4, -4).astype(np.float32)
    llrs[17] *= -1
    decoded, passed = code.decode(llrs)
    assert passed
    np.testing.assert_array_equal(decoded, payload)
    assert not code.decode(llrs * np.where(np.arange(1000) % 3, 1, -1).astype(np.float32))[1]
    assert 0.4 < code.encode(0 * payload).mean() < 0.6


def test_retransmissions_of_any_code_repeat_every_bit_once_before_any_twice(rng):
    code, payload = transport_code(HAMMING, 500), rng.integers(2, size=544, dtype=np.uint8)
    increments = [
        Increment(
            start,
            4,
            np.where(code.encode_increment(payload, start, count, 4), 1, -1).astype(np.float32),
        )
        for start, count in ((0, 100), (400, 150))
    ]
    decoded, passed, added = code.decode_softly(np.zeros(1000, np.float32), increments)
    assert passed
    np.testing.assert_array_equal(decoded, payload)
    np.testing.assert_array_equal(added, np.where(code.encode(payload), 1, -1))


def test_a_measured_curve_meets_the_closed_form(rng):
    def bler(snr_db):
        flip = stats.norm.sf(10 ** (snr_db / 20))
        return 1 - stats.binom.cdf(1, 7, flip) ** 142

    table = measure_mcs_table([HAMMING], [500], blocks=3000, seed=SEED)
    for rate in (0.5, 0.1):
        snr_db = brentq(lambda level, rate=rate: bler(level) - rate, 0, 15)
        # The fit's standard error is 0.03 dB, and a Gaussian curve is within 0.05 dB of this one.
        assert (
            table.bler(HAMMING, 500, snr_db + 0.2) < rate < table.bler(HAMMING, 500, snr_db - 0.2)
        )
    assert table.bler(HAMMING, 1000, 7.0) == pytest.approx(
        1 - (1 - table.bler(HAMMING, 500, 7.0)) ** 2
    )


def test_the_shipped_table_is_what_the_measurement_gives():
    stored = next(curve for curve in TABLE.waterfalls if curve[:2] == (QPSK, 128))
    [measured] = measure_mcs_table([QPSK], [128]).waterfalls
    assert measured.midpoint_db == pytest.approx(stored.midpoint_db, abs=0.02)


def test_a_table_goes_to_a_file_and_back_only_under_registered_names(tmp_path):
    with pytest.raises(InputError, match="Register it"):
        save_mcs_table(McsTable([Waterfall(HAMMING, 500, 7.0, 0.5)]), tmp_path / "curves.csv")
    register("constellation", "8psk", Constellation(PSK8))
    table = McsTable(
        [Waterfall(Mcs("8psk", 0.5), 1024, 5.125, 0.12, 1500, 300), *TABLE.waterfalls[:3]]
    )
    save_mcs_table(table, tmp_path / "curves.csv")
    assert load_mcs_table(tmp_path / "curves.csv").waterfalls == table.waterfalls


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("8psk,0.5,1024,5,0.1", "line 2: Unknown constellation"),
        ("qpsk,0.5,1.024,5,0.1", "symbols is '1.024'"),
        ("qpsk,0.5,1.000,5,0.1", "no separator"),
        ("qpsk,0.5,1024,,0.1", "midpoint_db is ''"),
        ("qpsk,0.5,1024,5,0", "positive spread"),
        ("qpsk,0,5,1024,5,0.1", "6 values for 5 columns"),
        ("qpsk,0.5,1024,5,0.1\nqpsk,0.5,1024,6,0.1", "two curves"),
        ("", "at least one curve"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, row, message):
    (file := tmp_path / "curves.csv").write_text(
        f"modulation,code_rate,symbols,midpoint_db,spread_db\n{row}\n"
    )
    with pytest.raises(InputError, match=message):
        load_mcs_table(file)


class OtherSign(Hamming):
    def decode(self, llrs):
        return super().decode(-llrs)


class Bipolar(Hamming):
    def encode(self, bits):
        return 1 - 2 * super().encode(bits)


def codec_of(**changes):
    """Uncoded, with a check that always passes."""
    parts = {
        "payload_bits": 997,
        "coded_bits": 997,
        "encode": lambda bits: bits,
        "decode": lambda llrs: (llrs > 0, True),
    }
    return SimpleNamespace(codec=lambda mcs, symbols: SimpleNamespace(**parts | changes))


def test_a_codec_is_fitted_to_whole_bytes_and_symbols(rng):
    code, payload = (
        transport_code(Mcs("qpsk", 1, codec_of()), 500),
        rng.integers(2, size=992, dtype=np.uint8),
    )
    sent = code.encode(payload)
    assert (code.payload_bits, len(sent)) == (992, 1000)
    np.testing.assert_array_equal(code.decode(np.where(sent, 1.0, -1.0))[0], payload)


@pytest.mark.parametrize(
    ("family", "rate", "message"),
    [
        (BlockCodes(lambda k, n: OtherSign(), 7), 4 / 7, r"log p\(1\)/p\(0\)"),
        (BlockCodes(lambda k, n: Bipolar(), 7), 4 / 7, "0s and 1s"),
        (BlockCodes(lambda k, n: Hamming(), 7), 0.9, "4 message bits in 7"),
        (codec_of(coded_bits=1001), 1, "500 symbols hold 1000"),
        (codec_of(decode=lambda llrs: llrs > 0), 1, "whether it passed"),
        (codec_of(decode=lambda llrs: (llrs > 0, False)), 1, "fails its check"),
        (Hamming(), 0.5, "lacks codec"),
        ("polar", 0.5, "Unknown code"),
    ],
)
def test_a_faulty_code_is_refused_before_it_is_used(family, rate, message):
    with pytest.raises(InputError, match=message):
        transport_code(Mcs("qpsk", rate, family), 500)
