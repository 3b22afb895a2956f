"""The paper's claims as statistics of our trials, each with an interval and a verdict.

Trial i is the same channel in every study, so all comparisons are paired. Gains here stand beside
the paper's, so they are its (x − y)/x, and not the x/y − 1 of everything else.
"""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats

from linksim import load_results

AXES = {"snr": "radio.peak_snr_db", "model": "csit.model", "rho": "csit.rho", "users": "users"}
MODELS = ("additive", "aged")
SCHEMES = ("RSMA", "SDMA", "NOMA")
NAIVE, ALONE = "SDMA on the estimate", "The best user alone"
PAPERS_GAINS = {0.85: 12.49, 0.7: 15.54}
"""In per cent by ρ, with two users."""

Rates = Callable[..., np.ndarray]


def claims_table(out: Path) -> str:
    trials = cache(lambda study: load_results(out / study, "trials"))

    def rates(study: str, curve: str, **point: object) -> np.ndarray:
        table = trials(study)
        rows = table[table["curve"] == curve]
        for name, value in ({"snr": 20} | point).items():
            if AXES[name] in rows:
                rows = rows[rows[AXES[name]] == value]
        return rows["sum_rate"].to_numpy()

    tables = {
        "| CSIT | Users | Baseline | Paper's (x − y)/x | Our (x − y)/x | Verdict |": _numbers(
            rates
        ),
        "| The paper says | Measure | Ours | Verdict |": _trends(rates),
        "| RSMA's (x − y)/x against | ρ = 0.85 | ρ = 0.7 |": _weaker_baselines(rates),
    }
    return "\n".join(
        "\n".join(
            [
                head,
                "|---" * (head.count("|") - 1) + "|",
                *(f"| {' | '.join(r)} |" for r in rows),
                "",
            ]
        )
        for head, rows in tables.items()
    )


def _numbers(rates: Rates) -> Iterator[list[str]]:
    for users, paper in ((2, 6.56), (4, 4.83)):
        pair = (rates("perfect_csit", scheme, users=users) for scheme in ("RSMA", "SDMA"))
        yield ["perfect", str(users), "SDMA", *_number(paper, *pair)]
    for study, users, rho, paper in (
        ("imperfect_csit", 2, 0.85, PAPERS_GAINS[0.85]),
        ("imperfect_csit", 2, 0.7, PAPERS_GAINS[0.7]),
        ("overloaded", 4, 0.7, 11.97),
    ):
        for model in MODELS:
            for baseline in ("SDMA", NAIVE):
                pair = (rates(study, curve, model=model, rho=rho) for curve in ("RSMA", baseline))
                yield [f"{model}, ρ = {rho}", str(users), baseline, *_number(paper, *pair)]


def _trends(rates: Rates) -> Iterator[list[str]]:
    def impaired(curve: str, snr: int = 20) -> np.ndarray:
        return rates("impairments", curve, snr=snr)

    def perfect(curve: str, users: int = 2, snr: int = 20) -> np.ndarray:
        return rates("perfect_csit", curve, users=users, snr=snr)

    def imperfect(curve: str, model: str, rho: float = 0.7) -> np.ndarray:
        return rates("imperfect_csit", curve, model=model, rho=rho)

    ideal, misled = "Ideal model", "Ideal design on OTFS"
    yield _more(
        "Ignoring the impairments costs rate",
        "ideal − its design on OTFS",
        impaired(ideal) - impaired(misled),
    )
    yield _more(
        "",
        "design for OTFS − ideal design, both on OTFS",
        impaired("OTFS, perfect CSIT") - impaired(misled),
    )
    losses = [impaired(ideal, snr) - impaired(misled, snr) for snr in (30, 10)]
    yield _more("That loss grows with SNR", "at 30 dB − at 10 dB", losses[0] - losses[1])
    for model in MODELS:
        yield _more(
            "It is worse than imperfect CSIT",
            f"{model} − ideal design on OTFS",
            impaired(f"OTFS, {model}") - impaired(misled),
        )
    for csit in ("perfect CSIT", "additive"):
        yield _more("OTFS beats OFDM", csit, impaired(f"OTFS, {csit}") - impaired(f"OFDM, {csit}"))

    for other in SCHEMES[1:]:
        claim = f"RSMA beats {other}"
        for users in (2, 4):
            yield _more(
                claim, f"perfect, {users} users", perfect("RSMA", users) - perfect(other, users)
            )
        for model in MODELS:
            yield _more(
                claim, f"{model}, 2 users", imperfect("RSMA", model) - imperfect(other, model)
            )
            four = [rates("overloaded", curve, model=model) for curve in ("RSMA", other)]
            yield _more(claim, f"{model}, 4 users", four[0] - four[1])
        yield _more(
            claim,
            "additive, 8×8",
            rates("frame_size", "RSMA 8×8") - rates("frame_size", f"{other} 8×8"),
        )
    slopes = [perfect(scheme, snr=30) - perfect(scheme) for scheme in ("RSMA", "NOMA")]
    yield _more(
        "NOMA loses a degree of freedom",
        "RSMA's rise from 20 to 30 dB − NOMA's",
        slopes[0] - slopes[1],
    )

    for model in MODELS:
        drops = {scheme: perfect(scheme) - imperfect(scheme, model) for scheme in SCHEMES}
        for scheme in SCHEMES:
            yield _more(
                "Imperfect CSIT lowers every rate", f"{scheme}, perfect − {model}", drops[scheme]
            )
            fall = imperfect(scheme, model, 0.85) - imperfect(scheme, model)
            yield _more("Rates fall with ρ", f"{scheme}, {model}, ρ = 0.85 − 0.7", fall)
        yield _more(
            "SDMA loses more to it than RSMA",
            f"{model}, difference of losses",
            drops["SDMA"] - drops["RSMA"],
        )
        yield _more(
            "NOMA loses less to it than RSMA",
            f"{model}, difference of losses",
            drops["RSMA"] - drops["NOMA"],
        )
        for baseline in ("SDMA", NAIVE):
            at = {
                rho: [imperfect(c, model, rho) for c in ("RSMA", baseline)] for rho in (0.7, 0.85)
            }
            four = [rates("overloaded", curve, model=model) for curve in ("RSMA", baseline)]
            measure = f"{model}, over {baseline}"
            yield _larger_gain("RSMA's gain grows as ρ falls", measure, *at[0.7], *at[0.85])
            yield _larger_gain(
                "It is larger than with perfect CSIT",
                measure,
                *at[0.7],
                perfect("RSMA"),
                perfect("SDMA"),
            )
            yield _larger_gain("It is larger with 2 users than 4", measure, *at[0.7], *four)
    pairs = [perfect(scheme, users) for users in (2, 4) for scheme in ("RSMA", "SDMA")]
    yield _larger_gain("It is larger with 2 users than 4", "perfect", *pairs)
    for scheme in SCHEMES:
        growth = rates("frame_size", f"{scheme} 8×8") - rates("frame_size", f"{scheme} 4×4")
        yield _more("8×8 frames beat 4×4", scheme, growth)


