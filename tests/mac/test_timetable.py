from dataclasses import replace

import numpy as np
import pytest

from linksim import FrameFormat, InputError
from linksim.mac.timetable import Timetable
from tests.support import assert_mean

FRAME = FrameFormat(64, 16)


def with_round_trips(**options):
    """A round trip that grows from 9 ms, as a receding satellite's does."""
    return Timetable(frame=FRAME, round_trip_s=lambda span_s: 9e-3 + 4e-5 * span_s[1], **options)


def counted_times_s(timetable, warm_up_rounds):
    return np.array([s.time_s for s in timetable.slots(warm_up_rounds) if s.role == "counted"])


@pytest.mark.parametrize("warm_up_rounds", [None, 4])
@pytest.mark.parametrize("period_s", [0.1, 2.0, 1e10])
def test_intervals_tile_the_window_and_hold_their_bursts(period_s, warm_up_rounds):
    timetable = with_round_trips(start_s=0.3, end_s=4.7, csit_period_s=period_s)
    spans = [timetable.span_s(interval) for interval in timetable.intervals]
    assert sum(end - start for start, end in spans) == pytest.approx(4.4)
    homes = [timetable.interval_of(t) for t in counted_times_s(timetable, warm_up_rounds)]
    assert homes == np.repeat(timetable.intervals, 5).tolist()


def test_back_to_back_bursts_touch_and_a_window_must_hold_one():
    timetable = Timetable(frame=FRAME, end_s=1.01e-3, bursts_per_interval=None, frames_per_burst=3)
    assert list(timetable.burst_times_s()) == pytest.approx(np.arange(10) * 1e-4)
    with pytest.raises(InputError, match="does not hold one burst"):
        Timetable(frame=FRAME, end_s=1e-6)


@pytest.mark.parametrize("warm_up_rounds", [None, 4])
def test_every_age_of_a_report_is_as_likely_as_any_other(warm_up_rounds):
    limits_s = np.array([0.02, 0.1, 0.3, 1.0, 1.95])
    whole = with_round_trips(end_s=440.0)
    ages_s = counted_times_s(whole, warm_up_rounds) % 2
    np.testing.assert_allclose((ages_s[:, None] < limits_s).mean(axis=0), limits_s / 2, atol=0.01)
    # A short run cannot meet every age, but over seeds it favours none.
    runs = (replace(whole, end_s=4.0, seed=seed) for seed in range(400))
    shares = [
        (counted_times_s(run, warm_up_rounds)[:, None] % 2 < limits_s).mean(0) for run in runs
    ]
    assert_mean(shares, limits_s / 2)


def test_sampled_bursts_start_at_the_same_times_on_any_waveform():
    otfs = Timetable(frame=FRAME, end_s=20.0)
    ofdm = replace(otfs, frame=FrameFormat(64, 16, prefix_samples=9, waveform="ofdm"))
    assert list(otfs.burst_times_s()) == list(ofdm.burst_times_s())


@pytest.mark.parametrize(("period_s", "bursts"), [(2.0, 5), (0.01, 5), (0.02, 1), (0.004, 1)])
def test_under_harq_a_slot_follows_each_one_just_after_its_round_trip(period_s, bursts):
    timetable = with_round_trips(end_s=6.0, csit_period_s=period_s, bursts_per_interval=bursts)
    times_s = np.array([slot.time_s for slot in timetable.slots(4)])
    answered_s = (times_s + 9e-3 + 4e-5 * times_s + FRAME.duration_s)[times_s < 5.9]
    waits_s = times_s[np.searchsorted(times_s, answered_s)] - answered_s
    assert waits_s.max() < 0.02 * 9e-3


def test_counted_slots_come_after_their_warm_up():
    roles = "".join(slot.role[0] for slot in with_round_trips(end_s=40.0).slots(4))
    assert not any(f"s{'w' * fewer}c" in roles for fewer in range(4))
    assert roles.count("c") == 100 < roles.count("s") / 20
