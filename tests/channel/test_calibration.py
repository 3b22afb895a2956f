"""TR 38.821's downlink calibration."""

import numpy as np
import pytest

from linksim import InputError, calibrate_beams
from tests.support import SEED

GEO = 35786
# Table 6.1.1.2-1, every case with reuse 1 or 3: the 5th, 50th and 95th percentiles of the coupling
# loss, the SIR and the SINR. The figures are as transcribed in Gabrielcarvfer/ns-3-dev, in
# src/spectrum/test/three-gpp-ntn-channel-calibration-reference.h. The cases are Table 6.1.1.1-9's.
CASES = {
    1: ("set1", 20e9, GEO, 1, [109.3, 113.6, 117.9], [-3.0, -1.0, 1.2], [-3.2, -1.2, 1.0]),
    2: ("set1", 20e9, GEO, 3, [109.2, 113.6, 118.0], [8.4, 9.0, 9.2], [5.5, 7.4, 8.4]),
    4: ("set1", 2e9, GEO, 1, [138.0, 140.3, 142.5], [-3.1, -1.1, 1.1], [-4.0, -2.1, -0.1]),
    5: ("set1", 2e9, GEO, 3, [138.0, 140.3, 142.5], [8.0, 8.9, 9.2], [1.5, 3.3, 4.9]),
    6: ("set1", 20e9, 600, 1, [96.2, 97.5, 98.9], [-3.0, -1.1, 1.1], [-3.2, -1.2, 0.8]),
    7: ("set1", 20e9, 600, 3, [96.2, 97.5, 98.9], [8.3, 9.0, 9.2], [6.6, 7.6, 7.8]),
    9: ("set1", 2e9, 600, 1, [123.7, 125.3, 127.0], [-3.0, -1.1, 1.1], [-3.1, -1.1, 1.0]),
    10: ("set1", 2e9, 600, 3, [123.7, 125.3, 127.0], [8.3, 9.0, 9.2], [7.3, 8.2, 8.5]),
    11: ("set1", 20e9, 1200, 1, [102.2, 103.5, 105.0], [-3.0, -1.1, 1.1], [-3.2, -1.2, 0.8]),
    12: ("set1", 20e9, 1200, 3, [102.2, 103.5, 105.0], [8.3, 9.0, 9.2], [6.6, 7.6, 7.8]),
    14: ("set1", 2e9, 1200, 1, [129.8, 131.3, 133.0], [-3.0, -1.1, 1.1], [-3.1, -1.1, 1.0]),
    15: ("set1", 2e9, 1200, 3, [129.8, 131.4, 133.0], [8.3, 9.0, 9.2], [7.3, 8.2, 8.5]),
    16: ("set2", 20e9, GEO, 1, [117.3, 121.7, 126.0], [-3.0, -1.0, 1.2], [-4.3, -2.2, 0.0]),
    17: ("set2", 20e9, GEO, 3, [117.3, 121.7, 126.0], [8.3, 9.0, 9.2], [-0.3, 3.2, 6.0]),
    19: ("set2", 2e9, GEO, 1, [143.4, 145.8, 148.1], [-3.1, -1.1, 1.0], [-5.9, -4.0, -2.1]),
    20: ("set2", 2e9, GEO, 3, [143.4, 145.8, 148.1], [8.3, 9.1, 9.5], [-3.3, -1.2, 0.9]),
    21: ("set2", 20e9, 600, 1, [100.3, 105.5, 111.1], [-3.0, -1.1, 1.1], [-4.5, -2.3, -0.1]),
    22: ("set2", 20e9, 600, 3, [100.3, 105.5, 111.1], [8.3, 9.0, 9.2], [-1.3, 3.4, 6.4]),
    24: ("set2", 2e9, 600, 1, [129.8, 131.5, 133.3], [-3.0, -1.0, 1.2], [-3.3, -1.4, 0.7]),
    25: ("set2", 2e9, 600, 3, [129.8, 131.5, 133.3], [8.3, 8.9, 9.3], [5.0, 6.2, 6.9]),
    26: ("set2", 20e9, 1200, 1, [106.1, 111.6, 117.3], [-3.0, -1.1, 1.1], [-4.6, -2.3, 0.0]),
    27: ("set2", 20e9, 1200, 3, [106.1, 111.6, 117.2], [8.3, 9.0, 9.2], [-1.4, 3.3, 6.5]),
    29: ("set2", 2e9, 1200, 1, [135.8, 137.6, 139.4], [-3.0, -1.0, 1.2], [-3.3, -1.4, 0.7]),
    30: ("set2", 2e9, 1200, 3, [135.8, 137.6, 139.4], [8.3, 8.9, 9.3], [5.0, 6.2, 6.9]),
}


def errors_db(case, seed, **options):
    found = calibrate_beams(*CASES[case][:4], seed=seed, **options).percentiles()
    return np.array([found[k] for k in ("coupling_loss_db", "sir_db", "sinr_db")]) - CASES[case][4:]


@pytest.mark.parametrize("case", CASES)
def test_every_percentile_is_within_half_a_decibel_of_3gpps(case):
    assert np.abs(errors_db(case, SEED, users_per_beam=600)).max() <= 0.5


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_and_so_it_is_with_all_the_users_on_other_seeds(case):
    assert np.abs([errors_db(case, SEED + more) for more in (1, 2, 3)]).max() <= 0.5


def test_a_seed_repeats_its_users_and_another_draws_others():
    first, again, other = (
        calibrate_beams("set1", 2e9, 600, seed=seed, users_per_beam=3).sinr_db for seed in (1, 1, 2)
    )
    assert first.shape == (57,)
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("set3", 2e9, 600), "Choose 'set1'"),
        (("set1", 7.6e9, 600), "not at 7.6 GHz. Change the carrier."),
        (("set1", 2e9, 8000), "not at 8000 km. Change the altitude."),
        (("set1", 2e9, float("nan")), "not at nan km"),
        (("set1", 2e9, 600, 2), "1 or 3, not 2"),
    ],
)
def test_a_system_that_the_report_does_not_have_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrate_beams(*arguments)
