"""Max-min rates beside Figure 1 of Luo and Mao, IEEE Communications Letters 27(12), 2023.

`python -m tests.precoding.test_luo_mao` prints every point, in about a quarter of an hour.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from linksim import Objective, optimize
from tests.precoding.reference import flat_problem

SNRS_DB = (5, 10, 15, 20, 25, 30)
PUBLISHED = {
    ("equal", "rsma"): (1.4445, 2.4911, 3.7820, 5.2459, 6.8122, 8.4328),
    ("equal", "sdma"): (1.2422, 2.1383, 3.3231, 4.7291, 6.2691, 7.8787),
    ("equal", "noma"): (1.3615, 2.2042, 3.0752, 3.9259, 4.7652, 5.6025),
    ("unequal", "rsma"): (0.9487, 1.8441, 3.0331, 4.4288, 5.9528, 7.5519),
    ("unequal", "sdma"): (0.8349, 1.5678, 2.5977, 3.8913, 5.3648, 6.9397),
    ("unequal", "noma"): (0.9054, 1.6992, 2.6432, 3.5880, 4.4787, 5.3348),
}
"""The lower user's rate in bit/s/Hz, as a mean over their 100 channels."""


def lower_rate(shared, variances, scheme, snr_db):
    file = shared / "reference" / "luo_mao_channels.csv"
    if not file.is_file():
        pytest.skip("the reference folder lacks Luo and Mao's channels")
    rows = pd.read_csv(file).set_index(["set", "channel", "user", "antenna"]).sort_index()
    channels = (rows.loc[variances].to_numpy() @ [1, -1j]).reshape(100, 2, 2)  # their gain is hᴴp
    power, objective = 10 ** (snr_db / 10), Objective("maxmin")
    solutions = (optimize(flat_problem(h, power, objective=objective), scheme) for h in channels)
    return np.mean([solution.rates.user_rates.min() for solution in solutions])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variances", "scheme", "snr_db"),
    [("equal", "rsma", 20), ("unequal", "sdma", 5), ("unequal", "noma", 30)],
)
def test_max_min_rates_equal_or_just_beat_the_published_ones(shared, variances, scheme, snr_db):
    """Theirs are local optima, found to a tolerance of 0.001."""
    published = PUBLISHED[variances, scheme][SNRS_DB.index(snr_db)]
    assert -0.001 < lower_rate(shared, variances, scheme, snr_db) - published < 0.003


if __name__ == "__main__":
    folder = Path(__file__).resolve().parents[3] / "shared"
    for curve, rates in PUBLISHED.items():
        for snr_db, theirs in zip(SNRS_DB, rates, strict=True):
            ours = lower_rate(folder, *curve, snr_db)
            print(*curve, f"{snr_db} dB: {theirs:.4f} published, {ours:.4f} ours", flush=True)
