from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    BlockError,
    CsitReporter,
    FadingChannel,
    Flowgraph,
    FrameFormat,
    InputError,
    MessageSink,
    Waveform,
)
from tests.support import (
    assert_mean,
    flat_paths,
    gaussian,
    given_fading,
    make_allocation,
    make_design,
    short_scenario,
    through,
    time_channel,
)

SMALL = ["frame.delay_bins=8", "frame.doppler_bins=4", "frame.prefix_samples=0"]
SCENARIO = short_scenario(*SMALL, "timing.duration_s=5")
FADING, FRAME = SCENARIO.fading(), SCENARIO.frame_format()
ISOLATED = FrameFormat(8, 4)


def wave_of(samples, time_s, frame=FRAME):
    design = make_design(frame, np.ones((3, 2)) / 6**0.5)
    return Waveform(make_allocation(frame, design, frames=len(samples), time_s=time_s), samples)


def test_the_channel_applies_the_users_paths_and_delays_by_the_range(rng):
    samples = gaussian(rng, 2, 2, 32)
    waves = [wave_of(scale * samples, 50.0, ISOLATED) for scale in (1, 0)]
    sink = through(waves, FadingChannel(FADING, 1))
    loud, quiet = sink.items
    expected = [
        time_channel(FADING.paths(1, 50.0), ISOLATED, i) @ samples[i].ravel() for i in (0, 1)
    ]
    np.testing.assert_allclose(loud.samples - quiet.samples, expected, atol=1e-10)
    assert sink.times_s[0] == pytest.approx(FADING.look(1, 50.0).range_km / 299_792.458)


def echo_of(delay_samples):
    """A channel of one late path from the first antenna, 80 dB over the noise."""
    paths = replace(flat_paths(1e4, 0), delays_samples=np.array([delay_samples]))
    return FadingChannel(given_fading(FRAME, lambda _: paths), 0)


def test_back_to_back_a_burst_begins_with_the_echo_of_the_one_before(rng):
    sent = gaussian(rng, 3, 1, 2, 32)
    times_s = 50.0 + FRAME.duration_s * np.array([0, 1, 3])
    first, second, after_a_pause = through(map(wave_of, sent, times_s), echo_of(5.0)).items
    np.testing.assert_allclose(first.samples[0, 5:] / 1e4, sent[0, 0, 0, :-5], atol=1e-3)
    np.testing.assert_allclose(second.samples[0, :5] / 1e4, sent[0, 0, 0, -5:], atol=1e-3)
    assert not np.allclose(after_a_pause.samples[0, :5] / 1e4, sent[1, 0, 0, -5:], atol=0.01)


@pytest.mark.parametrize(("delay_samples", "edge"), [(5.0, slice(5)), (-5.0, slice(-5, None))])
def test_a_sampled_burst_has_fresh_neighbours_of_its_own_power(delay_samples, edge):
    waves = [wave_of(np.full((1, 2, 32), 3.0 + 0j), time_s) for time_s in range(200)]
    spill = np.array([w.samples[0, edge] for w in through(waves, echo_of(delay_samples)).items])
    assert_mean(spill / 1e4, 0)
    assert_mean(np.abs(spill / 1e4) ** 2, 9)


def test_noise_is_white_of_unit_power_and_fresh_for_each_user_time_and_seed():
    def noise(fading, user, time_s):
        wave = wave_of(np.zeros((200, 2, 32)), time_s)
        return through([wave], FadingChannel(fading, user)).items[0].samples.ravel()

    first = noise(FADING, 0, 9.0)
    assert_mean(np.abs(first) ** 2, 1)
    others = [
        noise(FADING, 1, 9.0),
        noise(FADING, 0, 9.00001),
        noise(replace(FADING, seed=1), 0, 9.0),
    ]
    for other in [*others, first.conj(), np.roll(first, 1)]:
        assert_mean(first * other.conj(), 0)


def test_the_channel_refuses_a_stranger_and_a_foreign_frame():
    with pytest.raises(InputError, match="0 to 1"):
        FadingChannel(FADING, -1)
    with pytest.raises(BlockError, match="from one scenario"):
        through([wave_of(np.zeros((1, 2, 32)), 0.0, FrameFormat(4, 8))], FadingChannel(FADING, 0))


def test_reports_come_each_period_late_by_the_uplink_and_hold_no_true_gains():
    graph, sink = Flowgraph(), MessageSink()
    graph.connect(CsitReporter(FADING, SCENARIO.timetable(), 0.25).report_out, sink.message_in)
    graph.run()
    assert [report.time_s for report in sink.messages] == [200, 202, 204]
    for report, arrival_s in zip(sink.messages, sink.times_s, strict=True):
        uplink_s = max(FADING.look(user, report.time_s).range_km for user in (0, 1)) / 299_792.458
        assert arrival_s - report.time_s == pytest.approx(0.25 + uplink_s)
        assert report.served == (0, 1)
        known, truth = report.estimates[1].paths, FADING.paths(1, report.time_s)
        assert abs(known.gains[0]) == pytest.approx(abs(truth.gains[0]), rel=0.01)
        assert not np.isclose(known.gains[1:], truth.gains[1:]).any()
