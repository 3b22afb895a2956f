"""Beams, patterns and the terminal's antenna in a pass's channel."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j1

from linksim import AntennaArray, Scenario, run_pass
from linksim.channel.calibration import ReferenceSystem
from linksim.orbit.presets import clear_sky_loss_db
from linksim.scenario.presets import load_preset
from tests.support import SEED

CLEAR = ["orbit.altitude_km=600", "radio.carrier_hz=2e9", "channel.scattered_paths=0"]
SET1 = "budget={satellite='set1', terminal='handheld'}"
AT_CENTRE = "users=[{latitude_deg=0, longitude_deg=0}]"
OFF_CENTRE = "users=[{latitude_deg=0.11, longitude_deg=0.07}]"
ON_THE_EQUATOR = "beams.centre_latitude_deg=0", "beams.centre_longitude_deg=0"


def fading_of(*settings):
    return Scenario.read(settings=[f"seed={SEED}", *CLEAR, *settings]).fading()


def powers(paths):
    """From each antenna at full power."""
    return abs(paths.gains @ paths.steering) ** 2


def sinr_db(paths):
    """With a signal of its own on each feed, at an equal share."""
    each = powers(paths) / paths.antennas
    return 10 * np.log10(each.max() / (each.sum() - each.max() + 1))


def when_at(fading, elevation_deg):
    def above(time_s):
        return fading.look(0, time_s).elevation_deg - elevation_deg

    return brentq(above, 0, fading.duration_s / 2)


@pytest.mark.parametrize("pointing", ["earth_fixed", "satellite_fixed", "steered"])
@pytest.mark.parametrize(("reuse", "counts"), [(1, (1, 2, 7, 19, 61)), (3, (1, 7, 43))])
def test_the_sinr_is_the_calibrations_however_many_beams_are_simulated(pointing, reuse, counts):
    pair = (
        "users=[{latitude_deg=0.11, longitude_deg=0.07}, {latitude_deg=-0.11, longitude_deg=-0.07}]"
    )
    gases = f"budget.other_loss_db={clear_sky_loss_db('S', 88.0)}"
    beams = f"beams.pointing={pointing}", f"beams.reuse={reuse}"
    for feeds in counts:
        fading = fading_of(pair, SET1, gases, *beams, f"array.antennas={feeds}")
        top_s = -fading.satellite_pass.start_s
        look = fading.look(0, top_s)
        place = np.array([[look.along_track, look.cross_track]])
        (expected_db,) = ReferenceSystem("set1", 2e9, 600, reuse).at(place).sinr_db
        assert sinr_db(fading.paths(0, top_s)) == pytest.approx(expected_db, abs=1e-4)
        assert fading.geometry(0, top_s)["sinr_db"] == pytest.approx(expected_db, abs=1e-4)


def test_the_steering_is_each_feeds_signed_field_towards_the_user_low_in_the_sky():
    beams = "beams={pointing='earth_fixed', reuse=3}", *ON_THE_EQUATOR
    fading = fading_of(OFF_CENTRE, SET1, *beams, "array.antennas=19", "array.axis_deg=37")
    over, layout = fading.satellite_pass, fading.beams.layout
    time_s = when_at(fading, 50)
    (position_km,), _ = over.orbit.state(np.array([over.start_s + time_s]))
    to_cells = fading.beams.cell_km(layout.centres[layout.co_channel[:19]]) - position_km
    to_user = over.sites[0].position_km - position_km
    sines = np.linalg.norm(np.cross(to_cells, to_user), axis=1)
    sines /= np.linalg.norm(to_cells, axis=1) * np.linalg.norm(to_user)
    u = 2 * np.pi / (299_792_458 / 2e9) * sines
    assert (j1(u) < 0).any()
    np.testing.assert_allclose(fading.paths(0, time_s).steering[0], 2 * j1(u) / u, atol=1e-6)


def test_interference_is_shadowed_with_the_signal_and_is_in_reports_as_the_noise_is():
    shadowed = "channel={scattering='tdl-c', environment='urban'}"
    fading = fading_of(OFF_CENTRE, SET1, shadowed, "beams.pointing=earth_fixed", "array.antennas=3")
    alone = replace(fading, beams=replace(fading.beams, interferes=False))
    for time_s in (100.0, 230.0):
        columns = fading.geometry(0, time_s)
        assert columns["shadowing_db"]
        rise = 1 + 10 ** ((columns["inr_db"] - columns["shadowing_db"]) / 10)
        np.testing.assert_allclose(
            powers(alone.paths(0, time_s)), rise * powers(fading.paths(0, time_s))
        )
        for view in ("report", "statistics"):
            without, with_it = (getattr(f, view)(0, time_s).mean_powers for f in (alone, fading))
            np.testing.assert_allclose(without, rise * with_it)


def test_the_peak_snr_is_each_beams_at_its_equal_share():
    beams = "beams={pointing='earth_fixed', aperture_diameter_m=2, interference=false}"
    fading = fading_of(AT_CENTRE, beams, "array.antennas=7", "radio.peak_snr_db=10")
    top_s = fading.duration_s / 2
    assert powers(fading.paths(0, top_s))[0] / 7 == pytest.approx(10)
    assert fading.snr_db_at(0, top_s) == pytest.approx(10)


def test_a_boresight_error_moves_the_beams_unknown_to_the_transmitter():
    error = "array.pointing_error_deg=2.21", "array.pointing_error_azimuth_deg=180"
    fading = fading_of(AT_CENTRE, SET1, "beams.pointing=earth_fixed", "array.antennas=7", *error)
    top_s = fading.duration_s / 2
    true, believed = fading.paths(0, top_s).steering[0], fading.report(0, top_s).paths.steering[0]
    assert believed[0] == pytest.approx(1)
    assert true[0] ** 2 == pytest.approx(0.5, abs=1e-3)
    columns = fading.geometry(0, top_s)
    assert columns["feed"] == 2  # the beams fall back, so the one ahead comes closer
    assert columns["pattern_loss_db"] == pytest.approx(-20 * np.log10(abs(true[1])))


@pytest.mark.parametrize("feeds", [1, 7])
def test_a_design_sees_satellite_fixed_beams_sweep_over_the_user(feeds):
    fading = fading_of(AT_CENTRE, SET1, "beams.pointing=satellite_fixed", f"array.antennas={feeds}")
    start_s = fading.duration_s / 2 + 1
    forecast = fading.forecast(0, start_s - 1, (start_s, start_s + 3.5))
    assert len(forecast.track) == 7
    np.testing.assert_allclose(forecast.track[3], forecast.paths.steering)
    for instant, steering in enumerate(forecast.track):
        true = fading.paths(0, start_s + 0.25 + 0.5 * instant)
        np.testing.assert_allclose(
            abs(forecast.paths.gains) @ steering, abs(true.gains) @ true.steering, atol=1e-9
        )


def test_a_beam_that_stays_on_its_user_needs_no_track():
    fading = fading_of(AT_CENTRE, SET1, "beams.pointing=earth_fixed", "array.antennas=7")
    top_s = fading.duration_s / 2
    assert fading.forecast(0, top_s, (top_s, top_s + 2)).track is None


def test_doppler_is_compensated_on_the_central_beams_axis():
    def left_hz(users, pointing):
        beams = f"beams.pointing={pointing}", *ON_THE_EQUATOR
        fading = fading_of(users, SET1, *beams, "radio.doppler_compensation=beam_centre")
        left = fading.paths(0, 150.0).dopplers_bins[0] * fading.frame.doppler_bin_hz
        return left, fading.geometry(0, 150.0)["doppler_hz"]

    assert left_hz(AT_CENTRE, "earth_fixed")[0] == pytest.approx(0, abs=1e-3)
    assert 10 < left_hz(OFF_CENTRE, "steered")[0] < 1000  # it is ahead of the centre
    left, whole = left_hz(AT_CENTRE, "satellite_fixed")
    assert left == pytest.approx(whole, abs=0.1)


def test_scan_loss_and_the_terminals_loss_are_in_the_channel_and_the_budget():
    patterns = "array.element=cosine", "terminal={pattern='cosine', pointing='zenith'}"
    plain = fading_of(AT_CENTRE, SET1)
    patterned = fading_of(AT_CENTRE, SET1, *patterns, "array.cosine_exponent=2")
    time_s = when_at(plain, 30)
    scan = 1 - (6378.137 / 6978.137 * np.cos(np.radians(30))) ** 2  # cos² by the law of sines
    ratio = powers(patterned.paths(0, time_s)) / powers(plain.paths(0, time_s))
    np.testing.assert_allclose(ratio, scan * 0.5, rtol=2e-3)
    budget = patterned.budget(0, patterned.look(0, time_s))
    lines = {label: value for label, value, _ in budget.lines()}
    assert lines["Terminal pointing"] == pytest.approx(-3.0103, abs=1e-4)
    assert lines["Satellite pattern"] == pytest.approx(10 * np.log10(ratio[0] * 2))
    assert budget.cnr_db == pytest.approx(10 * np.log10(powers(patterned.paths(0, time_s)).sum()))
    assert patterned.snr_db_at(0, time_s) == pytest.approx(budget.cnr_db - 10 * np.log10(2))


@pytest.mark.parametrize(
    ("antenna", "gain"),
    [
        (["array.antennas=1"], 1),
        (["array.antennas=16"], 16),
        (["array.antennas=16", "array.element=tr38901"], 16 * 10**0.8),
        (
            ["array.antennas=7", "beams={pointing='steered', aperture_diameter_m=2}"],
            0.6 * (np.pi * 2 / (299_792_458 / 2e9)) ** 2 / 7,
        ),
    ],
)
def test_a_transmit_power_obeys_friis(antenna, gain):
    fading = fading_of(AT_CENTRE, "budget={transmit_power_dbw=20, g_over_t_db_k=-30}", *antenna)
    top_s = fading.duration_s / 2
    received_over_t = 100 * gain * 1e-3 * (299_792_458 / 2e9 / (4 * np.pi * 600e3)) ** 2
    cnr_db = 10 * np.log10(received_over_t / (1.380649e-23 * fading.frame.sample_rate_hz))
    budget = fading.budget(0, fading.look(0, top_s))
    assert budget.cnr_db == pytest.approx(cnr_db)
    assert budget.lines()[0][:2] == (
        "Transmit power",
        pytest.approx(20 - 8.451 * bool(fading.beams), abs=1e-3),
    )
    if not fading.beams:  # a matched beam collects every antenna's power
        assert 10 * np.log10(powers(fading.paths(0, top_s)).sum()) == pytest.approx(cnr_db)


@pytest.mark.parametrize(
    ("name", "eirp_dbm", "cnr_db"),
    [("tr38821_handheld", 78.8, 6.6), ("tr38821_vsat", 60.0, 8.5)],
)
def test_the_presets_are_tr_38821s_systems(name, eirp_dbm, cnr_db):
    """Table 6.1.3.3-1, whose terms are each rounded to 0.1 dB."""
    fading = load_preset(name).fading()
    budget = fading.budget(0, fading.look(0, when_at(fading, 30)))
    assert budget.eirp_dbw + 30 == pytest.approx(eirp_dbm, abs=0.05)
    assert budget.cnr_db == pytest.approx(cnr_db, abs=0.1)
    top = [fading.geometry(user, -fading.satellite_pass.start_s) for user in range(7)]
    assert [columns["feed"] for columns in top] == [1, 2, 3, 4, 5, 6, 7]
    assert max(columns["pattern_loss_db"] for columns in top) < 3
    every_beam = replace(fading, beams=replace(fading.beams, feeds=61), array=AntennaArray(61))
    for time_s in np.linspace(0, fading.duration_s, 21):  # nobody strays into another beam's cell
        assert max(every_beam.geometry(user, time_s)["feed"] for user in range(7)) <= 7


def test_a_pass_reports_its_beams_and_delivers_what_one_beams_sinr_allows():
    window = "timing={start_s=254, duration_s=2, bursts_per_interval=3}", "array.antennas=1"
    beams = "beams={pointing='earth_fixed', reuse=3}", "radio.doppler_compensation=user"
    results = run_pass(Scenario.load(settings=[*CLEAR, AT_CENTRE, SET1, *beams, *window]))
    summary, (row,) = results.summary(), results.timeseries().to_dict("records")
    assert summary["beams"]["interfering_beams"] == 42
    assert summary["beams"]["outside_share"] == 0
    (budget,) = summary["link_budget"]
    assert budget["cnir_db"] == pytest.approx(row["sinr_db"])
    assert budget["cnr_db"] - budget["carrier_to_interference_db"] == pytest.approx(row["inr_db"])
    frame, totals = results.scenario.frame_format(), summary["schemes"]["rsma"]
    capacity = np.log2(1 + 10 ** (row["sinr_db"] / 10)) * frame.bins / frame.time_bandwidth
    assert totals["bound_bit_s_hz"] == pytest.approx(capacity, rel=2e-3)
    assert 0 < totals["goodput_bit_s_hz"] < capacity
    page = results.files()["report.html"]
    for words in ("Ground track", "Footprints at", "C/(N+I)", "Satellite pattern", "own third"):
        assert words in page
