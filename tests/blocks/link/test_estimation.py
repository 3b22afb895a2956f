from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    BlockError,
    FrameFormat,
    LinksimWarning,
    OtfsDemodulator,
    OtfsModulator,
    SharedPilots,
    SicReceiver,
    build_pass,
    run_pass,
)
from linksim.blocks.link.estimation import ChannelEstimator, PilotInserter
from linksim.blocks.link.propagation import FadingChannel
from linksim.blocks.link.transmitter import Arranger, ChannelEncoder, Mapper, Precoder
from linksim.mac.bursts import Payloads
from linksim.phy.pilots.impulse import PilotLayout
from tests.support import (
    assert_mean,
    flat_paths,
    given_fading,
    make_allocation,
    make_design,
    random_paths,
    random_payloads,
    short_scenario,
    through,
)

FRAME = FrameFormat(32, 16, prefix_samples=3)
LAYOUT = PilotLayout(FRAME, 3, 2, 2)
PRECODERS = [[0.65, 0.65], [0.25, 0.25j], [0.1, -0.1j]]
PILOTS = "receiver.channel_knowledge=pilots"
NEAR = ("channel.scattering=local", "channel.max_excess_delay_s=100e-9")


def received(paths, precoders=PRECODERS, arrangement=True, bursts=1, layout=LAYOUT):
    """The payloads sent, and what reaches the estimator."""
    rng, on = np.random.default_rng(0), np.tile(LAYOUT.data_bins, (3, 1)) & arrangement
    design = make_design(FRAME, precoders, arrangement=on)
    allocation = replace(make_allocation(FRAME, design, frames=2), pilots=layout)
    sent = [
        Payloads(replace(allocation, time_s=float(index)), random_payloads(rng, allocation))
        for index in range(bursts)
    ]
    transmitter = ChannelEncoder(), Mapper(), Arranger(), Precoder(), PilotInserter()
    channel = FadingChannel(given_fading(FRAME, lambda _: paths), 0)
    return sent, through(sent, *transmitter, OtfsModulator(), channel, OtfsDemodulator())


def guarded_paths(snr_db):
    paths = random_paths(np.random.default_rng(1), FRAME, snr_db)
    steering = np.exp(1j * np.outer([0.1, 1, -2], [0, 1]))
    return replace(paths, steering=steering, delays_samples=np.array([-0.3, 0.6, 1.8]))


def run(scheme, *settings):
    scenario = short_scenario(*settings)
    graph, counters = build_pass(scenario, scheme)
    graph.run()
    return counters


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"precoders": [[0, 0], [0.7, 0.7], [0, 0]]},
        {"arrangement": np.arange(FRAME.bins) // 256 != np.array([[2], [1], [0]])},
    ],
    ids=["all streams", "one stream", "arranged"],
)
def test_blocks_decode_with_the_true_paths_withheld(case):
    (sent,), sink = received(guarded_paths(25), **case)
    blind = [replace(item, arrival=replace(item.arrival, paths=None)) for item in sink.items]
    (decoded,) = through(blind, ChannelEstimator(), SicReceiver()).items
    assert [stream.stream for stream in decoded.streams] == sorted(set(sent.bits) - {2})
    for stream in decoded.streams:
        assert np.array_equal(stream.payload, sent.bits[stream.stream])


def test_the_error_after_the_equaliser_is_what_the_receiver_claims():
    _, sink = received(guarded_paths(20), bursts=30)
    decoded, ratios = through(sink.items, ChannelEstimator(), SicReceiver()).items, []
    for burst, tags in zip(decoded, sink.item_tags, strict=True):
        private = burst.streams[1].estimate
        errors = np.abs(private.symbols - tags["symbols"].symbols[1]) ** 2
        ratios.append(errors.mean() / private.noise_variances.mean())
    assert_mean(ratios, 1)


def test_a_user_with_no_channel_decodes_nothing():
    _, sink = received(flat_paths(0, 0), bursts=3)
    decoded = through(sink.items, ChannelEstimator(), SicReceiver()).items
    streams = [stream for burst in decoded for stream in burst.streams]
    assert len(streams) == 6
    assert all(np.isfinite(stream.llrs).all() and not stream.crc_passed for stream in streams)


def test_a_silent_burst_has_no_pilots():
    _, sink = received(guarded_paths(25), precoders=np.zeros((3, 2)))
    (burst,) = through(sink.items, ChannelEstimator()).items
    assert not burst.arrival.paths.gains.any()


