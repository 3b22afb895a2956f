"""Waveforms to SigMF recordings and back, for GNU Radio and other programs."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim.errors import InputError, LinksimWarning, require_within
from linksim.formats.sigmf import SAMPLE, Burst, MetadataWriter, read_bursts
from linksim.formats.sigmf_files import Recording, Stored, is_described, open_recording, pair_of
from linksim.formats.sigmf_levels import level_notices
from linksim.formats.sigmf_samples import CF32
from linksim.mac.bursts import ReceivedWaveform, Waveform
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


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
        self.meta_path, self.data_path = pair_of(path)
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
        path: The recording's name, with or without .sigmf-meta or .sigmf-data, or its archive.
        samples_path: Samples that replace the recording's: any SigMF recording of complex samples,
            or a raw cf32 file, such as GNU Radio's File Sink writes. It must hold as many, in the
            same order. Without it, the recording's own are checked against its checksum.
        full_scale: The amplitude that a sample of 1, the limit of an integer type, stands for.
            Integer samples without it are replayed within ±1, with a `LinksimWarning`.
    """

    def __init__(
        self,
        path: str | Path,
        samples_path: str | Path | None = None,
        *,
        full_scale: float | None = None,
    ) -> None:
        if full_scale is not None:
            require_within("full_scale", full_scale, 1e-30, 1e30)
        recording = open_recording(path)
        self._bursts, self._full_scale = read_bursts(recording), full_scale
        self._count = sum(burst.value_count for burst in self._bursts)
        self._data, self._type = recording.data, recording.sample_type
        if samples_path is not None and is_described(Path(samples_path)):
            other = open_recording(samples_path)
            self._data, self._type = other.data, other.sample_type
        elif samples_path is not None:
            self._data, self._type = Stored(Path(samples_path)), CF32
        self._require_length()
        if samples_path is None and (sha512 := recording.document["global"].get("core:sha512")):
            self._require_checksum(sha512)
        if self._type.is_integer:
            self._warn_of_levels(recording)
        self.samples_out: Output[Any] = Output(
            ReceivedWaveform if self._bursts[0].arrival else Waveform
        )

    async def run(self) -> None:
        with self._data.open() as file:
            for index, burst in enumerate(self._bursts):
                await self.wait_until(burst.allocation.time_s)
                raw = file.read(size_bytes := burst.value_count * self._type.size_bytes)
                samples = self._type.samples(raw) if len(raw) == size_bytes else None
                if samples is None or not np.isfinite(samples).all():
                    raise InputError(
                        f"{self._data}: burst {index} is cut short, or holds NaN or infinity. "
                        "Check the program that wrote it."
                    )
                wave = _rebuilt(burst, samples * (self._full_scale or 1))
                await self.samples_out.put(wave, delay_s=burst.propagation_s)

    def _require_length(self) -> None:
        if not self._data.path.is_file():
            raise InputError(f"{self._data}: no such file of samples. Check the path.")
        found = self._data.size_bytes / self._type.size_bytes
        if found == self._count:
            return
        if kind := self._data.format_name():
            raise InputError(
                f"{self._data}: this is {kind}, not bare samples. Write those as complex float32, "
                "as with NumPy's astype('<c8').tofile, and give that file as samples_path."
            )
        raise InputError(
            f"{self._data} holds {found:.15g} samples if its datatype is {self._type.name}, but "
            f"the recording has {self._count}, counting every channel. Write the same number: no "
            "header, repeat, resampling or added delay. For another datatype, end the file's name "
            "in .sigmf-data, and state core:datatype in a .sigmf-meta file beside it."
        )

    def _require_checksum(self, sha512: object) -> None:
        checksum = hashlib.sha512()
        with self._data.open() as file:
            while chunk := file.read(2**20):
                checksum.update(chunk)
        if checksum.hexdigest() != str(sha512).lower():
            raise InputError(
                f"{self._data} does not match the recording's checksum. If the samples were "
                "changed on purpose, give the file as samples_path."
            )

    def _warn_of_levels(self, recording: Recording) -> None:
        own, own_type = recording.data, recording.sample_type
        is_whole = own.path.is_file() and own.size_bytes == self._count * own_type.size_bytes
        original = (own, own_type) if is_whole and not own_type.is_integer else None
        is_received = self._bursts[0].arrival is not None
        for notice in level_notices(
            self._data, self._type, self._full_scale, original, is_received=is_received
        ):
            warnings.warn(notice, LinksimWarning, stacklevel=3)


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
