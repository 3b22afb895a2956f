"""A quick curve of error rates, with no workers and no folder. A sweep gives the same counts."""

import warnings
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from linksim.errors import LinksimWarning
from linksim.experiments.ber_trials import run_blocks, snrs_db
from linksim.experiments.notices import prefix_notices
from linksim.experiments.progress import CellProgress
from linksim.experiments.study import Study


def error_rates(study: Study, on_progress: Callable[[float], None]) -> list[dict[str, Any]]:
    """The first curve of a `ber` study, point by point."""
    rows: list[dict[str, Any]] = []
    for point in study.points:
        progress = CellProgress(study.cell(point, study.named_curves[0]), study.stop)
        row: dict[str, Any] = {**snrs_db(progress.cell), "decode_seconds": 0.0}
        with threadpool_limits(1, user_api="blas"):
            while progress.has_work:
                batch = progress.claim()
                trials = run_blocks(progress.cell, batch)
                progress.add(batch, trials)
                row["decode_seconds"] += float(trials["decode_seconds"].sum())
                on_progress((len(rows) + progress.share_done) / len(study.points))
        for metric in progress.kind.metrics:
            sums = progress.sums[metric.name]
            value, *interval = metric.interval(sums)
            row |= dict(zip(metric.errors_out_of or (), (int(sums.x), int(sums.w)), strict=True))
            row |= {metric.name: value, f"{metric.name}_interval": interval}
        rows.append(row)
    for notice in prefix_notices(study):
        warnings.warn(notice, LinksimWarning, stacklevel=2)
    return rows
