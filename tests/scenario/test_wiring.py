"""The transmitter, the channel and the receivers as one link."""

import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    Chunk,
    CsitReporter,
    FadingChannel,
    FileSink,
    FileSource,
    Flowgraph,
    MessageSink,
    MessageSource,
    Receiver,
    Transmitter,
    VectorSink,
    VectorSource,
    build_pass,
    run_pass,
)
from linksim.channel.models.scattering import Scattering
from linksim.channel.operator import ChannelOperator
from linksim.phy.modems.modulation import drop_prefix
from tests.support import assert_mean, short_scenario


def test_files_cross_the_link_byte_for_byte(rng, tmp_path):
    scenario = short_scenario("harq.resend_lost=true", "timing.duration_s=20")
    fading, timetable = scenario.fading(), scenario.timetable()
    contents = [rng.bytes(2000), "Grüße aus der Umlaufbahn. ".encode() * 300]
    graph, transmitter = Flowgraph(), Transmitter(scenario, "rsma", timetable)
    graph.connect(CsitReporter(fading, timetable).report_out, transmitter.report_in)
    for user, content in enumerate(contents):
        (tmp_path / f"sent{user}").write_bytes(content)
        receiver = Receiver(scenario)
        graph.connect(FileSource(tmp_path / f"sent{user}"), transmitter.data_in[user])
        graph.chain(transmitter.samples_out, FadingChannel(fading, user), receiver)
        graph.connect(receiver.data_out, FileSink(tmp_path / f"got{user}"))
        graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
    graph.run()
    assert [(tmp_path / f"got{user}").read_bytes() for user in (0, 1)] == contents


def tapped(scenario, scheme="rsma"):
    """The pass's graph, with sinks on the antennas and on what the first user receives."""
    graph, counters = build_pass(scenario, scheme)
    blocks = [connection.target.block for connection in graph._connections]
    channel = next(block for block in blocks if isinstance(block, FadingChannel))
    antennas = next(c.source for c in graph._connections if c.target is channel.samples_in)
    sent, received = VectorSink(), VectorSink()
    graph.connect(antennas, sent)
    graph.connect(channel, received)
    graph.run()
    return sent, received, counters


def test_a_design_is_used_from_the_uplink_feedback_delay_and_latency_after_its_report():
    scenario = short_scenario(
        "timing.bursts_per_interval=back_to_back",
        "timing.frames_per_burst=16",
        "timing.duration_s=0.016",
        "csit.period_s=0.004",
        "csit.feedback_delay_s=0.003",
        "optimizer.latency_s=0.002",
        "radio.peak_snr_db=0",
    )
    fading, reports_s = scenario.fading(), 200 + 0.004 * np.arange(4)
    uplink_s = max(fading.look(user, 200.0).range_km for user in (0, 1)) / 299_792.458
    ready_s = reports_s + uplink_s + 0.003 + 0.002
    due_s = [time_s for time_s in scenario.timetable().burst_times_s() if time_s >= ready_s[0]]
    sent, _, _ = tapped(scenario)
    assert sent.times_s == pytest.approx(due_s, abs=1e-9)
    used_s = [wave.allocation.update.report.time_s for wave in sent.items]
    assert used_s == pytest.approx([reports_s[ready_s <= t][-1] for t in due_s], abs=1e-9)
    assert len(set(used_s)) == 3


