import numpy as np

from linksim import (
    Chunk,
    Combiner,
    Decoded,
    Flowgraph,
    FrameFormat,
    RateSplitter,
    VectorSink,
    VectorSource,
)
from linksim.mac.bursts import ReceivedChannel
from linksim.phy.sic import DecodedStream
from tests.support import make_allocation, make_design, through

FRAME = FrameFormat(64, 16)  # each block carries 125 bytes


def split(datas, bursts):
    allocation = make_allocation(FRAME, make_design(FRAME, np.ones((3, 1))), shares=[0.2, 0.8])
    graph, splitter, sink = Flowgraph(), RateSplitter(2), VectorSink()
    graph.connect(VectorSource([allocation] * bursts), splitter.allocation_in)
    for data, port in zip(datas, splitter.packets_in, strict=True):
        graph.connect(VectorSource([data[:7], data[7:]]), port)
    graph.connect(splitter, sink)
    graph.run()
    return sink.items


def blocks_of(payloads):
    return [np.packbits(payloads.bits[stream]).tobytes() for stream in range(3)]


def test_each_user_fills_its_share_of_the_common_stream_and_its_private_one(rng):
    one, two = rng.bytes(999), rng.bytes(999)
    first, second = split([one, two], bursts=2)
    assert blocks_of(first) == [one[:25] + two[:100], one[25:150], two[100:225]]
    assert blocks_of(second) == [one[150:175] + two[225:325], one[175:300], two[325:450]]


def test_a_user_who_runs_out_leaves_padding_and_the_splitter_ends_with_the_last(rng):
    one, two = rng.bytes(10), rng.bytes(230)
    first, second = split([one, two], bursts=9)
    assert blocks_of(first) == [one + bytes(15) + two[:100], bytes(125), two[100:225]]
    assert [(part.user, part.length) for part in second.allocation.parts] == [(1, 5)]


def test_the_combiner_returns_only_its_users_bytes_from_blocks_that_passed(rng):
    one, two = rng.bytes(999), rng.bytes(999)
    bursts = [
        Decoded(
            sent.allocation,
            ReceivedChannel(1, None, 0.0),
            None,
            tuple(DecodedStream(s, None, None, sent.bits[s], s != lost) for s in (0, 2)),
        )
        for sent, lost in zip(split([one, two], bursts=3), [None, 0, 2], strict=True)
    ]
    spans = [(0, 100), (100, 225), (325, 450), (450, 550)]
    assert through(bursts, Combiner()).items == [Chunk(a, two[a:b]) for a, b in spans]
