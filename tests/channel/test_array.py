import numpy as np
import pytest

from linksim import Scenario
from linksim.channel.antennas import AntennaArray

OVERHEAD = "users=[{latitude_deg=0, longitude_deg=0}]"


def fading_of(*settings):
    return Scenario.load(settings=["channel.scattered_paths=0", *settings]).fading()


@pytest.mark.parametrize("axis_deg", [0, 30, 90])
def test_a_planar_arrays_phases_are_those_of_its_antennas_distances(axis_deg):
    """The antennas are placed in space, and each one's distance to the user is measured."""
    layout = ["array.antennas=6", "array.rows=2", "array.row_spacing_wavelengths=1.7"]
    fading = fading_of(*layout, "array.spacing_wavelengths=0.8", f"array.axis_deg={axis_deg}")
    over, time_s = fading.satellite_pass, 150.0
    (position,), (velocity,) = over.orbit.state(np.array([over.start_s + time_s]))
    ahead = velocity / np.linalg.norm(velocity)
    right = np.cross(-position / np.linalg.norm(position), ahead)
    cos, sin = np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg))
    along, across = cos * ahead + sin * right, cos * right - sin * ahead
    wavelength_km = 299_792.458 / 7.6e9
    places = [
        position + wavelength_km * (0.8 * c * along + 1.7 * r * across)
        for r in range(2)
        for c in range(3)
    ]
    distances = np.linalg.norm(over.sites[1].position_km - places, axis=1) / wavelength_km
    # The paper's sign: the phase lags on the antennas nearer to the user.
    expected = np.exp(2j * np.pi * (distances - distances[0]))
    np.testing.assert_allclose(fading.paths(1, time_s).steering[0], expected, atol=1e-4)


def test_a_leaning_array_sees_the_direction_of_its_lean_as_straight_ahead():
    array = AntennaArray(axis_deg=0, pointing_error_deg=5, pointing_error_azimuth_deg=30)
    lean = np.sin(np.radians(5)) * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
    np.testing.assert_allclose(
        array.mispointed(np.array([lean, [0, 0]])), [[0, 0], -lean], atol=1e-12
    )


def test_the_pointing_error_is_in_the_channel_and_not_in_the_report():
    fading = fading_of(OVERHEAD, "array.antennas=16", "array.pointing_error_deg=3")
    top_s = fading.satellite_pass.duration_s / 2
    believed, true = fading.report(0, top_s).paths.steering[0], fading.paths(0, top_s).steering[0]
    np.testing.assert_allclose(believed, 1, atol=1e-4)
    np.testing.assert_array_equal(fading.statistics(0, top_s).paths.steering[0], true)
    slip = np.pi * np.sin(np.radians(3)) / 2
    assert abs(true @ believed.conj()) == pytest.approx(np.sin(16 * slip) / np.sin(slip), rel=1e-4)


def test_doppler_is_compensated_at_the_centre_or_at_each_user():
    def shifts_hz(*settings):
        users = "users=[{latitude_deg=34, longitude_deg=0}, {latitude_deg=36, longitude_deg=0}]"
        fading = Scenario.load(settings=[users, *settings]).fading()
        return np.array([fading.paths(u, 150.0).dopplers_bins * 30e3 for u in (0, 1)]), fading

    plain, fading = shifts_hz()
    own, _ = shifts_hz("radio.doppler_compensation=user")
    centred, _ = shifts_hz("radio.doppler_compensation=beam_centre")
    np.testing.assert_allclose(own, plain - plain[:, :1], atol=1e-6)
    taken_off = plain - centred
    np.testing.assert_allclose(taken_off, taken_off[0, 0])
    over = fading.satellite_pass
    (position,), (velocity,) = over.orbit.state(np.array([over.start_s + 150]))
    sight = type(over.sites[0])(35, 0).position_km - position
    assert taken_off[0, 0] == pytest.approx(
        7.6e9 * velocity @ sight / np.linalg.norm(sight) / 299_792.458
    )
