"""Run Thaj and Viterbo's comparison, print the table of docs/detectors.md, and draw its figure.

Run again, it resumes. It takes about a quarter of an hour on one core.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from linksim import Curve, MrcRake, Study, register, run_study

STUDY = Path(__file__).parent / "detectors" / "thaj_viterbo.toml"
LEVELS_DB = (5, 10, 15, 20)
PUBLISHED = {
    "LMMSE": (0.098, 0.032, 3.4e-3, 2.6e-4),
    "Message passing": (0.082, 0.017, 8e-4, 1e-4),
    "MRC": (0.11, 0.031, 1e-3, 6e-6),
    "One tap": (0.10, 0.040, 8.5e-3, 5.9e-3),
}
"""Read from the plot in their package's manual, to about 15 %."""
COLOURS = dict(zip(PUBLISHED, ("#0072b2", "#009e73", "#cc79a7", "#d55e00"), strict=True))


def print_table(results: pd.DataFrame) -> None:
    for curve, points in results.groupby("curve", sort=False):
        cells = (
            f"{row.value:.2e} ({row.low:.1e} to {row.high:.1e}), {row.value / theirs:.2f}×"
            for row, theirs in zip(points.itertuples(), PUBLISHED[_family(curve)], strict=True)
        )
        print(f"| {curve} | {' | '.join(cells)} |")


def draw(results: pd.DataFrame) -> Figure:
    figure = Figure((6.4, 5.0), layout="constrained")
    axes = figure.add_subplot(xlabel="Es/N0 (dB)", ylabel="Bit error rate", xticks=LEVELS_DB)
    for curve, points in results.query("value > 0").groupby("curve", sort=False):
        colour, style = COLOURS[_family(curve)], ".-" if curve in PUBLISHED else ".--"
        axes.semilogy(points["ber.esno_db"], points["value"], style, color=colour, label=curve)
        axes.vlines(points["ber.esno_db"], points["low"], points["high"], color=colour, lw=0.7)
    for curve, values in PUBLISHED.items():
        axes.semilogy(LEVELS_DB, values, "o", ms=9, mfc="none", color=COLOURS[curve])
    axes.plot([], [], "o", ms=9, mfc="none", color="#555555", label="Thaj and Viterbo's points")
    axes.legend(loc="lower left", frameon=False, fontsize=9)
    axes.grid(color="#e3e7ec")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _family(curve: object) -> str:
    return str(curve).partition(",")[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/detectors"))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--frames", type=int, default=4000)
    options = parser.parse_args()
    register("detector", "mrc_hard", MrcRake(hard_decisions=True))
    study = Study.load(STUDY, [f"stop.max_trials={options.frames}"])
    control = Curve(name="MRC, hard decisions", set={"receiver.equaliser": "mrc_hard"})
    study = study.model_copy(update={"curves": (*study.curves, control)})
    results = run_study(study, options.out, workers=options.workers)
    print_table(results := results.query("metric == 'ber'"))
    draw(results).savefig(options.out / "thaj_viterbo.png", dpi=130)


if __name__ == "__main__":
    main()
