"""Run the studies of docs/goodput.md, print its tables, and draw where RSMA pays.

Run again, it resumes. It takes about two and a half hours on two cores. Name studies to run
only those.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from linksim import Study, load_results, run_study

STUDIES = Path(__file__).parent / "goodput"
PASSES = ("built_in", "best_link", "paper_whole_band", "ka_band_vsat_rain", "s_band_handheld")
KM_A_DEGREE, FIRST_USER_DEG, ANTENNAS = 91.2, -2.5, 2
SWEEPS = {
    "snr": ("radio.peak_snr_db", "Peak SNR (dB)"),
    "csit": ("csit.rho", "CSIT correlation ρ"),
    "separation": ("users.2.longitude_deg", "Distance between the users (km)"),
    "load": ("users", "Users for each antenna"),
}
REFERENCES = ("reference", "reference_known")
EVERY_STUDY = (*REFERENCES, *SWEEPS, "low_caution", "high_caution", "low_snr", *PASSES)
SERIES = {1: ("No HARQ", "#0072b2"), 8: ("HARQ", "#d55e00")}
FAIR_GOODPUT = "geometric_mean_goodput_bit_s_hz"
GAIN = ["gain_over_baseline", "gain_over_baseline_low", "gain_over_baseline_high"]


def rsma_gains(folder: Path) -> pd.DataFrame:
    """Over the best other scheme, as x/y − 1 in per cent."""
    table = load_results(folder, "gains")
    table = table[table["curve"] == "RSMA"].copy()
    table[GAIN] *= 100
    return table


def print_study(folder: Path) -> None:
    results = load_results(folder)
    axes = [key for key in results.columns if "." in key or key == "users"]
    metrics = ["goodput_bit_s_hz", FAIR_GOODPUT, "worst_user_goodput_bit_s_hz", "common_on_share"]
    metrics += ["bound_bit_s_hz", "share_of_bound"]
    means = results.pivot_table("value", [*axes, "curve"], "metric")[metrics]
    print(folder.name, means.round(3).to_string(), sep="\n")
    if results["curve"].nunique() > 1:
        gains = rsma_gains(folder)[[*axes, "metric", "baseline", *GAIN]]
        print(gains.round(2).to_string(index=False))


def draw(out: Path) -> Figure:
    figure = Figure((9.6, 5.6), layout="constrained")
    panels = figure.subplots(2, 2, sharey=True)
    for axes, (name, (key, label)) in zip(panels.flat, SWEEPS.items(), strict=True):
        gains = rsma_gains(out / name).query("metric == @FAIR_GOODPUT")
        for transmissions, table in gains.groupby("harq.max_transmissions"):
            x = table[key] / ANTENNAS if name == "load" else table[key]
            x = (x - FIRST_USER_DEG) * KM_A_DEGREE if name == "separation" else x
            (gain, low, high), (legend, colour) = table[GAIN].to_numpy().T, SERIES[transmissions]
            errors = [(gain - low).clip(0), (high - gain).clip(0)]
            axes.errorbar(x, gain, errors, fmt="o-", ms=4, capsize=2, color=colour, label=legend)
        axes.axhline(0, color="black", lw=0.6)
        axes.grid(color="#e3e7ec")
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlabel(label)
    figure.supylabel("RSMA over the best other scheme, x/y − 1 (%)", fontsize="medium")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=2, frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(EVERY_STUDY))
    parser.add_argument("--out", type=Path, default=Path("results/goodput"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    names = options.studies or EVERY_STUDY
    for name in names:
        run_study(Study.load(STUDIES / f"{name}.toml"), options.out / name, workers=options.workers)
        print_study(options.out / name)
    if set(SWEEPS) <= set(names):
        draw(options.out).savefig(options.out / "where_rsma_pays.png", dpi=130)


if __name__ == "__main__":
    main()
