"""What is sent before a block of samples, to keep the block before it out."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np

from linksim.numerics.arrays import Complex


@dataclass(frozen=True)
class Guard(ABC):
    """A prefix of `FrameFormat.prefix_samples`: the block's last samples, each times a weight.

    Attributes:
        per_symbol: Each of the N blocks of M samples has its own. Otherwise the frame has one.
    """

    _: KW_ONLY
    per_symbol: bool = False

    @abstractmethod
    def weights(self, prefix_samples: int, block_samples: int) -> Complex | None:
        """(prefix_samples,), all of modulus 1 or all 0. None stands for ones."""


@dataclass(frozen=True)
class CyclicPrefix(Guard):
    """The cyclic prefix: x[n] = x[n + B] for n < 0, in a block of B samples.

    Attributes:
        per_symbol: Each of the N blocks of M samples has its own. Otherwise the frame has one.
    """

    def weights(self, prefix_samples: int, block_samples: int) -> None:
        return None


@dataclass(frozen=True)
class ChirpPeriodicPrefix(Guard):
    """AFDM's: x[n] = x[n + B] exp(−j2π c1 (B² + 2Bn)) for n < 0, in a block of B samples.

    Attributes:
        c1: The rate of the chirp exp(j2π c1 n²) that the samples carry.
    """

    c1: float

    def weights(self, prefix_samples: int, block_samples: int) -> Complex:
        """(prefix_samples,): the phase factor on each copied sample, for n up to −1."""
        n = np.arange(-prefix_samples, 0)
        return np.exp(-2j * np.pi * self.c1 * block_samples * (block_samples + 2 * n))


@dataclass(frozen=True)
class ZeroGuard(Guard):
    """Silence, which the receiver drops, and with it the block's tail that falls there.

    The spectral rate model, and so link adaptation, takes it for a cyclic prefix. A pass's bound
    does not. `ZeroPadding` keeps the tail.
    """

    def weights(self, prefix_samples: int, block_samples: int) -> Complex:
        """(prefix_samples,): all zeros."""
        return np.zeros(prefix_samples, complex)


@dataclass(frozen=True)
class ZeroPadding(Guard):
    """No prefix: the grid's last `FrameFormat.padding_rows` delay rows are left empty.

    If the modem keeps each row in its place in time, as OTFS does, every block then ends in zeros.
    The receiver keeps them, and with them the block's tail.
    """

    _: KW_ONLY
    per_symbol: bool = True

    def weights(self, prefix_samples: int, block_samples: int) -> None:
        return None
