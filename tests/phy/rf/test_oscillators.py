import numpy as np
import pytest
from scipy import integrate

from linksim import (
    ChannelOperator,
    FrameFormat,
    InputError,
    Oscillators,
    Paths,
    PhaseNoise,
    PhaseNoiseMask,
    PoleZeroPhaseNoise,
)
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.tracking import impaired_and_tracked, tracked_phases
from tests.support import assert_mean, gaussian

FRAME = FrameFormat(64, 16, 15e3, roll_off=0.25)
RATE_HZ = FRAME.sample_rate_hz
MASK = PhaseNoiseMask([(1e3, -60), (1e4, -80), (1e5, -90)])
# Flat, then 1/f², 1/f and flat again.
MASK_VARIANCE = 2 * (1e-6 * 1e3 + 1e-6 * 1e3 * 0.9 + 1e-8 * 1e4 * np.log(10) + 1e-9 * 3.8e5)


def test_a_masks_integrated_phase_error_is_the_sum_of_its_power_laws():
    assert MASK.rms_deg(0, RATE_HZ / 2) == pytest.approx(np.degrees(MASK_VARIANCE**0.5), rel=1e-4)
    assert MASK.rms_deg(1e4, 1e5) == pytest.approx(np.degrees((2e-4 * np.log(10)) ** 0.5))
    assert MASK.raised(20).rms_deg(1e3, 1e4) == pytest.approx(10 * MASK.rms_deg(1e3, 1e4))


@pytest.mark.parametrize("count", [40, 1000, 20_000])
def test_draws_have_that_error_however_short_the_burst(rng, count):
    draws = [MASK.draw(count, RATE_HZ, rng) for _ in range(60 if count > 1000 else 600)]
    assert_mean([np.mean(phases**2) for phases in draws], MASK_VARIANCE)


def test_one_pole_gives_a_gauss_markov_phase(rng):
    pole_hz, lags = 300.0, np.array([30, 200, 999])
    noise, variance = PoleZeroPhaseNoise(-50, poles=[(pole_hz, 2)]), np.pi * 1e-5 * pole_hz
    draws = np.array([noise.draw(1000, RATE_HZ, rng) for _ in range(1500)])
    expected = 2 * variance * (1 - np.exp(-2 * np.pi * pole_hz * lags / RATE_HZ))
    assert_mean((draws[:, lags] - draws[:, :1]) ** 2, expected)


def test_tr_38_803s_spectrum_grows_with_the_carriers_square():
    offsets_hz = np.array([1e3, 1e4, 1e5, 1e6, 1e7])
    at_base = np.array([-66.7, -87.4, -96.9, -99.4, -109.0])
    for carrier_hz, rise_db in ((29.55e9, 0), (2.955e9, -20)):
        levels = PhaseNoise.named("tr38803", carrier_hz).levels_dbc_hz(offsets_hz)
        assert levels == pytest.approx(at_base + rise_db, abs=0.06)


def test_a_frequency_and_a_timing_offset_are_a_paths_doppler_shift_and_delay(rng):
    samples = gaussian(rng, FRAME.samples)
    path = Paths([1], [[1]], [0.3], [200 / FRAME.doppler_bin_hz])
    expected = ChannelOperator(path, FRAME).apply(samples[None, None], path.steering)[0]
    errors = Oscillators(frequency_offset_hz=200, timing_offset_samples=0.3)
    assert errors.impair(samples, FRAME, rng)[0][9:-9] == pytest.approx(expected[9:-9], abs=0.03)


def test_a_frequency_offset_leaves_the_sinc_of_its_turn(rng):
    ideal = np.exp(2j * np.pi * rng.random(4000))
    burst = Distorted(ideal, Oscillators(frequency_offset_hz=60).impair(ideal, FRAME, rng)[0])
    kept = np.sinc(60 * 4000 / RATE_HZ) ** 2
    assert [abs(burst.gain) ** 2, burst.variance] == pytest.approx([kept, 1 - kept], rel=1e-5)