def test_what_is_sent_depends_on_no_report_before_it_arrives(rng):
    scenario, data = short_scenario("timing.bursts_per_interval=4"), rng.bytes(9000)
    graph, reports = Flowgraph(), MessageSink()
    reporter = CsitReporter(scenario.fading(), scenario.timetable())
    graph.connect(reporter.report_out, reports.message_in)
    graph.run()
    [report] = reports.messages

    def samples(*arrivals):
        graph, sink = Flowgraph(), VectorSink()
        transmitter = Transmitter(scenario, "rsma", scenario.timetable())
        graph.connect(MessageSource(arrivals).message_out, transmitter.report_in)
        for port in transmitter.data_in:
            graph.connect(VectorSource([Chunk(0, data)]), port)
        graph.connect(transmitter.samples_out, sink)
        graph.run()
        return [wave.samples for wave in sink.items]

    swapped = replace(report, time_s=200.1, estimates=report.estimates[::-1])
    alone, both = samples((200.0, report)), samples((200.0, report), (201.0, swapped))
    assert [np.array_equal(*pair) for pair in zip(alone, both, strict=True)] == [1, 1, 0, 0]


def test_the_true_channel_of_a_burst_does_not_reach_the_transmitter(monkeypatch):
    scenario = short_scenario("timing.bursts_per_interval=1")
    [sent], [received] = (sink.items for sink in tapped(scenario)[:2])
    # The same reports, with no errors.
    monkeypatch.setattr(
        Scattering, "draw", lambda self, moment: self.conditional(moment, moment.time_s)
    )
    [sent_again], [received_again] = (sink.items for sink in tapped(scenario)[:2])
    assert not np.allclose(received.arrival.paths.gains, received_again.arrival.paths.gains)
    np.testing.assert_array_equal(sent.samples, sent_again.samples)


def test_schemes_meet_the_same_fading_and_noise():
    def met(scheme):
        sent, received, _ = tapped(
            short_scenario("frame.prefix_samples=94", "frame.window_advance_samples=15"), scheme
        )
        for wave, heard in zip(sent.items, received.items, strict=True):
            paths = heard.arrival.paths
            signal = ChannelOperator(paths, wave.allocation.frame).apply(
                wave.samples, paths.steering
            )
            noise = drop_prefix(heard.samples - signal, wave.allocation.frame)[0]
            yield np.concatenate([paths.gains, paths.delays_samples, noise])

    np.testing.assert_allclose(list(met("rsma")), list(met("oma")), atol=1e-10)


@pytest.mark.parametrize(
    "settings",
    [
        "frame.waveform=otfs",
        "frame.prefix_samples=0",
        "frame.prefix_samples=0 frame.delay_bins=4 frame.doppler_bins=4",
        "frame.waveform=ofdm",
        "frame.waveform=ofdm receiver.equaliser=matrix_free frame.delay_bins=16",
    ],
)
def test_the_sinr_measured_in_a_pass_is_the_predicted_one(settings):
    """At 30 dB what spills between frames is most of the noise, and the common stream is on."""
    window = ["timing.duration_s=24", "timing.bursts_per_interval=1", "radio.peak_snr_db=30"]
    scenario = short_scenario(*settings.split(), *window, "optimizer.design_for=log_det")
    streams = run_pass(scenario).streams()
    assert set(streams["stream"]) == {0, 1, 2}
    measured, predicted = (
        1 + 10 ** (streams[f"{k}_sinr_db"] / 10) for k in ("measured", "predicted")
    )
    assert_mean((predicted / measured).groupby(streams["time_s"]).mean(), 1)


def test_memory_does_not_grow_with_the_number_of_frames():
    scenario = short_scenario(
        "frame.delay_bins=16",
        "frame.doppler_bins=8",
        "timing.frames_per_burst=1",
        "timing.bursts_per_interval=80",
        "link.modulation=qpsk",
        "link.code_rate=0.5",
    )
    graph, _ = build_pass(scenario, "oma")
    held = []

    def measure(time_s):
        if time_s > 200.5 and not tracemalloc.is_tracing():
            tracemalloc.start()
        if len(held) < 2 and time_s > (200.8, 201.8)[len(held)]:
            gc.collect()
            sys._clear_type_cache()  # bounded, but it takes thousands of bursts to fill
            held.append(tracemalloc.get_traced_memory()[0])

    try:
        graph.run(on_time=measure)
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 40 * 128 * 16 / 2  # half of one frame's samples for each burst
