"""The objective holds for what is delivered."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    Acknowledgement,
    Block,
    DesignUpdate,
    Flowgraph,
    FrameFormat,
    Harq,
    Input,
    LinkAdapter,
    Mcs,
    MessageOutput,
    MessageSource,
    Objective,
    Plan,
    Schedule,
    Timetable,
    Turn,
    run_pass,
)
from tests.support import flat_paths, make_design, make_report, short_scenario

FRAME, ROUND_TRIP_S = FrameFormat(16, 16), 0.005
FIXED = Mcs("qpsk", 0.5)


class Receivers(Block):
    """Each user fails every so-manieth attempt, whatever was sent."""

    allocation_in = Input(object)
    acknowledgement_out = MessageOutput(Acknowledgement)

    def __init__(self, fail_every):
        self.fail_every, self.attempts = fail_every, Counter()
        self.sent, self.delivered_bits = [], Counter()

    def work(self, allocation):
        self.sent.append(allocation)
        blocks = [(allocation.time_s, stream) for stream in allocation.codes]
        for sent_s, stream in blocks:
            self.attempts[user := stream - 1] += 1
            passed = bool(self.attempts[user] % self.fail_every[user])
            self.delivered_bits[user] += passed * allocation.codes[stream].payload_bits
            self.answer(stream, passed, sent_s)
        for repair in allocation.repairs:
            self.answer(repair.block[1], True, repair.block[0])

    def answer(self, stream, passed, sent_s):
        ack = Acknowledgement(stream - 1, stream, passed, None, sent_s, supported_bits=200.0)
        self.acknowledgement_out.post(ack, delay_s=ROUND_TRIP_S)


def taking_turns(time_s, time_shares, objective=None):
    users = len(time_shares)
    report = replace(make_report(time_s, *[flat_paths(10)] * users), round_trip_s=ROUND_TRIP_S)
    turns = []
    for user, share in enumerate(time_shares):
        design = make_design(FRAME, np.eye(users + 1)[user + 1, :, None], "sdma")
        plan = Plan("sdma", [[user + 1] * (other == user) for other in range(users)])
        turns.append(Turn(replace(design, plan=plan), share, plan.owners.astype(float)))
    schedule = Schedule(tuple(turns), objective, window_s=10)
    return DesignUpdate(report, turns[0].design, np.zeros(users), schedule=schedule)


def received(updates, fail_every, harq=None, **timing):
    timing = {"end_s": 100, "bursts_per_interval": 10} | timing
    timetable = Timetable(frame=FRAME, round_trip_s=lambda _: ROUND_TRIP_S, **timing)
    graph, adapter = Flowgraph(), LinkAdapter(timetable, FIXED, harq=harq)
    source = MessageSource([(update.report.time_s, update) for update in updates])
    graph.connect(source.message_out, adapter.design_in)
    graph.connect(adapter, receivers := Receivers(fail_every))
    graph.connect(receivers.acknowledgement_out, adapter.acknowledgement_in)
    graph.run()
    return receivers


def served(allocation):
    [stream] = allocation.mcs
    return stream - 1


def test_fixed_time_shares_are_kept_to_within_a_burst_at_all_times():
    shares = np.array([0.6, 0.33, 0.07])
    users = [served(a) for a in received([taking_turns(0, shares)], [9, 9, 9]).sent]
    counts = np.eye(3)[users].cumsum(axis=0)
    assert np.abs(counts - np.outer(range(1, len(users) + 1), shares)).max() < 1


def test_max_min_makes_good_the_losses_that_no_forecast_shows():
    bits = received([taking_turns(0, [0.5, 0.5], Objective("maxmin"))], [2, 10**6]).delivered_bits
    assert bits[0] == pytest.approx(bits[1], rel=0.04)


def test_proportional_fairness_shares_the_time_by_weight_whatever_is_lost():
    objective = Objective("proportional_fair", weights=(1, 3))
    attempts = received([taking_turns(0, [0.5, 0.5], objective)], [2, 10**6]).attempts
    assert attempts[0] / attempts.total() == pytest.approx(0.25, abs=0.02)


def test_a_minimum_rate_is_delivered_through_losses_with_little_to_spare():
    objective = Objective(weights=(1, 9), min_rates=(0.3, 0))
    receivers = received([taking_turns(0, [0.3, 0.7], objective)], [3, 10**6])
    assert 0.3 < receivers.delivered_bits[0] / len(receivers.sent) / FRAME.time_bandwidth < 0.345


def test_each_counted_burst_of_a_sampled_pass_carries_its_own_turns_repair():
    """Every first attempt fails, so a real link has one repair in each burst."""
    update = taking_turns(0, [0.25] * 4)
    sent = received([update], [1] * 4, Harq(), start_s=0.0, end_s=20, bursts_per_interval=4).sent
    counted = [a for a in sent if a.is_counted and 0.1 < a.time_s < 19.9]
    assert {served(a) for a in counted} == {0, 1, 2, 3}
    for allocation in counted:
        [repair] = allocation.repairs
        in_a_round_trip = ROUND_TRIP_S / allocation.duration_s
        assert allocation.harq.busy_processes == pytest.approx(2 * in_a_round_trip, rel=0.05)
        assert allocation.time_s - repair.block[0] == pytest.approx(ROUND_TRIP_S, rel=0.03)


def test_back_to_back_a_repair_gets_a_turn_after_its_user_has_lost_its_share():
    updates = [taking_turns(0, [1, 0]), taking_turns(0.02, [0, 1])]
    sent = received(updates, [1, 10**6], Harq(), end_s=0.05, bursts_per_interval=None).sent
    early = {(a.time_s, 1) for a in sent if a.time_s < 0.02}
    assert early <= {repair.block for a in sent for repair in a.repairs}


@pytest.mark.slow
def test_sixteen_users_on_four_antennas_are_all_served_and_several_at_once():
    places = [(33 + 1.3 * (n // 4), -4 + 2.6 * (n % 4)) for n in range(16)]
    users = ", ".join(f"{{latitude_deg={lat}, longitude_deg={lon}}}" for lat, lon in places)
    many = [f"users=[{users}]", "array.antennas=4", "optimizer.objective=maxmin"]
    many += ["timing.start_s=260", "timing.bursts_per_interval=60", "frame.delay_bins=16"]
    scenario = short_scenario(*many, "timing.frames_per_burst=1", "schemes=['sdma', 'oma']")
    sdma, oma = run_pass(scenario).summary()["schemes"].values()
    assert sdma["worst_user_goodput_bit_s_hz"] > 0.6 * sdma["goodput_bit_s_hz"] / 16
    assert sdma["goodput_bit_s_hz"] > 1.2 * oma["goodput_bit_s_hz"]
