"""How evenly users fare, and how often a common stream is sent."""

import numpy as np
import pytest

from linksim import run_pass
from tests.support import ONE_USER, short_scenario

CLOSE_USERS = "users=[{latitude_deg=35, longitude_deg=0}, {latitude_deg=35, longitude_deg=0.1}]"


def test_close_users_share_a_common_stream_under_rsma_alone():
    settings = CLOSE_USERS, "optimizer.objective=maxmin", "schemes=['rsma', 'sdma']"
    results = run_pass(short_scenario(*settings, "scheduler.time_sharing=false"))
    schemes = results.summary()["schemes"]
    assert [totals["common_on_share"] for totals in schemes.values()] == [1, 0]
    assert results.timeseries()["common_on_share"].tolist() == [1, 1, 0, 0]
    for totals in schemes.values():
        goodputs = totals["user_goodputs_bit_s_hz"]
        assert totals["worst_user_goodput_bit_s_hz"] == min(goodputs)
        assert totals["geometric_mean_goodput_bit_s_hz"] == pytest.approx(np.prod(goodputs) ** 0.5)


def test_a_lone_users_layers_are_no_common_stream():
    results = run_pass(short_scenario(ONE_USER, "radio.peak_snr_db=40"))
    assert results.timeseries()["common_power_share"].min() > 0
    assert results.summary()["schemes"]["rsma"]["common_on_share"] == 0
