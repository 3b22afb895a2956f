"""Access schemes have equal means, so none gains where there is no interference to manage."""

import numpy as np
import pytest

from linksim import BlockError, Scenario, StaticChannel, run_pass
from tests.support import ONE_USER, SEED, assert_same_mean, flat_paths, short_scenario

EVERY_SCHEME = "schemes=['rsma', 'sdma', 'noma', 'oma']"
OBJECTIVES = [
    "optimizer.objective=sum",
    "optimizer.objective=maxmin",
    "optimizer.objective=proportional_fair",
    "users.2.min_rate=1",
]
TOLERANCE = 0.03


def values_of(scenario):
    """Each scheme's objective, on what was delivered."""
    schemes = run_pass(scenario).summary()["schemes"].values()
    goodputs = np.array([totals["user_goodputs_bit_s_hz"] for totals in schemes])
    assert (goodputs >= scenario.objective().floors_of(goodputs.shape[1])).all()
    return scenario.objective().value(goodputs)


def on_flat_channels(gains, *settings, delay_s=0.002):
    """Nothing fades, and the outer loop is off, so few bursts tell."""
    still = ["timing.duration_s=4", "timing.bursts_per_interval=25", "frame.delay_bins=32"]
    still += ["timing.frames_per_burst=1", f"seed={SEED}"]
    still += ["link.olla_max_offset_db=0"] * ("link.modulation=qpsk" not in settings)
    channel = StaticChannel([flat_paths(*row) for row in gains], delay_s)
    return Scenario.load(settings=[*still, *settings]).with_parts(channel=channel)


@pytest.mark.parametrize(
    "settings",
    [
        "radio.peak_snr_db=-10",
        "radio.peak_snr_db=30",
        "radio.peak_snr_db=40 optimizer.objective=maxmin",
        "radio.peak_snr_db=40 optimizer.method=mf",
        "harq.max_transmissions=4",
        "frame.waveform=ofdm channel.scattered_paths=0 timing.start_s=100",
        "frame.waveform=ofdm optimizer.design_for=log_det",
        "link.modulation=qpsk link.code_rate=0.5 frame.waveform=ofdm",
    ],
)
def test_one_user_gets_the_same_from_every_scheme(settings):
    values = values_of(short_scenario(ONE_USER, EVERY_SCHEME, *settings.split()))
    assert values.min() > 0
    np.testing.assert_allclose(values, values[0], rtol=TOLERANCE)


def test_and_without_the_extra_layer_rsma_would_gain_from_stacking():
    settings = ONE_USER, "schemes=['rsma', 'sdma']", "radio.peak_snr_db=45"
    rsma, sdma = values_of(short_scenario(*settings, "scheduler.extra_layer=false"))
    assert rsma > 1.15 * sdma


