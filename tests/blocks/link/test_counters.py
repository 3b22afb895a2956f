from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    BlockError,
    Chunk,
    Codewords,
    Counters,
    Decoded,
    Flowgraph,
    MessageSource,
    Payloads,
    Symbols,
    VectorSource,
    fixed_arrangement,
)
from linksim.blocks.link.rate_meter import RateMeter
from linksim.mac.allocation import PayloadSegment
from linksim.mac.bursts import ReceivedChannel
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.sic import DecodedStream
from tests.support import (
    assert_same_mean,
    gaussian,
    make_allocation,
    make_design,
    random_precoders,
    short_scenario,
    stream_matrices,
)

ONE_USER = "users=[{latitude_deg=35, longitude_deg=0}]"


def count(tagged=True):
    """Two bursts of one private stream: the second fails, with 3 bits wrong among the user's 80."""
    scenario = short_scenario(
        ONE_USER, "frame.prefix_samples=76", "frame.roll_off=0.25", "array.antennas=1"
    )
    frame, zeros, bursts = scenario.frame_format(), np.zeros(1000, np.uint8), []
    allocation = make_allocation(
        frame, make_design(frame, [[0], [1]]), parts=(PayloadSegment(0, 1, 2, 10, 0),)
    )
    estimate, llrs = (
        EqualisedSymbols(np.full(4, 2.0), np.full(4, 0.25)),
        np.array([-1, -1, -1, 1.0]),
    )
    for time_s, wrong in [(200.5, []), (201.5, [15, 16, 17, 95, 96])]:
        payload = np.isin(np.arange(1000), wrong).astype(np.uint8)
        stream = DecodedStream(1, estimate, llrs, payload, not wrong)
        arrival = ReceivedChannel(0, None, 0.0)
        bursts.append(Decoded(replace(allocation, time_s=time_s), arrival, None, (stream,)))
    tags = {
        "payloads": Payloads(allocation, {1: zeros}),
        "codewords": Codewords(allocation, {1: zeros[:4]}),
        "symbols": Symbols(allocation, {1: np.full(4, 1.5)}),
    }
    update = replace(allocation.update, report=replace(allocation.update.report, time_s=200))
    graph, counters = Flowgraph(), Counters(scenario.fading(), scenario.timetable())
    graph.connect(VectorSource([burst.allocation for burst in bursts]), counters.allocation_in)
    graph.connect(MessageSource([(0, update)]).message_out, counters.design_in)
    source = VectorSource(bursts, tags={0: tags, 1: tags} if tagged else None)
    graph.connect(source, counters.decoded_in[0])
    graph.connect(VectorSource([Chunk(0, b"abc")]), counters.data_in[0])
    graph.run()
    return counters


def test_counters_count_a_users_own_bits_and_charge_the_prefix_and_the_roll_off():
    counters = count()
    expected = {
        "frames": 2,
        "blocks": 2,
        "block_errors": 1,
        "bits": 160,
        "bit_errors": 3,
        "coded_bits": 8,
        "coded_bit_errors": 2,
        "goodput_bit_s_hz": pytest.approx(80 / 2200 / 1.25),
    }
    summary, [row] = counters.summary(), counters.timeseries().to_dict("records")
    assert {key: summary[key] for key in expected} == expected
    assert {key: row[key] for key in expected} == expected
    assert (row["time_s"], row["raw_ber"], row["ber"], row["bler"]) == (201, 0.25, 3 / 160, 0.5)
    assert summary["volume_estimate_bits"] == pytest.approx(80 / 2200 * 30.72e6 * 2)
    assert (summary["csit_updates"], summary["source_bytes_received"]) == (1, [3])
    [link] = counters.streams().to_dict("records")
    assert link["predicted_sinr_db"] == pytest.approx(10 * np.log10(4))
    assert link["measured_sinr_db"] == pytest.approx(10 * np.log10(1 / 0.1**2 - 1))


def test_a_burst_without_its_tags_is_an_error_that_says_who_sets_them():
    with pytest.raises(BlockError, match="RateSplitter, ChannelEncoder and Mapper set them"):
        count(tagged=False)


def meter_of(scenario, design, times_s):
    frame, graph = scenario.frame_format(), Flowgraph()
    meter = RateMeter(scenario.fading(), scenario.timetable())
    allocations = [
        make_allocation(frame, design, frames=20, time_s=t, shares=[0.25, 0.75]) for t in times_s
    ]
    graph.connect(VectorSource(allocations), meter)
    graph.connect(MessageSource([(0, allocations[0].update)]).message_out, meter.design_in)
    graph.run()
    return meter


@pytest.mark.parametrize(("delay_bins", "split"), [(4, "none"), (16, "delay")])
@pytest.mark.parametrize("edges", ["continuous", "isolated"])
def test_the_rate_meter_gives_the_mean_log_det_over_the_true_channels(
    rng, delay_bins, split, edges
):
    scenario = short_scenario(
        f"frame.delay_bins={delay_bins}",
        "frame.doppler_bins=3",
        "frame.prefix_samples=1",
        f"channel.frame_edges={edges}",
    )
    fading, frame = scenario.fading(), scenario.frame_format()
    on = fixed_arrangement(frame, 2, split=split)
    design = make_design(frame, random_precoders(rng), arrangement=on)
    meters = [meter_of(scenario, design, [200.5 + 1e-6 * index]) for index in range(8)]
    tally = meters[0].tallies[100]

    def log_det(matrices):
        total = np.eye(frame.bins) + sum(g @ g.conj().T for g in matrices)
        return np.linalg.slogdet(total)[1] / np.log(2) / (frame.bins + 1) / (1 + frame.roll_off)

    offsets = [0, -2, -1, 1, 2] if edges == "continuous" else [0]
    for user in (0, 1):
        law, rates = fading.statistics(user, 200.5), []
        for _ in range(60):
            paths = law.with_errors(gaussian(rng, 3))
            g, *others = (
                stream_matrices(paths, frame, design.precoders, on, 0, o) for o in offsets
            )
            spill = [matrices[stream] for stream in (1, 2, 0) for matrices in others]
            private_spill = spill[: 2 * len(others)]
            rates.append(
                [
                    log_det(g + spill) - log_det(g[1:] + spill),
                    log_det(g[1:] + private_spill) - log_det([g[2 - user], *private_spill]),
                ]
            )
        assert_same_mean(
            rates, [[m.tallies[100].link_rates[user, s] for s in (0, user + 1)] for m in meters]
        )
    common = min(tally.link_rates[user, 0] for user in (0, 1))
    private = [tally.link_rates[user, user + 1] for user in (0, 1)]
    np.testing.assert_allclose(tally.user_rates, private + common * np.array([0.25, 0.75]))
    assert meters[0].bound.rate_models == {"exact"}


def test_an_arranged_frame_too_large_for_dense_matrices_gets_a_bound_marked_approximate(rng):
    scenario = short_scenario(
        "frame.delay_bins=256", "frame.doppler_bins=64", "frame.prefix_samples=300"
    )
    frame, precoders = scenario.frame_format(), random_precoders(rng)
    whole, half = (
        meter_of(scenario, make_design(frame, precoders, arrangement=on), [200.5])
        for on in (None, fixed_arrangement(frame, 2, reserved_bins=range(8192)))
    )
    assert (whole.bound.rate_models, half.bound.rate_models) == ({"spectral"}, {"approximate"})
    np.testing.assert_allclose(2 * half.tallies[100].user_rates, whole.tallies[100].user_rates)
