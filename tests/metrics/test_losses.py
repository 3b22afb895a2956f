import numpy as np
import pytest

from linksim import InputError, Mcs, run_pass, transport_code
from tests.support import ONE_USER, TABLE, assert_above, short_scenario

CLEAR = ["channel.scattered_paths=0", "array.antennas=1", "radio.peak_snr_db=12"]
BAND = 1.1
"""The occupied bandwidth over the sample rate."""


def fixed(modulation, rate):
    return [f"link.modulation={modulation}", f"link.code_rate={rate}"]


def run(*settings):
    results = run_pass(short_scenario(*settings))
    totals = results.summary()["schemes"]["rsma"]
    gap = totals["bound_bit_s_hz"] - totals["goodput_bit_s_hz"]
    # Bookkeeping, as the losses telescope. The tests below check single terms.
    assert sum(totals["losses_bit_s_hz"].values()) == pytest.approx(gap)
    return totals, totals["losses_bit_s_hz"], results.timeseries()


def test_on_a_clear_channel_the_losses_are_the_codes_gap_the_margin_and_the_crc():
    totals, losses, table = run(*CLEAR, ONE_USER, *fixed("qpsk", 0.5), "schemes=['rsma']")
    [snr_db], losses = table["snr_db"], {name: BAND * loss for name, loss in losses.items()}
    capacity, passing = np.log2(1 + 10 ** (snr_db / 10)), TABLE.blers(1024, snr_db)
    last = np.flatnonzero(passing < 0.5)[-1]
    assert BAND * totals["bound_bit_s_hz"] == pytest.approx(capacity, abs=5e-3)
    assert (losses["outage"], losses["cancellation"]) == (0, 0)
    assert abs(losses["design"]) + abs(losses["equalisation"]) < 1e-3
    decodable = capacity - losses["equalisation"] - losses["codes"]
    assert TABLE.mcs[last].efficiency - 0.02 < decodable < TABLE.mcs[last + 1].efficiency
    assert totals["blocks"] == totals["frames"]  # one user needs one stream
    code = transport_code(Mcs("qpsk", 0.5), 1024)
    assert losses["overhead"] == pytest.approx((1024 - code.payload_bits) / 1024)


def test_private_blocks_lost_behind_the_common_one_count_as_failed_cancellation():
    """With no fading the design is known to use all three streams, and no luck enters the SINR."""
    still = ["channel.scattered_paths=0", "users.2.longitude_deg=0", "radio.peak_snr_db=22"]
    fair = ["optimizer.objective=maxmin", "scheduler.time_sharing=false"]
    totals, losses, _ = run(*still, *fixed("256qam", 0.9), *fair)
    each = transport_code(Mcs("256qam", 0.9), 1024).payload_bits / 1024 / BAND
    assert totals["goodput_bit_s_hz"] == 0
    assert (losses["outage"], losses["cancellation"]) == pytest.approx((each, 2 * each))
    # Had their SINR been taken without cancellation, most of their rate would be missing here.
    assert abs(losses["equalisation"]) < 0.01 * totals["bound_bit_s_hz"]


def test_pilots_are_overhead():
    totals, losses, _ = run(*CLEAR, ONE_USER, "receiver.channel_knowledge=pilots")
    crcs = (24 + 8) / 1024 / BAND  # with less than a byte of padding
    guard = 11 / 64 * (totals["bound_bit_s_hz"] - losses["design"])
    assert guard < losses["overhead"] < guard + crcs


@pytest.mark.slow
def test_a_design_for_the_receiver_delivers_more_under_the_same_bound():
    window = ["timing.duration_s=100", "timing.bursts_per_interval=2", "radio.peak_snr_db=17"]
    window += ["timing.start_s=170", "csit.rho=0", "frame.delay_bins=32", "optimizer.samples=128"]
    (aware, _, first), (blind, _, second) = (
        run(*window, f"optimizer.design_for={goal}") for goal in ("receiver", "log_det")
    )
    assert aware["bound_bit_s_hz"] == blind["bound_bit_s_hz"]
    goodputs = [table.groupby("time_s")["goodput_bit_s_hz"].sum() for table in (first, second)]
    assert_above(goodputs[0] - goodputs[1], 0)


def test_a_plan_that_changes_within_an_interval_is_not_taken_for_a_loss():
    users = (
        "users=["
        + ",".join(
            f"{{latitude_deg={a},longitude_deg={b}}}" for a, b in [(35, -2.5), (35, 2.5), (37, 0.5)]
        )
        + "]"
    )
    late = ["csit.feedback_delay_s=0.3", "timing.duration_s=8", "timing.bursts_per_interval=6"]
    scenario = short_scenario(
        users,
        "schemes=['noma']",
        "optimizer.design_for=log_det",
        "optimizer.objective=maxmin",
        *late,
    )
    totals = run_pass(scenario).summary()["schemes"]["noma"]
    assert abs(totals["losses_bit_s_hz"]["equalisation"]) < 0.1 * totals["bound_bit_s_hz"]


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ("harq.processes=4", "back_to_back"),
        ("frame.delay_bins=8 timing.frames_per_burst=1", "needs 160 symbols"),
        ("link.modulation=qpsk link.code_rate=uncoded", "no parity"),
        ("receiver.decoder=sionna", "'layered'"),
    ],
)
def test_harq_that_could_not_work_or_would_flatter_is_refused(settings, cure):
    with pytest.raises(InputError, match=cure):
        short_scenario("harq.max_transmissions=3", *settings.split())
