import math
from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import fft, integrate, special

from linksim import Amplifier, AmplifierTable, FrameFormat, InputError, Rapp, Saleh
from linksim.phy.rf.oversampling import delayed, matched_filtered, oversampled
from tests.support import assert_mean, gaussian, raised_cosine

CLIPPER = Rapp(math.inf)


def gain_of(ideal, actual):
    return np.vecdot(ideal, actual) / np.vecdot(ideal, ideal)


@pytest.mark.parametrize("count", [64, 75])
@pytest.mark.parametrize("roll_off", [0, 0.1, 1])
def test_the_two_filters_give_the_samples_back_and_keep_the_power(rng, count, roll_off):
    samples = gaussian(rng, 2, count)
    on_air = oversampled(samples, roll_off, 4)
    assert matched_filtered(fft.fft(on_air), roll_off, 4) == pytest.approx(samples)
    assert np.mean(abs(on_air) ** 2) == pytest.approx(np.mean(abs(samples) ** 2))


def test_the_transmit_filter_is_the_textbook_root_raised_cosine():
    beta, t = 0.35, np.arange(1, 24) / 4
    top = np.sin(np.pi * t * (1 - beta)) + 4 * beta * t * np.cos(np.pi * t * (1 + beta))
    pulse = oversampled(np.eye(1, 512, dtype=complex)[0], beta, 4)
    assert pulse[1:24] == pytest.approx(top / (np.pi * t * (1 - (4 * beta * t) ** 2)), abs=1e-5)


@pytest.mark.parametrize(("first", "last"), [(0.3, 0.3), (-0.2, -0.17), (0.5, 4.0)])
def test_a_changing_delay_is_the_channels_pulse_at_each_sample(rng, first, last):
    frame, n = FrameFormat(8, 8, roll_off=0.3), np.arange(200)
    samples, delays = gaussian(rng, 200) * (abs(n - 100) < 70), np.linspace(first, last, 200)
    expected = raised_cosine(n[:, None] - n - delays[:, None], frame) @ samples
    assert delayed(samples, delays, 0.3) == pytest.approx(expected, abs=0.04)  # that pulse is cut


@pytest.mark.parametrize("backoff_db", [-2, 0, 3, 6])
def test_a_clipper_has_bussgangs_gain_and_output_power(rng, backoff_db):
    amplifier, level = (
        Amplifier(CLIPPER, backoff_db, reference="saturation"),
        10 ** (backoff_db / 20),
    )
    found = []
    for _ in range(24):
        sent, quality = amplifier.amplify(ideal := gaussian(rng, 1, 4096))
        output = np.mean(abs(ideal) ** 2) * 10 ** (-quality.output_backoff_db / 10)
        found.append([gain_of(ideal, sent)[0].real * level, output * level**2])
    power = 1 - np.exp(-(level**2))
    assert_mean(found, [power + np.sqrt(np.pi) / 2 * level * special.erfc(level), power])


def test_a_tubes_distortion_is_that_of_the_integrals_over_a_rayleigh_envelope(rng):
    def tube(r):  # Saleh's own form, 6 dB below its saturating input
        r = r * 10 ** (-6 / 20) / 1.1517**0.5
        return 2.1587 * r / (1 + 1.1517 * r**2) * np.exp(4.0033j * r**2 / (1 + 9.104 * r**2))

    def mean(f):
        return integrate.quad(lambda r: 2 * r * np.exp(-r * r) * f(r), 0, 9, complex_func=True)[0]

    linear_share = abs(mean(lambda r: r * tube(r))) ** 2 / mean(lambda r: abs(tube(r)) ** 2).real
    bursts = [gaussian(rng, 1, 8192) for _ in range(16)]
    gains = [gain_of(x, Amplifier(Saleh(), 6).amplify(x)[0])[0] for x in bursts]
    assert_mean(np.abs(gains) ** 2, linear_share)
    assert np.angle(gains) == pytest.approx(0, abs=1e-9)


def test_a_cubic_law_has_two_thirds_of_its_distortion_in_band(rng):
    """Less its linear part, x|x|² has the spectrum 2 S ∗ S ∗ S, with 1/6 on each side."""
    cubic, drive = Amplifier(lambda r: r - r**3 + 0j, 30), 1e-3
    qualities = [cubic.amplify(gaussian(rng, 1, 8192))[1] for _ in range(24)]
    distortion = 2 * (drive / (1 - 2 * drive)) ** 2
    assert_mean([(q.evm_percent / 100) ** 2 / distortion for q in qualities], 2 / 3)
    assert_mean(
        [q.channel_energies[[0, 2]] / q.output_energy / distortion for q in qualities], 1 / 6
    )
    total = reduce(add, qualities)
    assert total.aclr_db == pytest.approx(-10 * np.log10(distortion / 6), abs=0.3)
    frequencies, levels_db = total.spectrum()
    shoulder_db = 10 * np.log10(distortion * (1.5 - abs(frequencies)) ** 2 / 2 + 1e-30)
    outside = (abs(frequencies) > 0.55) & (abs(frequencies) < 1.2)
    assert levels_db[outside] == pytest.approx(shoulder_db[outside], abs=0.7)


