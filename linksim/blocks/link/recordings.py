"""Waveforms to SigMF recordings and back, for GNU Radio and other programs."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError, require_within
from linksim.formats.sigmf import (
    SAMPLE,
    Burst,
    MetadataWriter,
    read_cf32_document,
    read_metadata,
)
from linksim.mac.bursts import ReceivedWaveform, Waveform
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output

_META, _DATA = ".sigmf-meta", ".sigmf-data"


class SigmfSink(Block):
    """Record the bursts on `samples_in` as a SigMF recording of complex float32 samples.

    It takes `Waveform`s, with a channel for each antenna, or `ReceivedWaveform`s. It writes the
    samples as bursts come, and the metadata when the run ends or fails.

    Args:
        path: The recording's name, with or without .sigmf-meta or .sigmf-data.
        carrier_hz: The carrier frequency to state in the metadata, if any.
        overwrite: Replace the files if they exist. Otherwise that raises `InputError`.

    Attributes:
        meta_path: The .sigmf-meta file.
        data_path: The .sigmf-data file.
    """

    samples_in = Input(object)

    def __init__(
        self, path: str | Path, carrier_hz: float | None = None, *, overwrite: bool = False
    ) -> None:
        self.meta_path, self.data_path = _pair_of(path)
        self._carrier_hz, self._overwrite = carrier_hz, overwrite
        if carrier_hz is not None:
            require_within("carrier_hz", carrier_hz, 0, 1e12)
        self._require_free()
        self._metadata: MetadataWriter | None = None
        self._checksum, self._size_bytes = hashlib.sha512(), 0

    async def run(self) -> None:
        self._require_free()
        self.meta_path.parent.mkdir(parents=True, exist_ok=True)
        self.meta_path.unlink(missing_ok=True)  # it must never describe the new samples
        with self.data_path.open("wb" if self._overwrite else "xb") as file:
            self._metadata = MetadataWriter(self.meta_path, self._carrier_hz)
            while True:
                burst, data = _taken_apart(await self.samples_in.get())
                file.write(data)
                file.flush()
                self._metadata.add(burst)
                self._checksum.update(data)
                self._size_bytes += len(data)

    def close(self) -> None:
        """Write the metadata of the bursts that were recorded whole. Called when the run ends."""
        metadata, self._metadata = self._metadata, None
        if metadata is not None:
            with self.data_path.open("r+b") as file:
                file.truncate(self._size_bytes)  # a burst that failed half-way
            metadata.write(self._checksum.hexdigest())

    def _require_free(self) -> None:
        for path in (self.meta_path, self.data_path):
            if path.exists() and not self._overwrite:
                raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")


class SigmfSource(Block):
    """Replay a `SigmfSink`'s recording on `samples_out`, each burst at its simulated time.

    The items are `Waveform`s or `ReceivedWaveform`s, whichever were recorded.

    Args:
        path: The recording's name, with or without .sigmf-meta or .sigmf-data.
        samples_path: A raw cf32 file, such as GNU Radio's File Sink writes, whose samples replace
            the recording's. It must hold as many, in the same order. Without it, the recording's
            own are checked against its checksum.
    """

    def __init__(self, path: str | Path, samples_path: str | Path | None = None) -> None:
        meta_path, own_path = _pair_of(path)
        self._bursts, sha512 = read_metadata(meta_path)
        self._path = own_path if samples_path is None else Path(samples_path)
        self._require_length()
        if samples_path is None and sha512 is not None:
            self._require_checksum(sha512)
        if self._path.suffix == _DATA and self._path.with_suffix(_META).exists():
            read_cf32_document(self._path.with_suffix(_META))
        self.samples_out: Output[Any] = Output(
            ReceivedWaveform if self._bursts[0].arrival else Waveform
        )

    async def run(self) -> None:
        with self._path.open("rb") as file:
            for index, burst in enumerate(self._bursts):
                await self.wait_until(burst.allocation.time_s)
                samples = np.frombuffer(file.read(burst.size_bytes), SAMPLE)
                if samples.nbytes != burst.size_bytes or not np.isfinite(samples).all():
                    raise InputError(
                        f"{self._path}: burst {index} is cut short, or holds NaN or infinity. "
                        "Check the program that wrote it."
                    )
                await self.samples_out.put(_rebuilt(burst, samples), delay_s=burst.propagation_s)

    def _require_length(self) -> None:
        if not self._path.is_file():
            raise InputError(f"{self._path}: no such file of samples. Check the path.")
        found, expected = self._path.stat().st_size, sum(b.size_bytes for b in self._bursts)
        if found != expected:
            raise InputError(
                f"{self._path} holds {found / SAMPLE.itemsize:.15g} samples of complex float32, "
                f"but the recording has {expected // SAMPLE.itemsize}, counting every channel. "
                "Write the same type and number: no repeat, resampling or added delay."
            )

    def _require_checksum(self, sha512: str) -> None:
        with self._path.open("rb") as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != str(sha512).lower():
                raise InputError(
                    f"{self._path} does not match the recording's checksum. If the samples were "
                    "changed on purpose, give the file as samples_path."
                )


def _pair_of(path: str | Path) -> tuple[Path, Path]:
    """The metadata's and the samples' files, from either or from the name that they share."""
    stem = str(Path(path)).removesuffix(_META).removesuffix(_DATA)
    return Path(stem + _META), Path(stem + _DATA)


def _taken_apart(wave: object) -> tuple[Burst, bytes]:
    if isinstance(wave, Waveform):
        burst, samples = Burst(wave.allocation, None), wave.samples.swapaxes(1, 2)
    elif isinstance(wave, ReceivedWaveform):
        burst, samples = Burst(wave.allocation, wave.arrival), wave.samples[..., None]
    else:
        raise InputError(
            f"A recording takes Waveform or ReceivedWaveform, not {type(wave).__name__}. "
            "Connect it after a modulator or a channel."
        )
    if samples.shape != burst.shape:
        raise InputError(
            f"The burst has (frames, samples, channels) of {samples.shape}, but its allocation "
            f"says {burst.shape}. Keep the shape in the blocks before the recording."
        )
    return burst, samples.astype(SAMPLE).tobytes()


def _rebuilt(burst: Burst, flat: Any) -> Waveform | ReceivedWaveform:
    samples = flat.reshape(burst.shape).swapaxes(1, 2).astype(complex, order="C")
    if burst.arrival:
        return ReceivedWaveform(burst.allocation, burst.arrival, samples[:, 0])
    return Waveform(burst.allocation, samples)
