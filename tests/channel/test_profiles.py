"""Named profiles, taps of one Doppler shift, and more antennas at the terminal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import linksim as ls
from linksim.channel.models.profile import FadingProfile
from linksim.channel.models.taps import FIXED_PROFILES, NTN_TDL
from linksim.channel.operator import ChannelOperator
from linksim.channel.shifts import carry_by_shifts
from linksim.experiments.draws import ChannelDraws
from tests.support import SIGMAS, assert_mean, flat_paths, gaussian, short_scenario

FRAME = ls.FrameFormat(64, 16, 15e3, 4, "zp_otfs")
FALSE_ALARM = 2 * stats.norm.sf(SIGMAS)


def test_the_named_profiles_have_their_delay_spreads_and_follow_from_ntn_tdl():
    spreads_ns = [1e9 * FIXED_PROFILES[name].delay_spread_s for name in ("eva", "tdla100", "tdlc5")]
    assert spreads_ns == pytest.approx([357, 100, 5], rel=0.05)
    for name, scaled in [
        ("tdla100", NTN_TDL["tdl-a"].with_delay_spread(100e-9)),
        ("tdlc5", NTN_TDL["tdl-c"].with_rician_factor(7.95).with_delay_spread(5e-9)),
    ]:
        np.testing.assert_allclose(FIXED_PROFILES[name].delays_s, scaled.delays_s, atol=2.5e-9)
        gaps_db = 10 * np.log10(FIXED_PROFILES[name].powers / scaled.powers)
        assert np.ptp(gaps_db) < 0.2  # the tables have one decimal, of the powers and of K


def test_single_shifts_have_rayleigh_gains_and_the_arcsine_law(rng):
    eva = FadingProfile("eva", 1875, doppler_spectrum="single_shift")
    draws = [eva.draw(FRAME, rng) for _ in range(600)]
    powers = np.abs([each.gains for each in draws]) ** 2 / FIXED_PROFILES["eva"].powers
    shifts = np.ravel([each.dopplers_bins for each in draws])
    assert stats.kstest(powers.ravel(), stats.expon.cdf).pvalue > FALSE_ALARM
    assert stats.kstest(shifts, stats.arcsine(-2, 4).cdf).pvalue > FALSE_ALARM
    assert draws[0].delays_samples[-1] == pytest.approx(2510e-9 * 64 * 15e3)


@pytest.mark.parametrize("spectrum", ["jakes", "single_shift"])
def test_either_spectrum_decorrelates_as_j0_through_a_frame(rng, spectrum):
    profile = FadingProfile([(0, 0), (0, -3)], 500, doppler_spectrum=spectrum)
    times_s, products = np.array([0, 0.3, 0.6]) * 1e-3, []
    for paths in (profile.draw(FRAME, rng) for _ in range(400)):
        turns = np.outer(times_s + 0.2e-3, paths.dopplers_bins * FRAME.doppler_bin_hz)
        fading = np.exp(2j * np.pi * turns) @ paths.gains
        products.append(fading * fading[0].conj())
    assert_mean(products, special.j0(2 * np.pi * 500 * times_s))


def test_a_speed_and_a_carrier_set_the_doppler_with_or_without_a_satellite(rng):
    link = ["channel.scattering=eva", "channel.speed_km_h=500", "radio.carrier_hz=4e9"]
    link += ["channel.doppler_spectrum=single_shift", "channel.round_delays=true"]
    link += ["frame.subcarrier_spacing_hz=15e3"]
    ground = ChannelDraws(short_scenario(*link, "channel.satellite=false"), FRAME)
    orbit = short_scenario(*link, "radio.doppler_compensation=user").fading(FRAME)
    for draw in (lambda i: ground.known(rng), lambda i: orbit.paths(0, 200.0 + i)):
        draws = [draw(i) for i in range(60)]
        shifts_hz = np.ravel([each.dopplers_bins for each in draws]) * FRAME.doppler_bin_hz
        assert stats.kstest(shifts_hz / 1853.1, stats.arcsine(-1, 2).cdf).pvalue > FALSE_ALARM
        assert np.abs(shifts_hz).max() == pytest.approx(1853.1, rel=2e-3)
        np.testing.assert_array_equal(draws[0].delays_samples, [0, 0, 0, 0, 0, 1, 1, 2, 2])
    report = orbit.report(0, 200.0)
    assert not report.paths.gains.any()
    assert report.error_variances.sum() == pytest.approx(10 ** (orbit.snr_db_at(0, 200.0) / 10))


def test_the_direct_path_of_tdlc5_is_at_seven_tenths_of_the_largest_shift(rng):
    paths = FadingProfile("tdlc5", 200).draw(FRAME, rng)
    assert paths.dopplers_bins[0] * FRAME.doppler_bin_hz == pytest.approx(140)
    assert np.abs(paths.dopplers_bins).max() * FRAME.doppler_bin_hz <= 200


@pytest.mark.parametrize(
    ("settings", "fixed_share"),
    [
        (["channel.scattering=local", "channel.rician_factor_db=0"], 0.5),
        (["channel.scattering=tdl-a", "channel.max_doppler_hz=20e3"], 0),
        (["channel.scattering=tdlc5", "channel.satellite=false"], 0.864),
    ],
)
def test_antennas_have_unit_power_and_the_stated_correlation(rng, settings, fixed_share):
    antennas = ["channel.receive_antennas=3", "channel.antenna_correlation=0.6"]
    scenario = short_scenario(*settings, *antennas)
    draws, products = ChannelDraws(scenario, scenario.unfitted_frame()), []
    for paths in (draws.known(rng) for _ in range(300)):
        gains = paths.gains[:, None] * paths.receive
        products.append([*(gains[:, 0].conj() @ gains), np.vdot(gains[:, 2], gains[:, 2])])
    expected = fixed_share + (1 - fixed_share) * np.array([1, 0.6, 0.36, 1])
    assert_mean(products, expected)


def test_paths_of_antennas_keep_each_antennas_own():
    first = ls.Paths([1, 2j], [[1], [1]], [0, 1.5], [0.1, 0])
    second = ls.Paths([3, 4, 5], [[1], [1], [1]], [1.5, 2, 2], [0, 0.3, 0.3])
    both = ls.Paths.of_antennas([first, second])
    np.testing.assert_array_equal(both.delays_samples, [0, 1.5, 2])
    np.testing.assert_allclose(both.at_antenna(0).gains, [1, 2j, 0])
    np.testing.assert_allclose(both.at_antenna(1).gains, [0, 3, 9])


@pytest.mark.parametrize("edges", ["continuous", "isolated"])
def test_whole_delays_are_carried_as_the_fft_carries_them(rng, edges):
    frame = ls.FrameFormat(5, 3, prefix_samples=2, edges=edges)
    paths = ls.Paths(gaussian(rng, 4), gaussian(rng, 4, 2), [-2, 3, 3, 0], rng.uniform(-1, 1, 4))
    burst, receive = gaussian(rng, 2, 3, 17), gaussian(rng, 4, 2)
    around = (gaussian(rng, 2, 3), gaussian(rng, 2, 2)) if frame.is_continuous else None
    found = carry_by_shifts(replace(paths, receive=receive), frame, burst.reshape(2, -1), around)
    for arrived, factors in zip(found, receive.T, strict=True):
        operator = ChannelOperator(replace(paths, gains=paths.gains * factors), frame, 3)
        expected = operator.apply(burst.swapaxes(0, 1), paths.steering, around)
        np.testing.assert_allclose(arrived, expected.ravel(), atol=1e-12)


TWO = replace(flat_paths(10), receive=[[1, 1j]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FadingProfile("evb", 100), "Choose from eva, tdla100, tdlc5"),
        (lambda: FadingProfile([1, 2], 100), r"rows of \(delay_s, power_db\)"),
        (lambda: FadingProfile("eva", -1), "max_doppler_hz is -1"),
        (lambda: FadingProfile("eva", 1, doppler_spectrum="flat"), "'jakes' or 'single_shift'"),
        (lambda: FadingProfile("eva", 1, receive_antennas=0), "1 to 16 receive_antennas"),
        (lambda: replace(TWO, receive=[1, 1]), "a row for each path"),
        (lambda: ls.Paths.of_antennas([]), "one Paths for each receive antenna"),
        (lambda: ls.ChannelSamples.known(TWO), "one antenna at each terminal"),
        (lambda: short_scenario("channel.speed_km_h=3"), "no effect on scattering = 'paper'"),
        (
            lambda: short_scenario("channel.scattering=eva", "channel.delay_spread_s=1e-7"),
            "no effect on scattering = 'eva'",
        ),
        (
            lambda: short_scenario("channel.speed_km_h=3", "channel.max_doppler_hz=5"),
            "speed_km_h or max_doppler_hz, not both",
        ),
        (
            lambda: ls.run_pass(short_scenario("channel.receive_antennas=2")),
            "receive_antennas above 1 is for the error rates of one link",
        ),
        (
            lambda: ls.run_pass(
                short_scenario("channel.scattering=eva", "channel.satellite=false")
            ),
            "satellite = false is for the error rates of one link",
        ),
        (
            lambda: ls.run_pass(short_scenario().with_parts(channel=ls.StaticChannel(TWO))),
            "one antenna at each terminal",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(make, message):
    with pytest.raises(ls.InputError, match=message):
        make()
