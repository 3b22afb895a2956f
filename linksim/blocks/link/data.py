"""Users' data: sources, source coding, and a sink that writes a file."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import BinaryIO

import numpy as np

from linksim.errors import InputError
from linksim.mac.packets import MAX_PACKET_DATA_BYTES, Chunk, Unpacker, pack
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output

PIECE_BYTES = 512


class RandomSource(Block):
    """A source of random bytes without end, as consecutive `Chunk`s on `data_out`.

    Args:
        rng: The generator that draws them, such as one from `named_rng`.
        piece_bytes: The size of each chunk, from 1 to 65535.
    """

    data_out = Output(Chunk)

    def __init__(self, rng: np.random.Generator, piece_bytes: int = PIECE_BYTES) -> None:
        self._rng, self._piece_bytes = rng, _checked_size(piece_bytes)

    def work(self) -> Iterator[Chunk]:
        for offset in count(0, self._piece_bytes):
            yield Chunk(offset, self._rng.bytes(self._piece_bytes))


class FileSource(Block):
    """A source of a file's bytes, as consecutive `Chunk`s on `data_out`, read as they are needed.

    Args:
        path: The file, which must exist.
        piece_bytes: The size of each chunk, from 1 to 65535. The last may be shorter.
    """

    data_out = Output(Chunk)

    def __init__(self, path: str | Path, piece_bytes: int = PIECE_BYTES) -> None:
        self._path, self._piece_bytes = Path(path), _checked_size(piece_bytes)
        if not self._path.is_file():
            raise InputError(f"{path}: no such file to send. Check the path.")

    def work(self) -> Iterator[Chunk]:
        with self._path.open("rb") as file:
            while data := file.read(self._piece_bytes):
                yield Chunk(file.tell() - len(data), data)


class FileSink(Block):
    """Write each `Chunk` from `data_in` at its offset in a new file.

    Chunks that were lost in between read as zeros.

    Args:
        path: The file.
        overwrite: Replace it if it exists. Otherwise that raises `InputError`.

    Attributes:
        received_bytes: How many bytes have been written so far.
    """

    data_in = Input(Chunk)

    def __init__(self, path: str | Path, *, overwrite: bool = False) -> None:
        self._path, self._mode = Path(path), "wb" if overwrite else "xb"
        if self._path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        self.received_bytes = 0

    async def run(self) -> None:
        file: BinaryIO
        with self._path.open(self._mode) as file:  # type: ignore[assignment]
            while True:
                piece = await self.data_in.get()
                file.seek(piece.offset)
                self.received_bytes += file.write(piece.data)


class SourceEncoder(Block):
    """Compress each `Chunk` from `data_in`, without loss, into a packet that decodes on its own.

    A chunk holds at most 65535 bytes. Its packet, `bytes` on `packets_out`, is deflated where that
    is shorter, and adds 19 bytes of header and CRCs. `SourceDecoder` undoes it.
    """

    data_in = Input(Chunk)
    packets_out = Output(bytes)

    def work(self, piece: Chunk) -> bytes:
        _checked_size(len(piece.data) or 1)
        return pack(piece)


class SourceDecoder(Block):
    """Undo `SourceEncoder`: give back the `Chunk` in every packet that arrived whole.

    `packets_in` takes chunks of the packets' byte stream, with any gaps, as `Combiner` gives them.
    Each chunk on `data_out` has its offset in the source. Damaged packets are dropped.
    """

    packets_in = Input(Chunk)
    data_out = Output(Chunk)

    async def run(self) -> None:
        unpacker = Unpacker()
        while True:
            for piece in unpacker.feed(await self.packets_in.get()):
                await self.data_out.put(piece)


def _checked_size(piece_bytes: int) -> int:
    if not 1 <= piece_bytes <= MAX_PACKET_DATA_BYTES:
        raise InputError(f"A piece holds 1 to {MAX_PACKET_DATA_BYTES} bytes, not {piece_bytes}.")
    return piece_bytes
