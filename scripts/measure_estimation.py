"""Measure the channel estimator against perfect knowledge, for the table in docs/estimation.md."""

import argparse
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

from linksim import EffectiveChannel
from linksim.channel.operator import ChannelOperator, Neighbours, margins
from linksim.channel.paths import Paths
from linksim.numerics.arrays import Complex, Real, from_db, power_of, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.phy.neighbours import random_neighbours
from linksim.phy.pilots.estimation import estimate_channel
from linksim.phy.pilots.impulse import PilotLayout
from linksim.scenario.scenario import Scenario

PAGE = Path(__file__).resolve().parents[1] / "docs/estimation.md"
HEADER = (
    "| Channel | Frame | Guard | Overhead | SNR, dB | NMSE, dB | Private SINR if perfect, dB "
    "| Loss, common | Loss, private | Optimism |"
)
POWERS = np.array([0.6, 0.2, 0.2])
"""The common stream, the user's own and the other user's."""
LOCAL, PAPER = "channel.scattering=local", "channel.scattering=paper"
TDL_A = (
    "channel.scattering=tdl-a",
    "channel.delay_spread_s=300e-9",
    "frame.subcarrier_spacing_hz=15e3",
    "radio.doppler_compensation=user",
)


@dataclass(frozen=True)
class Case:
    name: str
    settings: tuple[str, ...]
    max_delay_samples: int = 4
    boost_db: float = 0.0
    snrs_db: tuple[float, ...] = (-5, 0, 10, 20, 30)


CASES = (
    Case("`local`, 100 ns", (LOCAL, "channel.max_excess_delay_s=100e-9")),
    Case("`local`, 500 ns", (LOCAL,), 16, snrs_db=(20,)),
    Case("`local`, 500 ns", (LOCAL,), snrs_db=(0, 10, 20)),
    Case("`tdl-a`", TDL_A, 2, snrs_db=(0, 10, 20, 30)),
    Case("`tdl-a`, boost 3 dB", TDL_A, 2, 3.0, snrs_db=(20,)),
    Case("`paper`", (PAPER,)),
)


def precoders_for(paths: Paths) -> Complex:
    """The user's own stream points at it, the other's has a null there, and the common between."""
    own = paths.steering[0].conj() / np.sqrt(2)
    other = own * [1, -1]
    return np.sqrt(POWERS)[:, None] * np.array([(own + other) / np.sqrt(2), own, other])


def one_burst(paths: Paths, layout: PilotLayout, rng: np.random.Generator) -> Real:
    """Error and channel energy, then SINRs in dB: perfect, estimated, and as the receiver claims.

    Each is for the common stream, then for the private one once the common is cancelled.
    """
    frame, precoders = layout.frame, precoders_for(paths)
    arrangement = np.tile(layout.data_bins, (len(POWERS), 1))
    streams = 1j ** rng.integers(4, size=(1, *arrangement.shape)) * arrangement
    data, noise = precoders.T @ streams, complex_normal(rng, 1, frame.bins)

    points, spans = (
        dict.fromkeys(range(len(POWERS)), CONSTELLATIONS["qpsk"]),
        margins(paths.delays_samples, frame),
    )
    others = random_neighbours(rng, frame, spans, precoders, arrangement, points, pilots=layout)

    def through(channel: Paths, bins: Complex, neighbours: Neighbours | None = None) -> Complex:
        operator = ChannelOperator(channel, frame)
        arrived = operator.apply(modulate(bins, frame), channel.steering, neighbours)
        return demodulate(arrived, frame)

    def sinrs_db(channel: Paths, bins: Complex) -> Real:
        effective = EffectiveChannel(channel, frame, precoders, arrangement)
        equaliser = MatrixFreeLmmse(effective)
        measured, claimed = [], []
        for stream in (0, 1):
            sent = streams[0, stream, layout.data_bins]
            estimate = equaliser.equalise(bins, stream, range(stream, len(POWERS)))
            bins = bins - effective.apply(stream, sent, effective.fastest_dtype)
            # Without the gain, an estimate that merely shrinks would score above the truth.
            gain = np.mean(estimate.symbols * sent.conj()).real
            measured.append(np.mean(power_of(estimate.symbols - sent)) / gain**2)
            claimed.append(np.mean(estimate.noise_variances))
        return -to_db(np.array([measured, claimed]))

    clean = through(paths, data)
    noise = noise + through(paths, 0 * data, others)
    received = through(paths, layout.embed(data, precoders)) + noise
    estimate = estimate_channel(received, layout, precoders)
    error = through(estimate.paths, data) / layout.power_scale**0.5 - clean
    scaled = estimate.at_unit_noise()
    found = scaled.paths.gains.any()
    return np.r_[
        power_of(error).sum(),
        power_of(clean).sum(),
        sinrs_db(paths, clean + noise)[0],
        sinrs_db(scaled.paths, scaled.bins).ravel() if found else np.full(4, np.nan),
    ]


def with_interval(values: Real) -> str:
    margin = stats.t.isf(0.025, len(values) - 1) * stats.sem(values)
    return f"{values.mean():.2f} ± {margin:.2f}"


def rows_of(case: Case, bursts: int) -> list[str]:
    fading = Scenario.load(settings=case.settings).fading()
    frame = fading.frame
    layout = PilotLayout(frame, len(POWERS), 2, case.max_delay_samples, case.boost_db)
    times_s = (np.arange(bursts) + 0.5) / bursts * fading.satellite_pass.duration_s
    rows = []
    for snr_db in case.snrs_db:
        results = []
        for index, time_s in enumerate(times_s):
            paths = fading.paths(0, time_s)
            scale = from_db(snr_db - fading.snr_db(0, fading.look(0, time_s))) ** 0.5
            paths = replace(paths, gains=paths.gains * scale)
            results.append(one_burst(paths, layout, named_rng(0, "estimation", index)))
        table = np.array(results)
        missed = np.isnan(table).any(axis=1)
        perfect, estimated, claimed = np.split(table[~missed, 2:], 3, axis=1)
        cells = [
            f"{frame.delay_bins}×{frame.doppler_bins}",
            str(case.max_delay_samples),
            f"{100 * layout.overhead:.0f} %",
            f"{snr_db:g}",
            f"{to_db(table[:, 0].sum() / table[:, 1].sum()):.1f}",
            f"{perfect[:, 1].mean():.1f}",
            *(with_interval(loss) for loss in (perfect - estimated).T),
            f"{(claimed - estimated)[:, 1].mean():.2f}",
            str(missed.sum()),
        ]
        rows.append(f"| {case.name} | {' | '.join(cells).replace('-', '−')} |")
        print(rows[-1], flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=60, help="for each row")
    parser.add_argument("--write", action="store_true", help=f"replace the table in {PAGE.name}")
    options = parser.parse_args()
    if options.bursts < 2:
        parser.error("an interval needs at least 2 bursts")
    header = HEADER + f" Missed, of {options.bursts} |"
    lines = [header, "|---" * (header.count("|") - 1) + "|"]
    print(*lines, sep="\n")
    for case in CASES:
        lines += rows_of(case, options.bursts)
    if options.write:
        page = PAGE.read_text(encoding="utf-8")
        table = re.compile(r"^\| Channel \| Frame .*\n(\|.*\n)*", re.MULTILINE)
        PAGE.write_text(table.sub("\n".join(lines) + "\n", page), encoding="utf-8")


if __name__ == "__main__":
    main()
