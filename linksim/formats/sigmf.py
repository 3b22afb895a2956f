"""The metadata of a SigMF recording of bursts: the core fields, and the `linksim:` extension."""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from linksim.catalogue import UnknownPartError, Unregistered
from linksim.errors import InputError
from linksim.formats.plain_json import from_json, to_json
from linksim.formats.sigmf_files import Recording
from linksim.mac.allocation import Allocation
from linksim.mac.bursts import ReceivedChannel
from linksim.phy.mcs_table import McsTable
from linksim.phy.shaped_points import shaped_names
from linksim.precoding.updates import DesignUpdate

DATATYPE = "cf32_le"
SAMPLE = np.dtype("<c8")
EXTENSION_VERSION = "1.3.0"
_STANDARD_BASE_GRAPHS_SINCE = "1.3.0"
_SIGMF_VERSION = "1.2.0"


@dataclass(frozen=True)
class Burst:
    """All of a waveform but its samples."""

    allocation: Allocation
    arrival: ReceivedChannel | None
    """None if it was recorded as transmitted."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """(frames, samples, channels), in the order of the file."""
        channels = 1 if self.arrival else self.allocation.design.precoders.shape[1]
        return self.allocation.frames, self.allocation.frame.samples, channels

    @property
    def sample_count(self) -> int:
        """On each channel, as SigMF counts."""
        return self.shape[0] * self.shape[1]

    @property
    def value_count(self) -> int:
        """Samples on all channels together."""
        return self.sample_count * self.shape[2]

    @property
    def propagation_s(self) -> float:
        return self.arrival.propagation_s if self.arrival else 0.0

    @property
    def layout(self) -> dict[str, Any]:
        """The global fields, which every burst of a recording must share."""
        return {
            "linksim:kind": "received" if self.arrival else "transmitted",
            "core:num_channels": self.shape[2],
            "core:sample_rate": float(self.allocation.frame.sample_rate_hz),
        }


class MetadataWriter:
    """Gathers a capture and an annotation for each burst, on disk until `write`."""

    def __init__(self, path: Path, carrier_hz: float | None) -> None:
        self._path, self._carrier_hz = path, carrier_hz
        self._spools = {
            section: tempfile.TemporaryFile("w+", encoding="ascii", dir=path.parent)  # noqa: SIM115
            for section in ("captures", "annotations")
        }
        self._layout: dict[str, Any] = {}
        self._update: DesignUpdate | None = None
        self._sample_start = 0

    def add(self, burst: Burst) -> None:
        """Take the whole burst, or raise and take none of it."""
        if self._layout and burst.layout != self._layout:
            raise InputError(
                f"{self._path}: a burst with {burst.layout} cannot follow ones with "
                f"{self._layout}. Give each kind its own recording."
            )
        _require_named_parts(self._path, burst.allocation)
        entries = {"captures": self._capture(burst), "annotations": self._annotation(burst)}
        lines = {section: json.dumps(entry, allow_nan=False) for section, entry in entries.items()}
        for section, line in lines.items():
            self._spools[section].write((",\n" if self._layout else "") + line)
        self._layout, self._update = burst.layout, burst.allocation.update
        self._sample_start += burst.sample_count

    def write(self, sha512: str) -> None:
        """Make the file, once."""
        header = {
            "core:datatype": DATATYPE,
            "core:version": _SIGMF_VERSION,
            "core:recorder": "linksim",
            "core:sha512": sha512,
            "core:extensions": [
                {"name": "linksim", "version": EXTENSION_VERSION, "optional": True}
            ],
            **self._layout,
        }
        with self._path.open("x", encoding="ascii") as file:
            file.write('{"global": ' + json.dumps(header, indent=2))
            for section, spool in self._spools.items():
                with spool:
                    spool.seek(0)
                    file.write(f',\n"{section}": [\n')
                    shutil.copyfileobj(spool, file)
                    file.write("\n]")
            file.write("}\n")

    def _capture(self, burst: Burst) -> dict[str, Any]:
        time_s = burst.allocation.time_s + burst.propagation_s
        capture: dict[str, Any] = {"core:sample_start": self._sample_start}
        if time_s >= 0:
            capture["core:global_index"] = round(time_s * burst.allocation.frame.sample_rate_hz)
        if self._carrier_hz is not None:
            capture["core:frequency"] = float(self._carrier_hz)
        return capture

    def _annotation(self, burst: Burst) -> dict[str, Any]:
        allocation = to_json(burst.allocation, Allocation)
        if burst.allocation.update is self._update:  # it holds a whole CSIT report
            del allocation["update"]
        annotation = {
            "core:sample_start": self._sample_start,
            "core:sample_count": burst.sample_count,
            "core:label": burst.allocation.design.plan.scheme,
            "linksim:allocation": allocation,
        }
        if burst.arrival:
            annotation["linksim:arrival"] = to_json(burst.arrival, ReceivedChannel)
        return annotation


def _require_named_parts(path: Path, allocation: Allocation) -> None:
    coding = (name for mcs in allocation.mcs.values() for name in (mcs.modulation, mcs.code))
    for name in (allocation.frame.waveform, *coding):
        if isinstance(name, Unregistered):
            raise InputError(
                f"{path}: a recording cannot name the {name}, so nobody could decode it. Register "
                "the part, and use that name."
            )


def read_bursts(recording: Recording) -> list[Burst]:
    """The bursts of one of linksim's recordings, of which there is at least one."""
    path, document = str(recording.meta), recording.document
    version = _extension_version(path, document["global"])
    with _blaming_damage(path):
        bursts = _bursts_in(document, version)
    if not bursts:
        raise InputError(f"{path}: the recording holds no bursts. Record a run that sends some.")
    return bursts


