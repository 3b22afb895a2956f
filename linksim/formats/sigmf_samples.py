"""SigMF's complex sample types, as numbers."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.errors import InputError
from linksim.numerics.arrays import Complex

_DATATYPE = re.compile(r"c(?:([iu]8)(?:_[lb]e)?|([iu](?:16|32)|f(?:32|64))_([lb])e)")


@dataclass(frozen=True)
class SampleType:
    """A `core:datatype`, and the NumPy type of its real and imaginary parts."""

    name: str
    part: np.dtype[Any]

    @classmethod
    def named(cls, name: object, source: str) -> "SampleType":
        match = _DATATYPE.fullmatch(str(name))
        if match is None:
            fault = "real, not complex" if str(name).startswith("r") else "not one of SigMF's"
            raise InputError(
                f"{source}: the datatype is {name!s:.40}, which is {fault}. Give baseband samples "
                "as ci8 or cu8, or as ci16, cu16, ci32, cu32, cf32 or cf64 with _le or _be."
            )
        kind, order = match[1] or match[2], ">" if match[3] == "b" else "<"
        return cls(str(name), np.dtype(f"{order}{kind[0]}{int(kind[1:]) // 8}"))

    @property
    def size_bytes(self) -> int:
        return 2 * self.part.itemsize

    @property
    def is_integer(self) -> bool:
        return self.part.kind != "f"

    @property
    def step(self) -> float:
        """What one count of an integer type is worth, as its range is from −1 to 1."""
        return 2.0 ** (1 - 8 * self.part.itemsize)

    def samples(self, raw: bytes) -> Complex:
        """With integers scaled as the `sigmf` package does."""
        parts = self._parts(raw).astype(float)
        if self.is_integer:
            parts = parts * self.step - (self.part.kind == "u")
        return parts.view(complex)

    def count_at_limits(self, raw: bytes) -> int:
        """How many parts are at either end of an integer type. Some programs stop at −max."""
        parts, limits = self._parts(raw), np.iinfo(self.part)
        lowest = -limits.max if self.part.kind == "i" else 0
        return int(np.count_nonzero((parts <= lowest) | (parts == limits.max)))

    def _parts(self, raw: bytes) -> NDArray[Any]:
        return np.frombuffer(raw, self.part)


CF32 = SampleType.named("cf32_le", "")
