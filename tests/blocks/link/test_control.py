from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from linksim import (
    Acknowledgement,
    Allocation,
    Block,
    DesignUpdate,
    Flowgraph,
    FrameFormat,
    Input,
    LinkAdapter,
    MessageSink,
    MessageSource,
    Optimizer,
    SolverError,
    VectorSink,
    optimize,
)
from linksim.mac.timetable import Timetable
from tests.support import flat_paths, make_design, make_report

FRAME = FrameFormat(64, 16)
TIMETABLE = Timetable(frame=FRAME, end_s=10.0, csit_period_s=10.0, bursts_per_interval=10)
DUE_S = list(TIMETABLE.burst_times_s())


def design_for(reports, scheme="sdma"):
    graph, optimizer, sink = Flowgraph(), Optimizer(FRAME, scheme, latency_s=0.25), MessageSink()
    source = MessageSource((report.time_s, report) for report in reports)
    graph.connect(source.message_out, optimizer.report_in)
    graph.connect(optimizer.design_out, sink.message_in)
    graph.run()
    return sink


def test_the_optimizer_matches_the_reported_channel_after_its_latency():
    sink = design_for([make_report(1.0, flat_paths(3, 4j))])
    precoder = sink.messages[0].design.precoders[1]
    assert abs(3 * precoder[0] + 4j * precoder[1]) == pytest.approx(5, rel=1e-6)
    assert sink.times_s == [1.25]


def test_users_below_the_mask_get_nothing_even_if_they_had_everything():
    report = make_report(0.0, flat_paths(9, 0), flat_paths(0, 9))
    reports = [replace(report, time_s=t, served=s) for t, s in enumerate([(0,), (1,), ()])]
    first, second, last = design_for(reports).messages
    np.testing.assert_allclose(first.design.powers, [0, 1, 0], atol=1e-9)
    np.testing.assert_allclose(second.design.powers, [0, 0, 1], atol=1e-9)
    assert (second.common_shares.tolist(), last.design) == ([0, 1], None)


def test_a_solver_failure_keeps_the_last_good_design_which_is_the_warm_start(monkeypatch):
    warm_starts = []

    def flaky(*arguments, warm_start, **options):
        warm_starts.append(warm_start)
        if len(warm_starts) % 2:
            raise SolverError("stuck")
        return optimize(*arguments, warm_start=warm_start, **options)

    monkeypatch.setattr("linksim.precoding.scheduling.interval_design.optimize", flaky)
    updates = design_for([make_report(t, flat_paths(3, 1j**t)) for t in range(4)]).messages
    assert [update.failure for update in updates] == ["stuck", None, "stuck", None]
    assert updates[0].design is None
    assert updates[2].design is updates[1].design
    assert updates[3].design is not updates[1].design
    np.testing.assert_array_equal(warm_starts[3].precoders, updates[1].design.precoders)


def update_of(time_s, *gains, precoders=((0,), (1,)), scheme="sdma"):
    report = make_report(time_s, *map(flat_paths, gains))
    return DesignUpdate(report, make_design(FRAME, precoders, scheme), np.zeros(len(gains)))


def allocate(updates, acknowledgements=(), sink=None):
    graph, adapter, sink = Flowgraph(), LinkAdapter(TIMETABLE), sink or VectorSink()
    graph.connect(MessageSource(updates).message_out, adapter.design_in)
    if acknowledgements:
        graph.connect(MessageSource(acknowledgements).message_out, adapter.acknowledgement_in)
    graph.connect(adapter, sink, capacity=1)
    graph.run()
    return sink.items


def test_each_burst_goes_under_the_newest_design_that_has_arrived():
    weak, strong, overtaken = update_of(1, 2), update_of(3, 10), update_of(2, 5)
    bursts = allocate([(2, weak), (6, strong), (8, overtaken)])
    assert [burst.time_s for burst in bursts] == DUE_S[2:]
    assert [burst.update for burst in bursts] == [weak] * 4 + [strong] * 4
    assert bursts[0].mcs[1].efficiency < np.log2(1 + 4) < bursts[-1].mcs[1].efficiency


def test_lost_blocks_lower_the_mcs_once_their_acknowledgements_arrive():
    bursts = allocate([(0, update_of(0, 10))], [(5, Acknowledgement(0, 1, False, 0.05))])
    steps = [b.mcs[1].efficiency - a.mcs[1].efficiency for a, b in pairwise(bursts)]
    assert np.sign(steps).tolist() == [0, 0, 0, 0, -1, 0, 0, 0, 0]


def test_under_oma_users_take_turns_at_full_power_in_their_shares():
    update = update_of(0, 5, 5, precoders=np.sqrt([[0], [0.3], [0.7]]), scheme="oma")
    bursts = allocate([(0, update)])
    assert sorted(tuple(burst.mcs) for burst in bursts) == [(1,)] * 3 + [(2,)] * 7
    np.testing.assert_allclose([burst.design.powers.max() for burst in bursts], 1)


def test_bursts_whose_time_passes_in_a_stalled_chain_are_left_out():
    class Sleeper(Block):
        items_in = Input(Allocation)

        async def run(self):
            self.items = []
            await self.wait_until(7.0)
            while True:
                self.items.append(await self.items_in.get())

    times_s = [burst.time_s for burst in allocate([(0, update_of(0, 5))], sink=Sleeper())]
    assert times_s == DUE_S[:2] + DUE_S[7:]