def test_a_burst_without_a_guard_is_refused():
    with pytest.raises(BlockError, match="Give LinkAdapter its `pilots`"):
        received(guarded_paths(25), layout=None)


@pytest.mark.parametrize(("scheme", "guard_rows"), [("sdma", 17), ("oma", 11)])
def test_the_guard_is_charged_to_goodput_and_not_to_the_bound(scheme, guard_rows):
    fixed = (*NEAR, "link.modulation=qpsk", "link.code_rate=0.5", "radio.peak_snr_db=25")
    perfect, estimated = run(scheme, *fixed).summary(), run(scheme, *fixed, PILOTS).summary()
    assert perfect["block_errors"] == estimated["block_errors"] == 0
    assert estimated["coded_bits"] * 64 == perfect["coded_bits"] * (64 - guard_rows)
    ratio = estimated["goodput_bit_s_hz"] / perfect["goodput_bit_s_hz"]
    assert 0.98 < ratio / (1 - guard_rows / 64) <= 1  # the CRC weighs more on a shorter block
    assert estimated["bound_bit_s_hz"] == perfect["bound_bit_s_hz"]


@pytest.mark.parametrize("channel", [NEAR, ("channel.scattering=paper",)], ids=["local", "paper"])
def test_an_adaptive_pass_delivers_most_blocks(channel):
    summary = run("rsma", *channel, PILOTS, "timing.bursts_per_interval=15").summary()
    assert summary["blocks"] >= 15
    assert summary["block_errors"] < summary["blocks"] / 2


def test_doppler_that_the_pilots_cannot_measure_is_warned_of():
    narrow = ("frame.subcarrier_spacing_hz=15e3", "timing.start_s=50")
    with pytest.warns(LinksimWarning, match="half the subcarrier spacing"):
        run("oma", *NEAR, *narrow, PILOTS)


@pytest.mark.parametrize("waveform", ["otfs", "cp_otfs", "zp_otfs", "afdm", "ofdm", "dfts_ofdm"])
def test_shared_pilots_cost_a_strong_link_their_bins_and_no_more(waveform):
    fixed = (*NEAR, f"frame.waveform={waveform}", "frame.prefix_samples=4", "radio.peak_snr_db=25")
    fixed += ("link.modulation=qpsk", "link.code_rate=0.5", "radio.doppler_compensation=user")
    shared = PILOTS, "pilots.layout=shared", "pilots.overhead=0.125"
    perfect, estimated = (run("sdma", *fixed, *more).summary() for more in ((), shared))
    rows = 60 if waveform == "zp_otfs" else 64
    assert perfect["block_errors"] == estimated["block_errors"] == 0
    assert estimated["coded_bits"] * rows == perfect["coded_bits"] * (rows - 8)
    assert estimated["bound_bit_s_hz"] == perfect["bound_bit_s_hz"]


def test_two_layers_in_one_direction_decode_from_shared_pilots_alone():
    pilots, rng = SharedPilots(FRAME, 0.25), np.random.default_rng(0)
    on = np.tile(pilots.data_bins, (3, 1))
    design = make_design(FRAME, [[0.65, 0.65], [0.25, 0.25], [0, 0]], arrangement=on)
    allocation = replace(make_allocation(FRAME, design), pilots=pilots)
    sent = Payloads(allocation, random_payloads(rng, allocation))
    transmitter = ChannelEncoder(), Mapper(), Arranger(), Precoder(), PilotInserter()
    channel = FadingChannel(given_fading(FRAME, lambda _: guarded_paths(25)), 0)
    [burst] = through([sent], *transmitter, OtfsModulator(), channel, OtfsDemodulator()).items
    blind = replace(burst, arrival=replace(burst.arrival, paths=None))
    [decoded] = through([blind], ChannelEstimator(), SicReceiver()).items
    assert [stream.stream for stream in decoded.streams] == [0, 1]
    assert all(np.array_equal(s.payload, sent.bits[s.stream]) for s in decoded.streams)


def test_shared_pilots_are_the_same_for_every_scheme_and_seed_and_a_notice_offers_them():
    shared = (*NEAR, PILOTS, "pilots.layout=shared")
    pilots = short_scenario(*shared).pilot_layout()
    assert pilots == short_scenario(*shared, "seed=123", "schemes=['oma']").pilot_layout()
    assert pilots.overhead < short_scenario(*NEAR, PILOTS).pilot_layout().overhead
    notices = run_pass(short_scenario(*NEAR, PILOTS)).summary()["notices"]
    assert any("Set pilots.layout to 'shared'" in notice for notice in notices)