def test_leakage_on_one_side_sets_the_aclr():
    tones = np.exp(2j * np.pi * np.outer([13, 29], np.arange(64)) / 64).sum(axis=0)[None] / 2**0.5
    quality = Amplifier(lambda r: r - r**3 + 0j, 30).amplify(tones)[1]  # 2 · 29 − 13 is outside
    assert quality.aclr_db == pytest.approx(10 * np.log10(2 / (1e-3 / 2) ** 2), abs=0.02)


def test_a_gaussian_signals_papr_follows_the_exponential_law(rng):
    qualities = [Amplifier().amplify(gaussian(rng, 2, 8192), 0.0)[1] for _ in range(16)]
    for probability in (0.1, 0.01):
        expected_db = 10 * np.log10(-np.log(probability))
        assert_mean([q.papr_db(probability) for q in qualities], expected_db)


def test_fourfold_oversampling_is_enough(rng):
    samples = gaussian(rng, 1, 8192)
    low, high = (Amplifier(Saleh(), 3, oversampling=n).amplify(samples, 0.1)[1] for n in (4, 16))
    assert low.summary() == pytest.approx(high.summary(), abs=0.15)


def test_the_laws_have_their_published_values():
    r = np.array([0, 0.3, 1, 2.5, 1e200])
    assert Rapp(3)(r)[:4] == pytest.approx(r[:4] / (1 + r[:4] ** 6) ** (1 / 6))
    assert CLIPPER(r) == pytest.approx([0, 0.3, 1, 1, 1])
    own = 0.932 * r[:4]
    expected = (
        2.1587 * own / (1 + 1.1517 * own**2) * np.exp(4.0033j * own**2 / (1 + 9.104 * own**2))
    )
    assert Saleh()(r[:4]) == pytest.approx(expected / 1.006, abs=1e-3)


def test_a_table_of_a_law_is_that_law_whatever_its_references():
    inputs_db = np.arange(-40, 12.1, 0.25)
    curve = Saleh()(10 ** (inputs_db / 20))
    table = AmplifierTable(
        inputs_db - 17, 20 * np.log10(abs(curve)) + 50, np.angle(curve, deg=True)
    )
    r = np.array([0, 1e-4, 0.013, 0.4, 1, 3.1])
    assert table(r) == pytest.approx(Saleh()(r), rel=1e-3)
    assert table(np.array([100.0])) == pytest.approx(curve[-1:])


def test_antennas_of_unequal_load_keep_their_beam(rng):
    beam = np.array([0.8, 0.3j, 0, -0.1])
    ideal = beam[:, None] * gaussian(rng, 4096)
    sent, _ = Amplifier(Saleh(), 3, rated_power=0.64).amplify(ideal, 0.1, abs(beam) ** 2)
    gains = gain_of(ideal[[0, 1, 3]], sent[[0, 1, 3]])
    assert gains == pytest.approx(np.full(3, abs(gains[0])))
    assert not sent[2].any()
    errors = np.linalg.norm(sent - gains[0] * ideal, axis=1)[[0, 1, 3]] / abs(beam[[0, 1, 3]])
    assert errors[0] > 2 * errors[1] > 4 * errors[2]  # the lighter the load, the more linear


def test_without_a_rating_each_antenna_has_the_same_backoff(rng):
    beam, amplifier, signal = np.array([0.9, 0.1j]), Amplifier(Saleh(), 3), gaussian(rng, 1, 512)
    sent, _ = amplifier.amplify(beam[:, None] * signal, 0.1, abs(beam) ** 2)
    assert sent == pytest.approx(beam[:, None] * amplifier.amplify(signal, 0.1)[0])


def test_silence_stays_silent():
    sent, quality = Amplifier().amplify(np.zeros((2, 16), complex))
    assert not sent.any()
    assert (quality + quality).input_energy == 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Amplifier("rapp"), "such as Rapp"),
        (lambda: Amplifier(reference="peak"), "'mean' or 'saturation'"),
        (lambda: Amplifier(oversampling=1), "oversampling is 1"),
        (lambda: Amplifier(input_backoff_db=math.nan), "input_backoff_db"),
        (lambda: Amplifier().amplify(np.ones(8, complex)), "antennas, X"),
        (lambda: Amplifier(lambda r: r[0]).amplify(np.ones((1, 8), complex)), "finite output"),
        (lambda: AmplifierTable([0, 0], [1, 2]), "must rise"),
        (lambda: AmplifierTable([0, 1], [3, 2]), "not gains"),
        (lambda: AmplifierTable([0, 1], [1, 2], [0]), "any phase for each"),
    ],
)
def test_bad_amplifiers_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
