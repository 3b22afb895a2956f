"""Run the studies of docs/goodput.md, print its tables, and draw where RSMA pays.

Run again, it resumes. It takes about 40 minutes on two cores.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from linksim import Study, load_results, run_study

STUDIES = Path(__file__).parent / "goodput"
PASSES = ("built_in", "best_link", "paper_whole_band", "ka_band_vsat_rain", "s_band_handheld")
KM_A_DEGREE, FIRST_USER_DEG = 91.2, -2.5
SWEEPS = {
    "snr": ("radio.peak_snr_db", "Peak SNR (dB)"),
    "csit": ("csit.rho", "CSIT correlation ρ"),
    "separation": ("users.2.longitude_deg", "Distance between the users (km)"),
}
SERIES = {"": ("No HARQ", "#0072b2"), ", HARQ": ("HARQ", "#d55e00")}


def gains(folder: Path, suffix: str, metric: str) -> pd.DataFrame:
    """RSMA over SDMA in per cent, as x/y − 1. The tables hold the paper's (x − y)/x."""
    table = load_results(folder, "differences")
    pair = (table["curve"] == f"RSMA{suffix}") & (table["baseline"] == f"SDMA{suffix}")
    table = table[pair & (table["metric"] == metric)].copy()
    columns = ["gain", "gain_low", "gain_high"]
    table[columns] = 100 * table[columns] / (1 - table[columns])
    return table


def print_passes(out: Path) -> None:
    for name in PASSES:
        results = load_results(out / name).set_index(["curve", "metric"])
        for curve in results.index.unique("curve"):
            goodput, bound, share = (
                results.loc[curve, metric]
                for metric in ("goodput_bit_s_hz", "bound_bit_s_hz", "share_of_bound")
            )
            line = f"{name}, {curve}: {goodput['value']:.3f} of {bound['value']:.3f}"
            line += f", {share['value']:.1%} ({share['low']:.1%} to {share['high']:.1%})"
            if curve.startswith("RSMA"):
                gain = gains(out / name, curve.removeprefix("RSMA"), "goodput_bit_s_hz").iloc[0]
                line += ", over SDMA {gain:.2f} % ({gain_low:.2f} to {gain_high:.2f})".format(
                    **gain
                )
            print(line)


def draw(out: Path) -> Figure:
    figure = Figure((9.6, 3.3), layout="constrained")
    panels = figure.subplots(1, len(SWEEPS))
    for axes, (name, (key, label)) in zip(panels, SWEEPS.items(), strict=True):
        curves = [(gains(out / name, "", "bound_bit_s_hz"), "Gaussian bound", "#7f7f7f")]
        curves += [(gains(out / name, s, "goodput_bit_s_hz"), *look) for s, look in SERIES.items()]
        for table, legend, colour in curves:
            x = (table[key] - FIRST_USER_DEG) * KM_A_DEGREE if name == "separation" else table[key]
            errors = [table["gain"] - table["gain_low"], table["gain_high"] - table["gain"]]
            axes.errorbar(x, table["gain"], errors, fmt="o-", ms=4, color=colour, label=legend)
        axes.axhline(0, color="black", lw=0.6)
        axes.grid(color="#e3e7ec")
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlabel(label)
    panels[0].set_ylabel("RSMA over SDMA (%)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/goodput"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for name in (*PASSES, *SWEEPS):
        run_study(Study.load(STUDIES / f"{name}.toml"), options.out / name, workers=options.workers)
    print_passes(options.out)
    draw(options.out).savefig(options.out / "where_rsma_pays.png", dpi=130)


if __name__ == "__main__":
    main()
