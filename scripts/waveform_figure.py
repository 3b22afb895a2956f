"""Run the studies of docs/waveforms.md, print its tables, and draw its figure.

Run again, it resumes. It takes about half an hour on two cores.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from linksim import Study, load_results, run_study

STUDIES = Path(__file__).parent / "waveforms"
GOODPUTS = ("clean", "goodput", "goodput_best_link")
CODES = {"bler_half_rate": "16-QAM, rate 1/2", "bler_high_rate": "QPSK, rate 0.9"}
CHANNELS = {"tdl-a": "NTN-TDL-A", "paper": "The paper's scatterers"}
COLOURS = {"OTFS": "#0072b2", "OFDM, joint": "#009e73", "OFDM, one tap": "#d55e00"}
COMPENSATIONS = {"user": ("o-", "compensated"), "none": ("x--", "not compensated")}


def print_goodputs(folder: Path) -> None:
    """Each OTFS curve, and its gain x/y − 1 over the OFDM curves with the same kind of prefix."""
    results, differences = (load_results(folder, name) for name in ("results", "differences"))
    axes = list(results.attrs["study"]["sweep"])
    results = results[results["metric"] == "goodput_bit_s_hz"].set_index([*axes, "curve"])
    for _, row in differences[differences["metric"] == "goodput_bit_s_hz"].iterrows():
        point, curve, baseline = tuple(row[axes]), row["curve"], row["baseline"]
        if curve.startswith("OTFS") and ("own" in curve) == ("own" in baseline):
            x, y = (results["value"][(*point, name)] for name in (curve, baseline))
            gain, low, high = (
                100 * row[f"gain_over_baseline{end}"] for end in ("", "_low", "_high")
            )
            print(
                f"{folder.name} {point}: {curve} {x:.2f}, {baseline} {y:.2f}, "
                f"x/y − 1 = {gain:+.1f} % ({low:.1f} to {high:.1f})"
            )


def draw(out: Path) -> Figure:
    figure = Figure((8.4, 6.6), layout="constrained")
    panels = figure.subplots(len(CODES), len(CHANNELS), sharex=True, sharey=True)
    for row, (name, code) in zip(panels, CODES.items(), strict=True):
        results = load_results(out / name).query("metric == 'bler' and value > 0")
        for axes, (scattering, channel) in zip(row, CHANNELS.items(), strict=True):
            for curve, colour in COLOURS.items():
                for compensation, (style, label) in COMPENSATIONS.items():
                    points = results[
                        (results["channel.scattering"] == scattering)
                        & (results["radio.doppler_compensation"] == compensation)
                        & (results["curve"] == curve)
                    ]
                    x, label = points["ber.ebno_db"], f"{curve}, {label}"
                    axes.semilogy(x, points["value"], style, ms=4, color=colour, label=label)
                    axes.vlines(x, points["low"], points["high"], color=colour, lw=0.7)
            axes.set(title=f"{channel}: {code}", ylim=(7e-4, 1.2))
            axes.title.set_fontsize(10)
            axes.grid(color="#e3e7ec")
            axes.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel("Block error rate")
    for axes in panels[-1]:
        axes.set_xlabel("Eb/N0 (dB)")
    handles, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/waveforms"))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for name in (*GOODPUTS, *CODES):
        run_study(Study.load(STUDIES / f"{name}.toml"), options.out / name, workers=options.workers)
    for name in GOODPUTS:
        print_goodputs(options.out / name)
    draw(options.out).savefig(options.out / "otfs_against_ofdm.png", dpi=130)


if __name__ == "__main__":
    main()
