"""Layouts, feeds and their interference, with no scenario."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from linksim import (
    Aperture,
    Awgn,
    BeamLayout,
    CircularOrbit,
    CoChannelInterference,
    Flowgraph,
    InputError,
    MultiBeam,
    Site,
    VectorSink,
    VectorSource,
)
from linksim.orbit.ground import coordinates_deg, satellite_axes
from tests.support import assert_mean

DISH = Aperture.from_diameter(2.0, 2e9)


def state_over(site, elevation_deg, altitude_km=600):
    orbit = CircularOrbit.over(site, altitude_km, elevation_deg, heading_deg=25)
    (position_km,), (velocity_km_s,) = orbit.state(np.zeros(1))
    return position_km, velocity_km_s


@pytest.mark.parametrize(("reuse", "beams", "co_channel"), [(1, 61, 61), (3, 127, 43)])
def test_the_layout_is_tr_38821s(reuse, beams, co_channel):
    layout = BeamLayout.for_aperture(DISH, reuse)
    assert layout.spacing == pytest.approx(0.0668, abs=5e-5)  # its Table 6.1.1.1-6
    assert (len(layout.centres), len(layout.co_channel)) == (beams, co_channel)
    for colour in range(reuse):
        nearest = pdist(layout.centres[layout.colours == colour]).min()
        assert nearest == pytest.approx(np.sqrt(reuse) * layout.spacing)
    assert (np.diff(np.hypot(*layout.centres.T)) > -1e-12).all()


def test_the_orientation_turns_the_first_neighbour_towards_v():
    np.testing.assert_allclose(BeamLayout(0.1, 1, 1, 90).centres[1], [0, 0.1], atol=1e-15)


def test_scattered_points_fill_their_hexagon_evenly(rng):
    layout = BeamLayout(0.1, rings=2, orientation_deg=17)
    points = layout.scatter(np.full(4000, 3), rng)
    assert (np.linalg.norm(points[:, None] - layout.centres, axis=-1).argmin(axis=1) == 3).all()
    offsets = (points - layout.centres[3]) / layout.spacing
    assert_mean(offsets, 0)
    assert_mean(offsets**2, 5 / 72)  # a hexagon's second moment about any axis


def test_three_neighbours_meet_at_half_power():
    beams = MultiBeam(DISH, BeamLayout.for_aperture(DISH), 3)
    corner = beams.layout.centres[:3].mean(axis=0)
    np.testing.assert_allclose(beams.steering(corner) ** 2, 0.5, rtol=3e-3)


def test_earth_fixed_beams_stay_on_their_cells_and_satellite_fixed_ones_on_the_nadir():
    centre, layout = Site(52, 179.9), BeamLayout.for_aperture(DISH)
    beams = MultiBeam(DISH, layout, 7, pointing="earth_fixed", centre=centre)
    cells_km = beams.cell_km(layout.centres[:7])
    latitudes_deg, longitudes_deg = coordinates_deg(cells_km)
    assert (latitudes_deg[0], longitudes_deg[0]) == pytest.approx((52, 179.9))
    assert latitudes_deg[1] == pytest.approx(52 + 600 * 0.0668 / 111.3, abs=2e-3)
    assert longitudes_deg[2] < -179  # to the east, over the date line
    for elevation_deg in (20, 75):
        state = state_over(centre, elevation_deg)
        sights = (cells_km - state[0]) @ satellite_axes(*state).T
        sights /= np.linalg.norm(sights, axis=1, keepdims=True)
        np.testing.assert_allclose(beams.steering(sights, beams.axes(*state)).diagonal(), 1)
        np.testing.assert_allclose(MultiBeam(DISH, layout).axes(*state)[:, :2], layout.centres)


def test_steered_beams_keep_their_grid_and_are_off_beyond_the_earths_edge():
    layout, state = BeamLayout.for_aperture(DISH), state_over(Site(0, 0), 30)
    axes = MultiBeam(DISH, layout, pointing="steered", centre=Site(0, 0)).axes(*state)
    edge = 6378.137 / 6978.137
    grid = layout.centres + np.array([0, edge * np.cos(np.pi / 6)])  # by the law of sines
    is_on = axes.any(axis=1)
    np.testing.assert_allclose(axes[is_on, :2], grid[is_on], atol=5e-4)
    assert np.hypot(*grid[is_on].T).max() < edge < np.hypot(*grid[~is_on].T).min() + 3e-3


def test_a_footprint_is_the_half_power_contour():
    centre, layout = Site(-70, 30), BeamLayout.for_aperture(DISH, 3)
    beams = MultiBeam(DISH, layout, 4, pointing="earth_fixed", centre=centre)
    state = state_over(centre, 35)
    sights = (beams.footprints_km(*state)[2] - state[0]) @ satellite_axes(*state).T
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    np.testing.assert_allclose(beams.steering(sights, beams.axes(*state))[:, 2] ** 2, 0.5)
    (nadir,) = MultiBeam(DISH, BeamLayout(0.1, 0)).footprints_km(*state_over(Site(0, 0), 90))
    assert pdist(nadir).max() == pytest.approx(1200 * np.tan(np.radians(2.21)), rel=1e-3)


def test_the_block_adds_the_other_beams_power_beside_the_noise(rng):
    beams, place = MultiBeam(DISH, BeamLayout.for_aperture(DISH), 1), (0.02, 0.01)
    everything = MultiBeam(DISH, beams.layout, 61).steering(place)
    variance = 10**0.3 * (abs(everything[1:]) ** 2).sum() + 1
    graph, sink, seed = Flowgraph(), VectorSink(), int(rng.integers(2**32))
    source = VectorSource([np.zeros((4, 2000), complex)])
    graph.chain(source, CoChannelInterference(beams, place, 3, seed), Awgn(0, seed), sink)
    graph.run()
    assert_mean(abs(sink.items[0].ravel()) ** 2, variance)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MultiBeam(DISH, BeamLayout(0.05, 2, 3), 8), "1 to 7 feeds"),
        (lambda: MultiBeam(DISH, BeamLayout(0.05), pointing="steered"), "centre"),
        (lambda: MultiBeam(DISH, BeamLayout(0.6), 19), "past the Earth's edge"),
        (lambda: BeamLayout(0.05, reuse=4), "1 or 3"),
        (lambda: BeamLayout(0.05, rings=-1), "rings"),
        (lambda: Aperture(0.1), "radius"),
        (lambda: DISH.field([0.0]), "cosines"),
        (lambda: CoChannelInterference(MultiBeam(DISH, BeamLayout(0.05)), (3, 0)), "cosines"),
    ],
)
def test_what_cannot_be_built_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
