"""Patterns against closed forms and published figures, and users' tables."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from linksim import (
    AntennaArray,
    Aperture,
    CosineElement,
    InputError,
    TablePattern,
    TerminalAntenna,
    Tr38901Element,
    load_pattern,
)


@pytest.mark.parametrize(
    ("diameter_m", "carrier_hz", "published_deg"),
    [(2, 2e9, 4.4127), (0.5, 20e9, 1.7647), (1, 2e9, 8.8320), (22, 2e9, 0.4011), (5, 20e9, 0.1765)],
)
def test_the_apertures_half_power_angle_is_tr_38821s(diameter_m, carrier_hz, published_deg):
    """Its Tables 6.1.1.1-1 and -2, all of which are 0.2 % below the formula's."""
    dish = Aperture.from_diameter(diameter_m, carrier_hz)
    half_power_dbi = dish.peak_gain_dbi - 10 * np.log10(2)
    found_deg = 2 * brentq(lambda angle: dish.gain_dbi(angle) - half_power_dbi, 0, published_deg)
    assert found_deg == pytest.approx(dish.beamwidth_deg, rel=1e-9)
    assert found_deg == pytest.approx(published_deg, rel=2.5e-3)


def test_the_apertures_field_is_the_transform_of_a_disc_with_its_sign():
    dish = Aperture(10, efficiency=0.5)
    assert dish.peak_gain_dbi == pytest.approx(10 * np.log10(0.5 * 4 * np.pi * np.pi * 10**2))
    for sine in (0, 0.03, 0.082, 0.134):
        chords = quad(lambda x: np.sqrt(1 - x * x), -1, 1, weight="cos", wvar=20 * np.pi * sine)[0]
        assert dish.field([0.6 * sine, 0.8 * sine]) == pytest.approx(chords * 2 / np.pi, abs=1e-6)
    levels_db = dish.gain_dbi([10, 30, 60, 80, 170]) - dish.peak_gain_dbi
    # OpenNTN's docs/model.md has -30.54 dB for terminals 10° off the axis.
    assert levels_db[0] == pytest.approx(-30.54, abs=0.005)
    assert levels_db[-1] < -150


def test_tr_38901s_element_is_its_table():
    zenith_deg, azimuth_deg = np.meshgrid(np.arange(5, 180, 17), np.arange(-175, 180, 25))
    vertical = np.minimum(12 * ((zenith_deg - 90) / 65) ** 2, 30)
    horizontal = np.minimum(12 * (azimuth_deg / 65) ** 2, 30)
    theta, phi = np.radians(zenith_deg), np.radians(azimuth_deg)
    towards = [np.sin(theta) * np.sin(phi), np.cos(theta), np.sin(theta) * np.cos(phi)]
    field = Tr38901Element().field(np.stack(towards, axis=-1))
    np.testing.assert_allclose(20 * np.log10(field), -np.minimum(vertical + horizontal, 30))


@pytest.mark.parametrize("exponent", [0, 1, 2.6])
def test_a_cosine_radiates_just_what_it_is_given(exponent):
    element = CosineElement(exponent)

    def ring(theta):
        return 10 ** (element.gain_dbi(np.degrees(theta)) / 10) * np.sin(theta) / 2

    assert quad(ring, 0, np.pi, points=[np.pi / 2])[0] == pytest.approx(1)
    assert element.gain_dbi(0) - element.gain_dbi(60, 123) == pytest.approx(3.0103 * exponent)


def test_an_arrays_beam_has_its_elements_scan_loss():
    array = AntennaArray(16, rows=4, element=CosineElement(1.5))
    (steering,) = array.steering(np.sin(np.radians(50)) * np.array([[0.6, 0.8]]))
    gain = abs(steering @ steering.conj() / np.linalg.norm(steering)) ** 2
    assert gain == pytest.approx(16 * np.cos(np.radians(50)) ** 1.5)
    assert array.peak_gain_dbi == pytest.approx(10 * np.log10(16 * 5))


def test_a_tables_peak_may_be_off_the_boresight():
    isoflux = TablePattern([0, 60, 90], [-2, 6, -24])
    assert isoflux.gain_dbi([0, 30, 75, 140], 77).tolist() == pytest.approx([-2, 2, -9, -24])
    assert isoflux.field([np.sin(np.pi / 3), 0]) == pytest.approx(1)


def test_a_dishs_pointing_loss_is_near_the_parabolic_rule():
    dish = Aperture.from_diameter(0.6, 20e9)
    loss_db = TerminalAntenna(dish, "tracking", 0.4, 33).loss_db(25, 140)
    assert loss_db == pytest.approx(12 * (0.4 / dish.beamwidth_deg) ** 2, rel=0.05)
    assert TerminalAntenna(dish).loss_db(25, 140) == 0


@pytest.mark.parametrize(("azimuth_deg", "off_axis_deg"), [(70, 30), (250, 70)])
def test_a_fixed_terminal_gains_by_leaning_towards_the_satellite(azimuth_deg, off_axis_deg):
    panel = TerminalAntenna(CosineElement(1), "zenith", 20, 70)
    expected_db = -10 * np.log10(np.cos(np.radians(off_axis_deg)))
    assert panel.loss_db(40, azimuth_deg) == pytest.approx(expected_db)


@pytest.mark.parametrize(
    "text",
    [
        "angle_deg,gain_dbi\n0,6.5\n45,3\n90,-20\n",
        "\ufeffPatch\r\n\r\nTheta (°);Gain (dBi)\r\n90;\N{MINUS SIGN}20\r\n0;6,5\r\n;\r\n45;3\r\n",
        "gain_dbi\tremarks\tangle_deg\n-20\t\t-90\n3\t\t-45\n6.5\tpeak\t0\n3\t\t45\n-20\t\t90\n",
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, text):
    (file := tmp_path / "patch.csv").write_bytes(text.encode())
    assert load_pattern(file) == TablePattern([0, 45, 90], [6.5, 3, -20])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle_deg,gain_db\n0,0\n90,-3", "no header with gain_dbi"),
        ("angle_rad,gain_dbi\n0,0\n1.57,-3", "line 1: the columns are"),
        ("angle_deg,phi_deg,gain_dbi\n0,0,0\n90,0,-3", "nothing else"),
        ("angle,gain_dbi\n0,0\n1.57,-3", "run from 0° to 1.57°"),
        ("angle_deg,gain_dbi\n10,0\n90,-3", "run from 10°"),
        ("angle_deg,gain_dbi\n-90,-4\n0,0\n90,-3", "line 4: 90° from the boresight has two gains"),
        ("angle_deg,gain_dbi\n0,0\n90,nan", "line 3: gain_dbi is 'nan'"),
        ("angle_deg,gain_dbi\n0,6,5\n90,-3", "line 2: 3 values for 2 columns"),
        ("angle_deg,gain_dbi\n", "no rows"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, message):
    (file := tmp_path / "patch.csv").write_text(text)
    with pytest.raises(InputError, match=f"patch.csv.*{message}"):
        load_pattern(file)