def _weaker_baselines(rates: Rates) -> Iterator[list[str]]:
    pairs = [("RSMA", curve) for curve in ("SDMA", "SDMA, one start", NAIVE, f"{NAIVE}, one start")]
    pairs += [(f"RSMA, printed {slip}", f"SDMA, printed {slip}") for slip in ("stop", "variance")]
    yield ["SDMA, as the paper reports it", *(f"{gain} %" for gain in PAPERS_GAINS.values())]
    for pair in pairs:
        gains = (
            _estimate(_papers_gain, *(rates("weaker_baselines", c, rho=rho) for c in pair))
            for rho in (0.85, 0.7)
        )
        yield [pair[1], *(_shown(gain, 1, " %") for gain in gains)]
    gains = (
        _estimate(
            _papers_gain,
            rates("weaker_baselines", "RSMA", rho=rho),
            rates("one_user", ALONE, rho=rho),
        )
        for rho in (0.85, 0.7)
    )
    yield [ALONE, *(_shown(gain, 1, " %") for gain in gains)]


def _papers_gain(rsma: float, baseline: float) -> float:
    return 100 * (rsma - baseline) / rsma


def _number(paper: float, rsma: np.ndarray, baseline: np.ndarray) -> list[str]:
    value, low, high = estimate = _estimate(_papers_gain, rsma, baseline)
    # The paper's figure has a sampling error of its own, taken to be as large as ours.
    agrees = abs(value - paper) <= 2**0.5 * (high - low) / 2
    verdict = "agrees" if agrees else "**lower**" if value < paper else "**higher**"
    return [f"{paper} %", _shown(estimate, 1, " %"), verdict]


def _more(claim: str, measure: str, differences: np.ndarray) -> list[str]:
    return _trend(claim, measure, _estimate(lambda mean: mean, differences), "")


def _larger_gain(claim: str, measure: str, *rates: np.ndarray) -> list[str]:
    estimate = _estimate(lambda *means: _papers_gain(*means[:2]) - _papers_gain(*means[2:]), *rates)
    return _trend(claim, f"{measure}, in (x − y)/x", estimate, " points")


def _trend(claim: str, measure: str, estimate: tuple[float, ...], unit: str) -> list[str]:
    _, low, high = estimate
    verdict = "holds" if low > 0 else "**reversed**" if high < 0 else "not shown"
    return [claim, measure, _shown(estimate, 2, unit), verdict]


def _estimate(of_means: Callable[..., float], *samples: np.ndarray) -> tuple[float, float, float]:
    """A function of paired means, with its 95 % jackknife interval: Student's, for a plain mean."""
    count, value = len(samples[0]), of_means(*(sample.mean() for sample in samples))
    without_each = of_means(*((sample.sum() - sample) / (count - 1) for sample in samples))
    half = stats.t.ppf(0.975, count - 1) * np.std(without_each) * np.sqrt(count - 1)
    return value, value - half, value + half


def _shown(estimate: tuple[float, ...], decimals: int, unit: str) -> str:
    value, low, high = (f"{number:z.{decimals}f}".replace("-", "−") for number in estimate)
    return f"{value}{unit} ({low} to {high})"
