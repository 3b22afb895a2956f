"""The chain with HARQ and soft rounds, on channels that a test dictates."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binomtest

import linksim as ls
from linksim import Chunk, FrameFormat, Harq, Mcs, Paths
from linksim.mac.allocation import PayloadSegment
from linksim.mac.bursts import ReceivedChannel
from linksim.mac.timetable import Timetable
from linksim.phy.sic import DecodedStream
from tests.support import flat_paths, make_allocation, make_design, make_report, through

FRAME = FrameFormat(32, 16)
ONE_WAY_S, FEEDBACK_S = 0.002, 0.005
ROUND_TRIP_S = FRAME.duration_s + 2 * ONE_WAY_S + FEEDBACK_S
AT_ONCE_S = FRAME.duration_s + ONE_WAY_S
ALONE, SPLIT = [0, 1], [0.9, 0.1, 0]
QAM16 = Mcs("16qam", 0.5)


def at(snr_db):
    return flat_paths(10 ** (snr_db / 20))


def run(paths_at, powers, harq, *, bursts=30, gap_s=0.1, mcs=QAM16, told=None, data=None, **rx):
    """`paths_at(user, burst)` is the truth. The transmitter is `told` the channel, or burst 0's."""
    users = len(powers) - 1
    end_s = bursts * gap_s
    timetable = Timetable(frame=FRAME, end_s=end_s, csit_period_s=end_s, bursts_per_interval=bursts)
    fading = SimpleNamespace(
        frame=FRAME,
        users=users,
        seed=0,
        paths=lambda user, time_s: paths_at(user, int(time_s / gap_s)),
        look=lambda user, time_s: SimpleNamespace(delay_s=ONE_WAY_S),
    )
    report = make_report(0.0, *[told or paths_at(user, 0) for user in range(users)])
    design = make_design(FRAME, np.sqrt(powers)[:, None])
    update = ls.DesignUpdate(report, design, np.full(users, 1 / users))

    graph, adapter = ls.Flowgraph(), ls.LinkAdapter(timetable, mcs, harq=harq)
    splitter, modulator = ls.RateSplitter(users), ls.OtfsModulator()
    graph.connect(ls.MessageSource([(0, update)]).message_out, adapter.design_in)
    graph.connect(adapter, splitter.allocation_in)
    graph.chain(splitter, ls.ChannelEncoder(), ls.Mapper(), ls.Arranger(), ls.Precoder(), modulator)
    results = []
    for user in range(users):
        sent = np.random.default_rng(user).bytes(data or 600 * bursts)
        receiver = ls.SicReceiver(feedback_delay_s=FEEDBACK_S, **rx)
        decoded, pieces = ls.VectorSink(), ls.VectorSink()
        graph.connect(ls.VectorSource([sent]), splitter.packets_in[user])
        graph.chain(modulator, ls.FadingChannel(fading, user), ls.OtfsDemodulator(), receiver)
        graph.connect(receiver, decoded)
        graph.chain(receiver, ls.Combiner(), pieces)
        graph.connect(receiver.acknowledgement_out, adapter.acknowledgement_in)
        results.append(SimpleNamespace(sent=sent, bursts=decoded.items, pieces=pieces.items))
    graph.run()
    for result in results:
        assert all(piece.data == result.sent[piece.offset : piece.end] for piece in result.pieces)
        result.bytes = sum(len(piece.data) for piece in result.pieces)
    return results


def test_repairs_deliver_blocks_sent_above_capacity_and_take_their_air_time():
    snr_db, capacity = 3.0, np.log2(1 + 10**0.3)
    assert QAM16.efficiency > capacity
    assert run(lambda *_: at(snr_db), ALONE, None)[0].bytes == 0
    [user] = run(lambda *_: at(snr_db), ALONE, Harq(), bursts=60)
    assert all(burst.streams[0].crc_passed for burst in user.bursts[:-4])
    assert 0.7 * capacity < 8 * user.bytes / (60 * FRAME.bins) < 0.9 * capacity


def test_only_the_user_who_missed_the_common_block_waits_for_its_repair():
    mcs = Mcs("qpsk", 0.8)

    def paths_at(user, burst):
        return at(4.0 if (user, burst) == (1, 3) else 25.0)

    private, common_only = run(paths_at, SPLIT, Harq(), bursts=8, mcs=mcs)
    assert [b.streams[0].transmissions for b in common_only.bursts] == [1, 1, 1, 2, 1, 1, 1, 1]
    assert all(s.crc_passed and s.transmissions == 1 for b in private.bursts for s in b.streams)
    assert [b.latency_s for b in private.bursts] == pytest.approx([AT_ONCE_S] * 8)
    assert common_only.bursts[3].latency_s == pytest.approx(AT_ONCE_S + 0.1)  # the next burst


