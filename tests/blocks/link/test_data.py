import numpy as np
import pytest

from linksim import (
    Chunk,
    FileSink,
    FileSource,
    Flowgraph,
    InputError,
    RandomSource,
    SourceDecoder,
    SourceEncoder,
    VectorSink,
    VectorSource,
)
from linksim.mac.packets import pack
from tests.support import assert_mean, through


def run(*blocks):
    graph = Flowgraph()
    graph.chain(*blocks)
    graph.run()
    return blocks[-1]


def test_the_random_source_sends_fair_bits_for_as_long_as_it_is_read(rng):
    pieces = run(RandomSource(rng, 100), VectorSink(limit=30)).items
    assert [piece.offset for piece in pieces] == list(range(0, 3000, 100))
    assert_mean(np.unpackbits(np.frombuffer(b"".join(p.data for p in pieces), np.uint8)), 0.5)


def test_the_file_source_cuts_a_file_into_pieces(tmp_path):
    (tmp_path / "in").write_bytes(b"abcdefg")
    pieces = run(FileSource(tmp_path / "in", 3), VectorSink()).items
    assert pieces == [Chunk(0, b"abc"), Chunk(3, b"def"), Chunk(6, b"g")]
    with pytest.raises(InputError, match="no such file"):
        FileSource(tmp_path / "absent")
    with pytest.raises(InputError, match="1 to 65535 bytes"):
        FileSource(tmp_path / "in", 0)


def test_the_file_sink_leaves_zeros_for_lost_pieces_and_overwrites_only_if_told(tmp_path):
    sink = run(VectorSource([Chunk(0, b"ab"), Chunk(4, b"ef")]), FileSink(tmp_path / "out"))
    assert ((tmp_path / "out").read_bytes(), sink.received_bytes) == (b"ab\0\0ef", 4)
    with pytest.raises(InputError, match="overwrite=True"):
        FileSink(tmp_path / "out")
    run(VectorSource([Chunk(0, b"x")]), FileSink(tmp_path / "out", overwrite=True))
    assert (tmp_path / "out").read_bytes() == b"x"


def test_the_source_encoder_compresses_each_chunk_into_a_packet_that_decodes_alone():
    chunks = [Chunk(0, b"a" * 400), Chunk(400, b"b")]
    packets = through(chunks, SourceEncoder()).items
    assert len(packets[0]) < 100
    for chunk, packet in zip(chunks, packets, strict=True):
        assert through([Chunk(0, packet)], SourceDecoder()).items == [chunk]


def test_the_source_decoder_goes_on_after_a_loss():
    pieces = [Chunk(10 * index, bytes([index]) * 10) for index in range(3)]
    stream, size = b"".join(map(pack, pieces)), len(pack(pieces[0]))
    arrived = [Chunk(0, stream[: size + 5]), Chunk(size + 9, stream[size + 9 :])]
    assert through(arrived, SourceDecoder()).items == [pieces[0], pieces[2]]
