"""Each scheme of one pass against the best other one."""

from collections.abc import Mapping
from typing import Any

MEASURES = {
    "goodput_bit_s_hz": "Sum goodput",
    "geometric_mean_goodput_bit_s_hz": "Geometric mean",
    "worst_user_goodput_bit_s_hz": "Worst user",
}
"""Keys of a scheme's totals, and their labels."""


def compare(schemes: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """From each scheme's totals, its standing on each measure. A lone scheme has none."""
    if len(schemes) < 2:
        return {}
    return {
        name: {measure: _standing(schemes, name, measure) for measure in MEASURES}
        | {"common_on_share": totals["common_on_share"]}
        for name, totals in schemes.items()
    }


def gain_in_words(standing: Mapping[str, Any], minus: str = "-") -> str:
    """Not every console has a true minus sign."""
    if standing["gain"] is None:
        return "no other is above 0"
    return f"{per_cent(standing['gain'], minus)} over {standing['best_other'].upper()}"


def per_cent(gain: float, minus: str) -> str:
    return f"{100 * gain:+z.1f} %".replace("-", minus)


def _standing(schemes: Mapping[str, Mapping[str, Any]], name: str, measure: str) -> dict[str, Any]:
    others = {other: totals[measure] for other, totals in schemes.items() if other != name}
    best, value = max(others, key=others.__getitem__), schemes[name][measure]
    return {
        "value": value,
        "best_other": best,
        "best_other_value": others[best],
        "gain": value / others[best] - 1 if others[best] else None,
    }