def test_a_doppler_rate_is_a_chirp_and_a_drift_scales_time(rng):
    n = np.arange(2000)
    chirp = Oscillators(doppler_rate_hz_s=-5e5).impair(np.ones(2000, complex), FRAME, rng)[0]
    frequencies_hz = np.diff(np.unwrap(np.angle(chirp))) * RATE_HZ / (2 * np.pi)
    assert frequencies_hz == pytest.approx(-5e5 * (n[1:] - 0.5) / RATE_HZ)
    stretched = Oscillators(clock_drift_ppm=900).impair(np.exp(0.5j * np.pi * n), FRAME, rng)[0]
    assert stretched == pytest.approx(np.exp(0.5j * np.pi * n * (1 - 9e-4)), abs=1e-3)


def test_the_tone_takes_its_power_from_the_data(rng):
    samples, tone = Oscillators(tone_power_share=0.1).impair(np.full(64, 3 + 0j), FRAME, rng)
    assert [abs(samples[0]) ** 2, abs(tone[0]) ** 2] == pytest.approx([8.1, 0.9])


def test_tracking_leaves_the_wiener_smoothers_error(rng):
    noise, tone_snr, count = PoleZeroPhaseNoise(-22, poles=[(10, 2)]), 4.0, 8192
    errors, residuals = Oscillators(phase_noise=noise, tone_power_share=0.04), []
    for _ in range(20):
        phases = errors.phases(count, RATE_HZ, rng)
        found = tracked_phases(tone_snr**0.5 * np.exp(1j * phases), errors, RATE_HZ, 1.0, rng)
        residuals.append(np.var(phases - found))

    def left(f):
        return 1 / (10 ** (-noise.levels_dbc_hz(np.array(f)) / 10) + 2 * tone_snr * RATE_HZ)

    wiener = 2 * integrate.quad(left, 0, RATE_HZ / 2, points=[1e3, 1e4])[0]
    # Segments and the burst's ends cost a little, and 20 bursts measure it to 3 %.
    assert 0.85 < np.mean(residuals) / wiener < 1.2


def test_tracking_takes_out_an_offset_of_either_sign_only_as_far_as_the_tone_allows(rng):
    def lost(snr, offset_hz):
        errors = Oscillators(frequency_offset_hz=offset_hz, tone_power_share=0.02)
        ideal = snr**0.5 * gaussian(rng, 2048)
        return Distorted(ideal, impaired_and_tracked(ideal, errors, FRAME, rng)).variance / snr

    # The Cramér-Rao bound on a tone's frequency leaves half an inverse of its energy.
    assert_mean([lost(100, sign * 900) for sign in (1, -1) * 40], 0.98 / (2 * 0.02 * 100 * 2048))
    assert lost(0.01, 900) > 0.5


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PhaseNoiseMask([(1e4, -80), (1e3, -60)]), "offsets that rise"),
        (lambda: PhaseNoiseMask([(1e3, 80)]), "level at 1000 Hz"),
        (lambda: PhaseNoiseMask([(-80, 1e3)]), "frequency of the mask"),
        (lambda: PhaseNoiseMask([1e3, -80]), "as pairs"),
        (lambda: PoleZeroPhaseNoise(-80, poles=[(2, 1e4)]), "exponent"),
        (lambda: PoleZeroPhaseNoise(-80, [(1, 10)], [(2, 1)]), "Add poles"),
        (lambda: PhaseNoise.named("dvb", 2e9), "dvb_s2"),
        (lambda: Oscillators(phase_noise="tr38803"), "PhaseNoise.named"),
        (lambda: Oscillators(clock_drift_ppm=1e4).require_fits(4096, 1e6), "41 samples"),
        (lambda: Oscillators(frequency_offset_hz=2e5).require_fits(64, 1e6), "receive filter"),
    ],
)
def test_bad_oscillators_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_weak_tone_is_found_far_from_the_carrier(rng):
    """It turns by 2.5 cycles in the time that it takes to measure its phase."""
    errors, ideal = (
        Oscillators(frequency_offset_hz=-5e3, tone_power_share=0.02),
        gaussian(rng, 4096),
    )
    assert Distorted(ideal, impaired_and_tracked(ideal, errors, FRAME, rng)).variance < 0.15
