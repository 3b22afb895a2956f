from hypothesis import given
from hypothesis import strategies as st

from linksim import Chunk
from linksim.mac.packets import MARKER, Unpacker, pack

contents = st.binary(min_size=1, max_size=60) | st.sampled_from([MARKER * 9, b"a" * 500])


@given(st.lists(contents, min_size=1, max_size=8), st.integers(1, 90), st.sets(st.integers(0, 30)))
def test_exactly_the_packets_that_arrive_whole_are_decoded(datas, size, lost):
    pieces = [Chunk(1000 * index, data) for index, data in enumerate(datas)]
    stream, whole = b"", []
    for piece in pieces:
        start, stream = len(stream), stream + pack(piece)
        if lost.isdisjoint(range(start // size, (len(stream) - 1) // size + 1)):
            whole.append(piece)
    unpacker, found = Unpacker(), []
    for start in range(0, len(stream), size):
        if start // size not in lost:
            found += unpacker.feed(Chunk(start, stream[start : start + size]))
    assert found == whole


def test_damage_anywhere_loses_that_packet_alone():
    first, second = Chunk(0, b"hello " * 20), Chunk(120, b"world")
    for place in range(len(pack(first))):
        stream = bytearray(pack(first) + pack(second))
        stream[place] ^= 0x10
        assert list(Unpacker().feed(Chunk(0, bytes(stream)))) == [second]


def test_text_shrinks_and_noise_grows_only_by_the_header(rng):
    assert len(pack(Chunk(0, b"to be or not " * 40))) < 60
    assert len(pack(Chunk(0, rng.bytes(512)))) == 512 + 19
