"""One cell's batches: which comes next, and when to stop.

The rule is applied to the batches in their own order, whatever order they finish in. A batch
that was run ahead of need is ignored. So no result depends on the workers or on interruptions.
"""

from collections.abc import Iterator
from functools import partial

from linksim.experiments.experiment import CellIndex, Experiment
from linksim.metrics.intervals import Sums
from linksim.metrics.metric import Trials


class CellProgress:
    def __init__(self, experiment: Experiment, cell: CellIndex) -> None:
        self.metrics, self._stop = experiment.metrics, experiment.stop
        self._batch_size = partial(experiment.batch_size, cell)
        self._counted = next((m.name for m in self.metrics if m.errors_out_of), "")
        self.budget = self._stop.max_trials or experiment.default_trials
        self.sums = {metric.name: Sums() for metric in self.metrics}
        self.batches: list[range] = []
        """Those that count, in order."""
        self.stop_reason: str | None = None
        self._unclaimed = self._all_batches()
        self._next = next(self._unclaimed, None)
        self._early: dict[int, tuple[range, dict[str, Sums]]] = {}

    @property
    def trials(self) -> int:
        return self.batches[-1].stop if self.batches else 0

    @property
    def share_done(self) -> float:
        """A guess, for a progress bar."""
        if self.stop_reason:
            return 1.0
        target = self._stop.target_errors
        return min(
            max(self.trials / self.budget, self.sums[self._counted].x / target if target else 0), 1
        )

    @property
    def has_work(self) -> bool:
        return self.stop_reason is None and self._next is not None

    def claim(self) -> range:
        assert self._next is not None
        batch, self._next = self._next, next(self._unclaimed, None)
        return batch

    def add(self, batch: range, trials: Trials) -> None:
        sums = {metric.name: Sums.of(*metric.terms(trials)) for metric in self.metrics}
        self._early[batch.start] = batch, sums
        while self.stop_reason is None and self.trials in self._early:
            batch, sums = self._early.pop(self.trials)
            self.batches.append(batch)
            self.sums = {name: self.sums[name] + sums[name] for name in sums}
            self.stop_reason = self._reason_to_stop()

    def _all_batches(self) -> Iterator[range]:
        start, index = 0, 0
        while start < self.budget:
            batch = range(start, min(start + self._batch_size(index), self.budget))
            yield batch
            start, index = batch.stop, index + 1

    def _reason_to_stop(self) -> str | None:
        stop, headline = self._stop, self.metrics[0]
        if self.trials >= stop.min_trials:
            if stop.target_errors and self.sums[self._counted].x >= stop.target_errors:
                return "errors"
            value, low, high = headline.interval(self.sums[headline.name], sequential=True)
            if stop.relative_width and high - low <= stop.relative_width * abs(value):
                return "width"
        return "budget" if self.trials >= self.budget else None
