from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from linksim import Scenario
from tests.support import SIGMAS, assert_mean

LIGHT_KM_S = 299_792.458
OVERHEAD = "users=[{latitude_deg=0, longitude_deg=0}]"


def fading_of(*settings):
    return Scenario.load(settings=settings).fading()


def test_the_line_of_sight_follows_an_overhead_orbit():
    fading = fading_of(
        OVERHEAD, "array.axis_deg=0", "orbit.heading_deg=90", "frame.symbol_timing=nearest_sample"
    )
    earth_km, orbit_km, top_s = 6378.137, 6878.137, fading.satellite_pass.duration_s / 2
    rate = np.sqrt(398_600.4418 / orbit_km**3)
    for ahead_s in (200.0, 60.0, -5.0, -150.0):
        angle = rate * ahead_s  # at the Earth's centre, from the satellite on to the user
        range_km = np.sqrt(earth_km**2 + orbit_km**2 - 2 * earth_km * orbit_km * np.cos(angle))
        sine = earth_km * np.sin(angle) / range_km
        paths = fading.paths(0, top_s - ahead_s)

        doppler_hz = paths.dopplers_bins[0] * 480e3 / 16
        assert np.sign(doppler_hz) == np.sign(ahead_s)
        assert doppler_hz == pytest.approx(7.6e9 * rate * orbit_km * sine / LIGHT_KM_S, rel=1e-3)
        np.testing.assert_allclose(paths.steering[0], [1, np.exp(-1j * np.pi * sine)], atol=1e-4)
        power = 100 * (10 / 11) * (500 / range_km) ** 2
        assert abs(paths.gains[0]) ** 2 == pytest.approx(power, rel=1e-4)
        delay = range_km / LIGHT_KM_S * 64 * 480e3
        assert paths.delays_samples[0] == pytest.approx(delay - round(delay), abs=0.02)
    assert fading_of().paths(0, 100.0).delays_samples[0] == 0  # with fine timing


def test_an_array_across_the_track_sees_the_default_users_on_opposite_sides():
    fading = fading_of()
    top_s = fading.satellite_pass.duration_s / 2
    west, east = (np.angle(fading.paths(user, top_s).steering[0, 1]) for user in (0, 1))
    assert west == pytest.approx(-east)
    assert east == pytest.approx(-np.pi * 228 / np.hypot(228, 504), rel=0.01)


def test_no_signal_passes_through_the_earth():
    fading = fading_of("users.1.latitude_deg=20", "users.2.latitude_deg=45")
    assert fading.look(1, 0.0).elevation_deg < 0
    assert not fading.paths(1, 0.0).gains.any()
    assert fading.paths(0, 0.0).gains.all()
    assert [fading.is_visible(user, 0.0) for user in (0, 1)] == [True, False]


def draws(*settings):
    """Reports and true channels at the top of the pass at 0 dB, under 500 seeds."""
    fading = fading_of(OVERHEAD, "radio.peak_snr_db=0", *settings)
    top_s = fading.satellite_pass.duration_s / 2
    seeded = [replace(fading, seed=seed) for seed in range(500)]
    return [f.statistics(0, top_s) for f in seeded], [f.paths(0, top_s) for f in seeded]


def column(channels, name):
    return np.array([getattr(paths, name) for paths in channels])


def assert_uniform(values):
    assert stats.kstest(values.ravel(), "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_paper_scattering_under_aged_csit_has_its_moments():
    reports, truths = draws()
    known, gains = column([r.paths for r in reports], "gains"), column(truths, "gains")
    np.testing.assert_allclose(np.abs(gains[:, 0]) ** 2, 10 / 11)
    np.testing.assert_array_equal(gains[:, 0], known[:, 0])
    assert_mean(gains[:, 1:], 0)
    assert_mean(np.abs(gains[:, 1:]) ** 2, 1 / 11)
    assert_mean(np.abs(known[:, 1:]) ** 2, 0.49 / 11)
    assert_mean(np.abs(gains - known)[:, 1:] ** 2, 0.51 / 11)
    assert_mean((gains - known) * known.conj(), 0)
    np.testing.assert_allclose(reports[0].error_variances, [0, 0.51 / 11, 0.51 / 11])

    most_bins = 7.6e9 * np.sqrt(398_600.4418 / 6878.137) / LIGHT_KM_S / 30e3
    assert_uniform(column(truths, "delays_samples")[:, 1:] / 63)
    assert_uniform(np.arccos(column(truths, "dopplers_bins")[:, 1:] / most_bins) / np.pi)
    sines = -np.angle(column(truths, "steering")[:, 1:, 1]) / np.pi
    assert_uniform(np.arcsin(sines) / np.pi + 0.5)


def test_local_scattering_under_additive_csit_has_its_moments():
    reports, truths = draws("channel.scattering=local", "csit.model=additive")
    known, gains = column([r.paths for r in reports], "gains"), column(truths, "gains")
    variance = 0.49 / 1000 + 0.51 / 2
    assert_mean(np.abs(known[:, 1:]) ** 2, 0.5 / 11)
    assert_mean(np.abs(gains - known) ** 2, variance)
    assert_mean((np.abs(gains) ** 2).sum(axis=1), 1 + 3 * variance)
    np.testing.assert_allclose(reports[0].error_variances, variance)

    def from_direct(name):
        return column(truths, name)[:, 1:] - column(truths, name)[:, :1]

    assert_uniform(from_direct("delays_samples") / 30.72e6 / 500e-9)
    assert_uniform(np.arccos(from_direct("dopplers_bins") * 30e3 / 100) / np.pi)
    assert np.abs(from_direct("steering")).max() < np.pi * 0.15 / 500


def test_the_papers_scatterers_last_their_lifetime_and_their_errors_one_burst():
    fading = fading_of()
    first, second, later, other = (
        fading.paths(*who_when) for who_when in [(0, 200.2), (0, 201.8), (0, 202.0), (1, 200.2)]
    )
    np.testing.assert_array_equal(first.gains, fading.paths(0, 200.2).gains)
    np.testing.assert_array_equal(first.delays_samples[1:], second.delays_samples[1:])
    assert not np.allclose(abs(first.gains[1:]), abs(second.gains[1:]), rtol=0.02)
    assert not np.allclose(first.delays_samples[1:], later.delays_samples[1:])
    assert not np.allclose(first.delays_samples[1:], other.delays_samples[1:])


def test_samples_of_a_report_have_its_mean_and_variance(rng):
    report = fading_of("csit.model=additive").statistics(0, 100.0)
    errors = np.array([report.sample(16, rng).gains - report.paths.gains for _ in range(200)])
    assert_mean(errors.mean(axis=1), 0)
    assert_mean((errors**2).mean(axis=1), 0)
    assert_mean((np.abs(errors) ** 2).mean(axis=1), report.error_variances)
