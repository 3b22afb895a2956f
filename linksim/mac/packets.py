"""Lossless source coding in packets that each decode on their own.

A packet is: marker (2 bytes), offset in the source (6), body length (2), flags (1), a CRC-32 of
those (4), the body, and a CRC-32 of the body (4). The body is DEFLATE where that is shorter.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

MARKER = b"\x1a\xcf"
HEADER_BYTES, CHECK_BYTES = 15, 4
MAX_PACKET_DATA_BYTES = 2**16 - 1
_DEFLATED = 1
_RAW_DEFLATE = -15  # zlib's window size for a stream with no header of its own


@dataclass(frozen=True)
class Chunk:
    """A run of bytes, and its place in the byte stream that it belongs to.

    Attributes:
        offset: The position of its first byte in that stream, from 0.
        data: The bytes.

    >>> Chunk(10, b"abc").end
    13
    """

    offset: int
    data: bytes

    @property
    def end(self) -> int:
        """The offset just after its last byte."""
        return self.offset + len(self.data)


def pack(piece: Chunk) -> bytes:
    deflated = zlib.compress(piece.data, wbits=_RAW_DEFLATE)
    body, flags = (deflated, _DEFLATED) if len(deflated) < len(piece.data) else (piece.data, 0)
    header = MARKER + piece.offset.to_bytes(6) + len(body).to_bytes(2) + bytes([flags])
    return _checked(header) + _checked(body)


class Unpacker:
    """Finds the whole packets in a stream of bytes with gaps in it."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._expected_offset = 0

    def feed(self, piece: Chunk) -> Iterator[Chunk]:
        """The source pieces that this part of the packet stream completes."""
        if piece.offset != self._expected_offset:
            self._held.clear()
        self._expected_offset = piece.end
        held = self._held
        held += piece.data
        while (start := held.find(MARKER)) >= 0:
            del held[:start]
            if len(held) < HEADER_BYTES:
                return
            if not _is_intact(held[:HEADER_BYTES]):
                del held[:1]
                continue
            end = HEADER_BYTES + int.from_bytes(held[8:10]) + CHECK_BYTES
            if len(held) < end:
                return
            packet = bytes(held[:end])
            del held[:end]
            if _is_intact(packet[HEADER_BYTES:]):
                body = packet[HEADER_BYTES:-CHECK_BYTES]
                data = zlib.decompress(body, _RAW_DEFLATE) if packet[10] & _DEFLATED else body
                yield Chunk(int.from_bytes(packet[2:8]), data)
        del held[:-1]  # the last byte may be half a marker


def _checked(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(CHECK_BYTES)


def _is_intact(checked: bytes | bytearray) -> bool:
    return _checked(bytes(checked[:-CHECK_BYTES])) == checked
