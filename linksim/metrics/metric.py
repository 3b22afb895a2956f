"""What a study measures, from the numbers that each of its trials returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from linksim.metrics.intervals import Interval, Sums, error_rate_interval, mean_interval
from linksim.numerics.arrays import Real

Trials = Mapping[str, np.ndarray]
"""Named columns, with one entry for each trial."""


@dataclass(frozen=True)
class Metric:
    """A `Mean` or an `ErrorRatio`.

    Attributes:
        name: In the tables, and in the names of figure files.
        label: On a figure's axis.
        errors_out_of: For an error rate, the columns whose sums it divides.
        drawn: Whether it has figures, and is compared between curves.
    """

    name: str
    label: str
    errors_out_of: tuple[str, str] | None = None
    drawn: bool = True

    @property
    def columns(self) -> tuple[str, ...]:
        """The numbers that it reads of each trial."""
        return self.errors_out_of or (self.name,)

    def terms(self, trials: Trials) -> tuple[Real, Real]:
        """Each trial's x and w, of which the metric is Σ x / Σ w."""
        if self.errors_out_of is None:
            return trials[self.name].astype(float), np.ones(len(trials[self.name]))
        errors, out_of = self.errors_out_of
        return trials[errors].astype(float), trials[out_of].astype(float)

    def interval(self, sums: Sums, *, sequential: bool = False) -> Interval:
        """The value and its 95 % interval, with the trial as the independent unit.

        A mean's is wider if `sequential`: if the trials stop once an interval is narrow enough.
        """
        if self.errors_out_of:
            return error_rate_interval(sums)
        return mean_interval(sums, sequential=sequential)


class Mean(Metric):
    """The mean over trials of one of their numbers, with Student's interval widened for skew.

    Args:
        name: That number's key.
        label: On a figure's axis. By default the name.
    """

    def __init__(self, name: str, label: str | None = None) -> None:
        super().__init__(name, label or name)


class ErrorRatio(Metric):
    """All trials' errors over all their attempts, with an interval that allows for clustering.

    Args:
        errors: The key of a trial's count of errors, such as "block_errors".
        out_of: That of its count of attempts, such as "blocks".
        name: In the tables. By default `errors`_per_`out_of`, or the usual "ber" or "bler".
        label: On a figure's axis.
    """

    def __init__(
        self, errors: str, out_of: str, name: str | None = None, label: str | None = None
    ) -> None:
        usual = _USUAL.get((errors, out_of), (f"{errors}_per_{out_of}", f"{errors} / {out_of}"))
        super().__init__(name or usual[0], label or name or usual[1], (errors, out_of))


_USUAL = {
    ("block_errors", "blocks"): ("bler", "Block error rate"),
    ("bit_errors", "bits"): ("ber", "Bit error rate"),
}
BLER, BER = (ErrorRatio(*columns) for columns in _USUAL)
