import numpy as np
import pytest

from linksim import Scenario
from linksim.report.ground_map import are_huddled, footprints, ground_track, users_alone


def fading_at(latitude_deg, longitude_deg, *settings):
    users = f"users=[{{latitude_deg={latitude_deg}, longitude_deg={longitude_deg}}}]"
    return Scenario.load(settings=[users, "orbit.altitude_km=600", *settings]).fading()


def line(figure, label):
    (found,) = (each for each in figure.axes[0].lines if each.get_label() == label)
    return found.get_xydata()[:-1]


@pytest.mark.parametrize("place", [(45, 5), (-17, 180), (89.5, -120)])
def test_the_track_is_unbroken_and_passes_on_the_right_side_at_the_right_distance(place):
    fading = fading_at(*place, "orbit.max_elevation_deg=40", "orbit.heading_deg=90")
    figure = ground_track(fading, (0, fading.duration_s / 2))
    figure.draw_without_rendering()
    track = line(figure, "Ground track")
    steps = np.diff(track, axis=0)
    assert (steps[:, 0] > 0).all()  # eastwards
    assert np.hypot(*steps.T).max() < 7.5 * fading.duration_s / 60
    elevation = np.radians(40)
    north_km = 6371 * (np.arccos(6371 / 6971 * np.cos(elevation)) - elevation)
    np.testing.assert_allclose(line(figure, "Simulated")[-1], [0, north_km], atol=8)


def test_a_footprint_overhead_is_as_wide_as_the_beam():
    beams = "beams={pointing='earth_fixed', aperture_diameter_m=2}", "radio.carrier_hz=2e9"
    fading = fading_at(0, 180, *beams, "array.antennas=1", "channel.scattering=local")
    contour = line(footprints(fading, fading.duration_s / 2), "Simulated feeds")
    np.testing.assert_allclose(np.hypot(*contour.T), 600 * np.tan(np.radians(2.21)), rtol=0.01)


def test_users_who_are_close_together_get_a_map_of_their_own():
    pair = "users=[{latitude_deg=0, longitude_deg=179.9}, {latitude_deg=0, longitude_deg=-179.9}]"
    fading = Scenario.load(settings=[pair]).fading()
    assert are_huddled(fading)
    assert not are_huddled(Scenario.load().fading())
    places_km = users_alone(fading, (0, 10)).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(places_km, [[-11.12, 0], [11.12, 0]], atol=0.01)
