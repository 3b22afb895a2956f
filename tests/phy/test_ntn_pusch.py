"""An NR-like uplink against the NTN PUSCH table, which is a ceiling, and against capacity."""

import runpy

import pytest

from tests.examples import ROOT
from tests.support import SEED

Uplink = runpy.run_path(str(ROOT / "scripts" / "ntn_pusch.py"))["Uplink"]
CEILINGS_DB = {("tdlc5", 1): 1.6, ("tdlc5", 2): -1.2, ("tdla100", 1): 3.2, ("tdla100", 2): -0.7}
"""TS 38.181's for 5 MHz, less a test tolerance of 0.6 dB, which is recalled."""


def test_the_uplink_has_the_reference_channels_coded_bits():
    pilots = Uplink().pilots
    assert 2 * pilots.data_bins.sum() == 7200
    assert pilots.frame.duration_s == pytest.approx(1e-3, rel=2e-3)


@pytest.mark.parametrize(
    ("channel", "antennas", "blocks"),
    [
        ("tdlc5", 1, 16),
        *(pytest.param(*case, 100, marks=pytest.mark.slow) for case in list(CEILINGS_DB)[1:]),
    ],
)
def test_70_per_cent_is_reached_under_the_ceiling_and_not_5_db_under(channel, antennas, blocks):
    link, ceiling_db = Uplink(channel, antennas), CEILINGS_DB[channel, antennas]
    assert link.throughput(ceiling_db, blocks, SEED)[0] > 0.7
    assert link.throughput(ceiling_db - 5, blocks, SEED)[0] < 0.7