@contextmanager
def _blaming_damage(path: str) -> Iterator[None]:
    try:
        yield
    except UnknownPartError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: the metadata is damaged ({type(error).__name__}: {error}). "
            "Restore the file that SigmfSink wrote, or record again."
        ) from None


def _extension_version(path: str, header: Any) -> str:
    with _blaming_damage(path):
        versions = {entry["name"]: entry["version"] for entry in header.get("core:extensions", [])}
        is_newer = _release(versions.get("linksim", "0")) > _release(EXTENSION_VERSION)
    if "linksim" not in versions:
        raise InputError(
            f"{path} was not recorded by linksim, so nothing says how its bursts were sent. "
            "Open the recording that SigmfSink made, and give these samples as samples_path."
        )
    if is_newer:
        raise InputError(
            f"{path} has version {versions['linksim']} of the linksim extension, and this program "
            f"reads up to {EXTENSION_VERSION}. Update linksim."
        )
    return str(versions["linksim"])


def _release(version: str) -> list[int]:
    return [int(number) for number in version.split(".")]


def _bursts_in(document: Any, version: str) -> list[Burst]:
    is_older = _release(version) < _release(_STANDARD_BASE_GRAPHS_SINCE)
    implied = {"base_graph_rule": "code_block"} if is_older else {}
    bursts: list[Burst] = []
    sample_start = 0
    for annotation in document["annotations"]:
        if "linksim:allocation" not in annotation:  # another program's note
            continue
        earlier = {"update": bursts[-1].allocation.update} if bursts else {}
        burst = Burst(
            from_json(annotation["linksim:allocation"], Allocation, **implied, **earlier),
            from_json(annotation.get("linksim:arrival"), ReceivedChannel | None),
        )
        place = {"core:sample_start": sample_start, "core:sample_count": burst.sample_count}
        for section, expected in ((annotation, place), (document["global"], burst.layout)):
            for key, value in expected.items():
                if section[key] != value:
                    raise ValueError(f"{key} is {section[key]}; burst {len(bursts)} has {value}")
        bursts.append(burst)
        sample_start += burst.sample_count
    return _with_their_table(bursts)


def _with_their_table(bursts: list[Burst]) -> list[Burst]:
    """The MCS table is not stored, and receivers judge by it what a block lacks."""
    sent = {mcs.modulation for burst in bursts for mcs in burst.allocation.mcs.values()}
    if sent.isdisjoint(shaped_names()):
        return bursts
    table = McsTable.shipped(constellations="shaped")
    return [replace(b, allocation=replace(b.allocation, mcs_table=table)) for b in bursts]
