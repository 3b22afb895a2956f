"""A modulation and coding scheme (MCS)."""

from dataclasses import dataclass, replace
from typing import Any

from linksim.catalogue import as_name
from linksim.errors import InputError
from linksim.phy.constellations import CONSTELLATIONS, Constellation
from linksim.phy.qam import MODULATIONS
from linksim.phy.shaped_points import shaped_modulation, shaped_name, shaped_names

NR_LDPC = "nr-ldpc"
MIN_CODE_RATE = 30 / 1024
"""The lowest of TS 38.214."""
MAX_CODE_RATE = 0.94


@dataclass(frozen=True)
class Mcs:
    """A modulation and coding scheme.

    Attributes:
        modulation: "qpsk", "16qam", "64qam", "256qam", "1024qam", a shaped constellation such as
            "256nuc-0.55", a registered name, or a `Constellation`.
        code_rate: Message bits, CRCs among them, over coded bits. None is uncoded. The 5G LDPC
            code has rates from 30/1024 to 0.94.
        code: "nr-ldpc", a registered name, or a `CodeFamily`.

    >>> print(Mcs("16qam", 0.5), Mcs("qpsk", None), sep=", ")
    16-QAM 0.5, QPSK uncoded
    """

    modulation: str | Constellation
    code_rate: float | None
    code: str | Any = NR_LDPC

    def __post_init__(self) -> None:
        object.__setattr__(self, "modulation", as_name(self.modulation))
        object.__setattr__(self, "code", as_name(self.code))
        CONSTELLATIONS[self.modulation]
        if self.code_rate is None:
            return
        if self.code == NR_LDPC and not MIN_CODE_RATE <= self.code_rate <= MAX_CODE_RATE:
            raise InputError(
                f"The code rate is {self.code_rate}: choose {MIN_CODE_RATE:.3g} (30/1024) to "
                f"{MAX_CODE_RATE}, or none for uncoded."
            )
        if not 0 < self.code_rate <= 1:
            raise InputError(f"The code rate is {self.code_rate}: choose one above 0 and up to 1.")

    def shaped(self) -> "Mcs":
        """With a non-uniform constellation (NUC) in place of its QAM, placed for its code rate.

        The points are the shipped ones for the nearest rate. QPSK stays as it is.

        >>> mcs = Mcs("256qam", 0.55).shaped()
        >>> print(mcs, mcs.modulation, sep=", ")
        256-NUC 0.55, 256nuc-0.55
        """
        return replace(self, modulation=shaped_modulation(str(self.modulation), self.code_rate))

    @property
    def is_shaped(self) -> bool:
        """Whether its points are a shipped non-uniform constellation."""
        return self.modulation in shaped_names()

    @property
    def constellation(self) -> Constellation:
        """The points that `modulation` names."""
        return CONSTELLATIONS[self.modulation]

    @property
    def bits_per_symbol(self) -> int:
        """Coded bits in a symbol."""
        return self.constellation.bits_per_symbol

    @property
    def efficiency(self) -> float:
        """Nominal message bits in a symbol, before CRCs and padding take their share."""
        return self.bits_per_symbol * (self.code_rate or 1.0)

    @property
    def modulation_label(self) -> str:
        """The modulation's name in figures, such as "16-QAM", or "16-NUC" for any shaped one."""
        name = str(self.modulation)
        if self.is_shaped:
            return f"{2**self.bits_per_symbol}-NUC"
        return name.upper().replace("QAM", "-QAM") if name in MODULATIONS else name

    def __str__(self) -> str:
        label, own = (
            self.modulation_label,
            shaped_name(2**self.bits_per_symbol, self.code_rate or 1),
        )
        if self.is_shaped and self.modulation != own:
            label = str(self.modulation)  # the rate does not say which points these are
        if self.code_rate is None:
            return f"{label} uncoded"
        code = "" if self.code == NR_LDPC else f" {self.code}"
        return f"{label}{code} {self.code_rate:.4g}"
