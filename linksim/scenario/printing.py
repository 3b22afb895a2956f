"""A pass's summary as text for a console."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from linksim.metrics.comparison import MEASURES, gain_in_words

_AMPLIFIER = (
    "{}'s amplifiers: output back-off {output_backoff_db:.1f} dB, PAPR {papr_db:.1f} dB, "
    "EVM {evm_percent:.1f} %, ACLR {aclr_db:.1f} dB."
)


def printed(summary: Mapping[str, Any]) -> str:
    start_s, end_s = summary["window_s"]
    if start_s == end_s:
        return "PARTIAL RESULTS. No interval was finished."
    took = "" if summary["wall_seconds"] is None else f" in {summary['wall_seconds']:.0f} s"
    what = "A channel with no orbit"
    if summary["satellite"]:
        what = f"A pass of {summary['pass_duration_s']:.0f} s ({summary['satellite']})"
    lines = [
        f"{'PARTIAL RESULTS. ' * ('partial' in summary)}"
        f"{what}: simulated {end_s - start_s:.3g} s of it{took}. Rates are in bit/s/Hz."
    ]
    if beams := summary.get("beams"):
        lines.append(
            f"Feeds: {beams['feeds']} ({beams['pointing']}), among {beams['interfering_beams']} "
            f"interfering beams under reuse {beams['reuse']}."
            + " Rates are over their own third of the band."
            * (beams["reuse"] > 1)
        )
    if summary["comparison"]:
        lines += ["", *_comparison(summary["comparison"]), ""]
    rows = [_totals_row(name, totals) for name, totals in summary["schemes"].items()]
    lines.append(pd.DataFrame(rows).to_string(index=False, col_space=[6, 8, 7, 7, 14, 9, 7, 13]))
    for name, totals in summary["schemes"].items():
        lines += (
            [_AMPLIFIER.format(name.upper(), **sent)] if (sent := totals.get("amplifier")) else []
        )
    if own := dict.fromkeys(f"{part['kind']} {part['name']}" for part in summary["own_parts"]):
        lines.append(f"Own parts: {', '.join(own)}.")
    return "\n".join(lines)


def _comparison(comparison: Mapping[str, Mapping[str, Any]]) -> list[str]:
    rows = [["Scheme", *MEASURES.values(), "Common stream"]]
    for name, own in comparison.items():
        standings = (f"{own[key]['value']:.3f} ({gain_in_words(own[key])})" for key in MEASURES)
        rows.append([name.upper(), *standings, f"on {100 * own['common_on_share']:.0f} %"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
        "Gains are x/y - 1, over the best other scheme. One pass is one draw: a study gives "
        "intervals.",
    ]


def _totals_row(name: str, totals: Mapping[str, Any]) -> dict[str, Any]:
    goodput, bound = totals["goodput_bit_s_hz"], totals["bound_bit_s_hz"]
    return {
        "Scheme": name.upper(),
        "Goodput": f"{goodput:.3f}",
        "Bound": f"{bound:.3f}",
        "Share": f"{100 * goodput / bound:.1f} %" if bound else "",
        "Blocks lost": f"{totals['block_errors']} of {totals['blocks']}",
        "BER": f"{totals['bit_errors'] / totals['bits']:.2e}" if totals["bits"] else "",
        "Frames": totals["frames"],
        "CSIT updates": totals["csit_updates"],
    }