@pytest.mark.parametrize(
    ("objective", "gain"),
    [*((o, 10) for o in OBJECTIVES), (OBJECTIVES[0], 200), (OBJECTIVES[2], 200)],
)
def test_rsma_equals_sdma_for_users_whom_the_array_separates(objective, gain):
    gains = gain * np.diag([1, 0.7])
    rsma, sdma = values_of(on_flat_channels(gains, objective, "schemes=['rsma', 'sdma']"))
    assert rsma == pytest.approx(sdma, rel=TOLERANCE)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_for_close_users_sdma_is_not_below_time_division_nor_rsma_below_sdma(objective):
    gains = [[10, 0], [7, 2]]
    values = values_of(on_flat_channels(gains, objective, "schemes=['oma', 'sdma', 'rsma']"))
    assert (values[1:] > (1 - TOLERANCE) * values[:-1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_and_so_it_is_on_the_built_in_pass(objective):
    window = "timing.start_s=190", "timing.duration_s=60", "timing.bursts_per_interval=8"
    values = values_of(short_scenario(objective, "schemes=['oma', 'sdma', 'rsma']", *window))
    assert (values[1:] > (1 - TOLERANCE) * values[:-1]).all()


@pytest.mark.slow
def test_with_turns_sampled_bursts_give_the_goodput_repairs_and_latency_of_bursts_back_to_back():
    """Each of four users has a turn in every interval, and a third of the blocks need a repair."""
    users = ", ".join(f"{{latitude_deg=35, longitude_deg={lon}}}" for lon in range(4))
    turns = [f"users=[{users}]", "schemes=['oma']", "optimizer.objective=proportional_fair"]
    turns += ["harq.max_transmissions=4", "array.antennas=1", "channel.scattering=local"]
    turns += ["channel.rician_factor_db=0", "channel.max_excess_delay_s=0", "csit.rho=0"]
    turns += ["radio.doppler_compensation=user", "frame.delay_bins=16", "timing.frames_per_burst=1"]
    turns += ["frame.subcarrier_spacing_hz=2e4", "csit.period_s=0.2", "optimizer.samples=32"]
    turns += ["channel.scatterer_lifetime_s=0.2"]

    def measured(seeds, *sampling):
        scenarios = (short_scenario(*turns, *sampling, f"seed={1000 * SEED + s}") for s in seeds)
        every = (run_pass(scenario).summary()["schemes"]["oma"] for scenario in scenarios)
        return [[t["goodput_bit_s_hz"], t["repair_share"], t["latency_mean_s"]] for t in every]

    sampled = measured(range(4), "timing.duration_s=3", "timing.bursts_per_interval=4")
    whole = measured(
        range(4, 8), "timing.duration_s=0.4", "timing.bursts_per_interval=back_to_back"
    )
    assert_same_mean(sampled, whole)


@pytest.mark.parametrize("objective", OBJECTIVES[1:])
def test_a_user_below_the_lowest_mcs_is_left_out_of_the_link_and_of_its_bound(objective):
    scenario = on_flat_channels([[10, 0], [0, 0.1]], objective, "schemes=['sdma']")
    totals = run_pass(scenario).summary()["schemes"]["sdma"]
    assert 0.7 < totals["goodput_bit_s_hz"] / totals["bound_bit_s_hz"] < 1
    assert bool(totals["min_rates_missed"]) == scenario.objective().has_floors


def test_a_designer_is_told_which_users_it_is_asked_about():
    def codebook(problem, plan, previous):
        return np.eye(2)[list(problem.user_numbers)] / np.sqrt(problem.users)

    scenario = on_flat_channels([[10, 0], [0, 10]], OBJECTIVES[1], "schemes=['oma']")
    assert values_of(scenario.with_parts(designer=codebook)) == pytest.approx(values_of(scenario))
    with pytest.raises(BlockError, match="asked for 1 of the 2 users"):
        run_pass(scenario.with_parts(designer=lambda *_: np.eye(3, 2, -1) / 2))


@pytest.mark.parametrize(
    ("gains", "settings", "notice"),
    [
        ([[0.15]], "", "too weak for the lowest MCS"),
        ([[10], [10]], "users.1.min_rate=4 users.2.min_rate=4", "below its minimum rate in 1 of 1"),
        ([[30], [0.5]], "optimizer.objective=maxmin", "of the counted blocks"),
        ([[10], [10]], "link.modulation=qpsk link.code_rate=0.5", "With a fixed MCS"),
        (
            [[10]],
            "harq.max_transmissions=2 harq.processes=2 timing.duration_s=0.002 "
            "csit.feedback_delay_s=0 optimizer.latency_s=0 timing.bursts_per_interval=back_to_back",
            "no HARQ process was free",
        ),
    ],
)
def test_a_comparison_that_would_mislead_brings_a_notice(gains, settings, notice):
    five = "csit.period_s=0.8", "timing.bursts_per_interval=8", "schemes=['sdma', 'oma']"
    scenario = on_flat_channels(gains, *five, *settings.split(), delay_s=1e-4)
    assert notice in " ".join(run_pass(scenario).summary()["notices"])


@pytest.mark.parametrize("objective", OBJECTIVES[:2])
def test_a_designer_gets_its_own_last_design_back_without_the_layer(objective):
    def keep(problem, plan, previous):
        beams = np.eye(2)[list(problem.user_numbers)] / np.sqrt(problem.users)
        if previous:
            np.testing.assert_allclose(previous.precoders, [[0, 0], *beams], atol=1e-12)
            kept.append(previous)
        return beams

    kept, scenario = [], on_flat_channels(500 * np.eye(2), objective, "schemes=['sdma']")
    assert run_pass(scenario.with_parts(designer=keep)).timeseries()["common_power_share"].min() > 0
    assert kept
