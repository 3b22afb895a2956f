"""How scatterers live and fade, and what reports of them say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from scipy.integrate import quad

from linksim import InputError, Scenario
from linksim.channel.models.fading_tap import mean_correlation
from tests.support import ONE_USER, assert_mean

DELAYED = ["csit.model=delayed", "channel.scattering=local", "channel.doppler_spread_hz=2"]


def fadings(*settings, seeds=400):
    """At 0 dB, where a scattered path has the power 1/22."""
    scenario = Scenario.load(settings=[ONE_USER, "radio.peak_snr_db=0", *settings])
    fading = scenario.fading()
    top_s = 2 * round(fading.satellite_pass.duration_s / 4)
    return [replace(fading, seed=seed) for seed in range(seeds)], top_s


def scattered(paths):
    """In the line of sight's phase, at unit power."""
    return paths.gains[1:] / paths.gains[0] * 20**0.5


def test_scatterers_are_replaced_at_each_multiple_of_their_lifetime():
    [fading], _ = fadings("channel.scatterer_lifetime_s=0.5", "csit.period_s=3", seeds=1)
    first, same, later = (fading.paths(0, t).delays_samples[1:] for t in (200.0, 200.49, 200.5))
    np.testing.assert_array_equal(first, same)
    assert not np.isclose(first, later).any()


@pytest.mark.parametrize("model", ["csit.model=delayed", "csit.rho=0"])
def test_local_gains_fade_with_jakess_autocorrelation(model):
    every, top_s = fadings("channel.scattering=local", model)
    lags_s = np.array([0, 33e-6, 2e-3, 6e-3])
    gains = np.array([[scattered(f.paths(0, top_s + lag)) for lag in lags_s] for f in every])
    assert_mean((gains * gains[:, :1].conj()).mean(axis=2), special.j0(2 * np.pi * 100 * lags_s))
    assert np.abs(gains[:, 1] - gains[:, 0]).max() < 0.15


@pytest.mark.parametrize(
    ("age_s", "pilot_snr_db"), [(0.0, 13), (0.08, 200), (0.08, 13), (2.08, 30)]
)
def test_a_delayed_report_is_worth_what_its_age_and_noise_allow(age_s, pilot_snr_db):
    every, top_s = fadings(*DELAYED, f"csit.pilot_snr_db={pilot_snr_db}")
    heard = 1 / (1 + 22 * 10 ** (-pilot_snr_db / 10))
    worth = (
        heard * special.j0(2 * np.pi * 2 * age_s) ** 2 * (age_s < 2)
    )  # or its scatterers are gone
    reports = [f.forecast(0, top_s, (top_s + age_s,) * 2) for f in every]
    known = np.array([scattered(report.paths) for report in reports])
    errors = np.array([scattered(f.paths(0, top_s + age_s)) for f in every]) - known
    assert_mean((np.abs(errors) ** 2).mean(axis=1), 1 - worth)
    assert_mean((errors * known.conj()).mean(axis=1), 0)
    for estimate in (reports[0], every[0].statistics(0, top_s + age_s, top_s)):
        claimed = estimate.error_variances[1:] / abs(estimate.paths.gains[0]) ** 2 * 20
        np.testing.assert_allclose(claimed, 1 - worth, atol=1e-6)


def test_the_reported_level_errs_as_stated_and_the_design_allows_for_it(rng):
    errors = ["csit.snr_error_db=3", "csit.shadowing_error_db=4", "radio.carrier_hz=2e9"]
    every, top_s = fadings(*errors, "channel.scattering=tdl-c", "channel.environment=rural")

    def level_db(gains):
        return 20 * np.log10(np.abs(gains[..., 0]))

    errors_db = [level_db(f.report(0, top_s).paths.gains / f.paths(0, top_s).gains) for f in every]
    assert_mean(errors_db, 0)
    assert_mean(np.square(errors_db), 25)
    samples = every[0].report(0, top_s).sample(1024, rng)
    assert level_db(samples.gains).std() == pytest.approx(5, rel=0.03)


def test_a_forecast_follows_the_line_of_sight_over_the_time_of_its_use(rng):
    array = ["array.antennas=8", "array.axis_deg=0", "channel.scattered_paths=0"]
    [fading], top_s = fadings(*array, seeds=1)
    forecast = fading.forecast(0, top_s - 20, (top_s - 10, top_s + 10))
    np.testing.assert_allclose(forecast.paths.steering, fading.paths(0, top_s).steering)

    def covariance(vectors):
        return vectors.T @ vectors.conj() / len(vectors)

    met = (fading.paths(0, time_s) for time_s in top_s + np.linspace(-9.95, 9.95, 200))
    true = covariance(np.array([paths.gains @ paths.steering for paths in met]))
    samples = forecast.sample(700, rng)
    assert np.abs(true[0, 7]) < 0.2  # the beam moves by its own width
    np.testing.assert_allclose(
        covariance(samples.gains @ samples.estimate.steering), true, atol=0.02
    )
    assert fading.forecast(0, top_s, (top_s, top_s + 0.1)).track is None


def test_scatterers_that_fade_too_fast_to_follow_are_refused():
    with pytest.raises(InputError, match="within a burst"):
        Scenario.load(
            settings=[*DELAYED, "channel.doppler_spread_hz=1e6", "frame.subcarrier_spacing_hz=15e3"]
        )


@pytest.mark.parametrize("first", [0, 0.3, 19, 49.5, 120])
@pytest.mark.parametrize("width", [1e-4, 0.01, 2, 25, 400])
def test_the_mean_correlation_is_that_of_a_quadrature(first, width):
    exact = quad(special.j0, first, first + width, limit=1000)[0] / width
    found = mean_correlation(1 / (2 * np.pi), (first, first + width))
    assert found == pytest.approx(exact, abs=1e-8)
