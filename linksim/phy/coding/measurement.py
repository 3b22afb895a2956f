"""Measuring the block error rates on AWGN that link adaptation needs."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from linksim.errors import InputError
from linksim.numerics.arrays import Real, from_db, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.coding.codec import StreamCode
from linksim.phy.coding.families import transport_code
from linksim.phy.mcs import Mcs
from linksim.phy.mcs_table import McsTable, Waterfall

TARGETS = {0.8: 0.1, 0.4: 0.15, 0.1: 0.25, 0.015: 0.5}
"""Error rates to aim at, and the share of blocks for each: most go where links operate."""
ROUNDS = (0.1, 0.3, 0.6)
"""Shares of the blocks. Each round aims with the fit to the rounds before it."""
UNREPEATED_EFFICIENCY = 0.4
LEAST_BLOCKS = 100
SEARCHES = 8
SYMBOLS_AT_ONCE = 2**19
LARGEST_GAIN_DB, WATERFALL_SPREADS = 0.35, 2.5
"""Gains are sought from so far below a waterfall, which is so wide either way."""


def measure_mcs_table(
    mcs: Iterable[Mcs],
    symbols: Sequence[int] | Callable[[Mcs], Sequence[int]] = (1024,),
    *,
    blocks: int = 1500,
    seed: int = 0,
    on_curve: Callable[[Waterfall], None] | None = None,
) -> McsTable:
    """Simulate each MCS on AWGN, and fit the curves that link adaptation needs.

    Args:
        mcs: The coded MCSs that a link may choose from.
        symbols: The lengths of transport block to measure, or a function of the MCS that gives
            them. A pass's length is the bins of a burst, 1024 by default.
        blocks: How many to send for each curve.
        seed: Of the payloads and the noise.
        on_curve: Told each curve when it is done.
    """
    if blocks < LEAST_BLOCKS:
        raise InputError(f"{blocks} blocks are too few for a curve. Send at least {LEAST_BLOCKS}.")
    waterfalls = []
    for each in mcs:
        if each.code_rate is None:
            raise InputError(f"{each} has no waterfall. An MCS table holds only coded schemes.")
        for length in symbols(each) if callable(symbols) else symbols:
            waterfalls.append(_measure(each, length, blocks, seed))
            if on_curve:
                on_curve(waterfalls[-1])
    return McsTable(waterfalls)


def demapping_gains_db(curve: Waterfall, rounds: int, blocks: int, seed: int = 0) -> Real:
    """How far 1, 2, … `rounds` rounds of iterative demapping move a curve towards lower SNRs.

    That is the area between the two curves. So the blocks are spread evenly over the SNRs where
    they differ, and the share that only the rounds decode is the share of that span.
    """
    rng = named_rng(seed, "demapping gains", str(curve.mcs), curve.symbols)
    code, constellation = transport_code(curve.mcs, curve.symbols), curve.mcs.constellation
    highest_db = curve.midpoint_db + WATERFALL_SPREADS * curve.spread_db
    span_db = LARGEST_GAIN_DB + 2 * WATERFALL_SPREADS * curve.spread_db
    passed_after = np.zeros(rounds + 1)
    for snr_db in highest_db - span_db * (np.arange(blocks) + 0.5) / blocks:
        sent = constellation.map(code.encode(rng.integers(0, 2, code.payload_bits, np.uint8)))
        variance = from_db(-snr_db)
        received = sent + variance**0.5 * complex_normal(rng, code.symbols)
        priors = np.zeros(code.coded_bits, np.float32)
        for done in range(rounds + 1):
            llrs = constellation.demap_with_priors(received, variance, priors)
            _, passed, priors = code.decode_softly(llrs)
            if passed:
                passed_after[done] += 1
                break
    return np.cumsum(passed_after[1:]) * span_db / blocks


def _measure(mcs: Mcs, symbols: int, blocks: int, seed: int) -> Waterfall:
    rng, code = named_rng(seed, "block errors", str(mcs), symbols), transport_code(mcs, symbols)
    # Under rate 1/5 symbols only repeat, so the waterfall is as wide as a shorter block's.
    unrepeated = symbols * min(mcs.efficiency / UNREPEATED_EFFICIENCY, 1)
    fit = np.array([_rough_midpoint_db(code, rng), 6 / unrepeated**0.5])
    points: list[tuple[float, int, int]] = []
    for round_share in ROUNDS:
        for error_rate, share in TARGETS.items():
            snr_db, count = fit[0] - fit[1] * ndtri(error_rate), round(blocks * round_share * share)
            points.append((snr_db, count, _count_errors(code, snr_db, count, rng)))
        fit = _likeliest(points, fit)
    _, sent, errors = map(sum, zip(*points, strict=True))
    return Waterfall(mcs, symbols, round(float(fit[0]), 3), round(float(fit[1]), 4), sent, errors)


def _count_errors(code: StreamCode, snr_db: float, blocks: int, rng: np.random.Generator) -> int:
    batch = max(SYMBOLS_AT_ONCE // code.symbols, 1)
    counts = (min(batch, blocks - done) for done in range(0, blocks, batch))
    return sum(_errors_in_batch(code, snr_db, count, rng) for count in counts)


def _errors_in_batch(code: StreamCode, snr_db: float, blocks: int, rng: np.random.Generator) -> int:
    variance, constellation = from_db(-snr_db), code.mcs.constellation
    draws = [
        (rng.integers(0, 2, code.payload_bits, np.uint8), complex_normal(rng, code.symbols))
        for _ in range(blocks)
    ]
    payloads, noise = map(np.array, zip(*draws, strict=True))
    received = constellation.map(code.encode_many(payloads)) + variance**0.5 * noise
    decoded, passed = code.decode_many(constellation.demap(received, variance))
    return int(np.count_nonzero(~passed | (decoded != payloads).any(axis=1)))


def _rough_midpoint_db(code: StreamCode, rng: np.random.Generator) -> float:
    """From Shannon's limit, step up after a failure and down after a success."""
    snr_db, steps_db = float(to_db(2**code.mcs.efficiency - 1)), np.geomspace(1, 0.03, 30)
    for _ in range(SEARCHES):
        start_db = snr_db
        for step_db in steps_db:
            snr_db += step_db if _count_errors(code, snr_db, 1, rng) else -step_db
        if snr_db - start_db < 0.75 * steps_db.sum():  # or the steps ran out before the waterfall
            return snr_db
    raise InputError(f"{code.mcs} still fails at {snr_db:.0f} dB. Check its decoder.")


def _likeliest(points: list[tuple[float, int, int]], guess: Real) -> Real:
    """The (midpoint_db, spread_db) that best explain points of (snr_db, blocks, errors)."""
    snr_db, blocks, errors = np.array(points).T

    def negative_log_likelihood(parameters: Real) -> float:
        margin = (snr_db - parameters[0]) / parameters[1]
        return float(-(errors @ log_ndtr(-margin) + (blocks - errors) @ log_ndtr(margin)))

    # A small first round may see no error at all, and then has no likeliest curve.
    midpoint_db, spread_db = guess
    bounds = [(midpoint_db - 2 * spread_db, midpoint_db + 2 * spread_db)]
    bounds += [(spread_db / 2, spread_db * 2)]
    return minimize(negative_log_likelihood, guess, method="Powell", bounds=bounds).x