def test_a_private_block_behind_a_failed_common_one_passes_with_no_repair_of_its_own():
    # The common stream has 3.6 dB, short of the code's 5.8; the private one 20 dB once it is gone.
    [user] = run(lambda *_: at(25.0), [0.7, 0.3], Harq(), bursts=12)
    for common, private in (burst.streams for burst in user.bursts[:6]):
        assert (common.crc_passed, private.crc_passed, private.held_up) == (True, True, False)
        assert (common.transmissions > 1, private.transmissions) == (True, 1)
    [without] = run(lambda *_: at(25.0), [0.7, 0.3], None, bursts=3)
    assert all(b.streams[1].held_up and not b.streams[1].crc_passed for b in without.bursts)


def test_a_repair_leaves_in_the_first_burst_after_the_round_trip():
    gap_s = ROUND_TRIP_S / 20.5
    [user] = run(lambda _, burst: at(20 if burst else 4), ALONE, Harq(), bursts=50, gap_s=gap_s)
    assert [index for index, b in enumerate(user.bursts) if b.allocation.repairs] == [21]
    assert user.bursts[0].latency_s == pytest.approx(21 * gap_s + AT_ONCE_S)
    assert user.bursts[20].latency_s == pytest.approx(gap_s + AT_ONCE_S)  # it waited its turn
    own_s = [user.bursts[index].decoding_latency_s for index in (0, 20)]
    assert own_s == pytest.approx([21 * gap_s + AT_ONCE_S, AT_ONCE_S])
    assert all(burst.allocation.parts for burst in user.bursts)


def test_too_few_processes_leave_the_rest_of_the_round_trip_idle():
    harq, gap_s = Harq(processes=4), ROUND_TRIP_S / 9.5
    [user] = run(lambda *_: at(20), ALONE, harq, bursts=30, gap_s=gap_s)
    assert [bool(b.allocation.parts) for b in user.bursts] == ([True] * 4 + [False] * 6) * 3


@pytest.mark.parametrize("transmissions", [1, 2])
def test_bytes_that_are_lost_in_fades_arrive_in_the_end_and_in_order(transmissions):
    def paths_at(user, burst):
        return at(-20 if (burst + 3 * user) % 9 < 3 else 25)

    for resend in (False, True):
        harq = Harq(transmissions, resend_lost=resend)
        users = run(paths_at, SPLIT, harq, bursts=200, told=at(25), data=1500)
        for user in users:
            assert (b"".join(piece.data for piece in user.pieces) == user.sent) == resend
        assert len(users[0].bursts) < 100  # the transmitter stops when all is settled


def test_the_combiner_passes_each_byte_once():
    def burst(offset, data):
        parts = (PayloadSegment(0, 1, 0, len(data), offset),)
        allocation = make_allocation(FRAME, make_design(FRAME, [[0], [1]]), parts=parts)
        stream = DecodedStream(1, None, None, np.unpackbits(np.frombuffer(data, np.uint8)), True)
        return ls.Decoded(allocation, ReceivedChannel(0, None, 0.0), None, (stream,))

    pieces = through([burst(0, b"abc"), burst(1, b"bc"), burst(2, b"cde")], ls.Combiner()).items
    assert pieces == [Chunk(0, b"abc"), Chunk(3, b"de")]


def test_soft_rounds_decode_blocks_that_a_linear_equaliser_loses():
    gains, delays, dopplers = np.array([[1, 0.8j, -0.6], [0.2, 5.4, 11.7], [0.3, -2.6, 4.2]])
    echoes = Paths(1.75 * gains, np.ones((3, 1), complex), delays.real, dopplers.real)
    linear, soft = (
        np.array([b.streams[0].crc_passed for b in user.bursts])
        for rounds in (0, 6)
        for user in run(
            lambda *_: echoes, ALONE, None, bursts=90, mcs=Mcs("qpsk", 0.8), soft_rounds=rounds
        )
    )
    assert not (linear & ~soft).any()
    assert binomtest(int((soft & ~linear).sum()), int((soft ^ linear).sum())).pvalue < 1e-4


def test_harq_needs_parity_and_the_layered_decoder():
    with pytest.raises(ls.InputError, match="no parity"):
        run(lambda *_: at(0), ALONE, Harq(), mcs=Mcs("qpsk", None))
    with pytest.raises(ls.BlockError, match="need the decoder 'layered'"):
        run(lambda *_: at(0), ALONE, None, decoder="sionna", soft_rounds=1)
