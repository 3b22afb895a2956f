"""Measure the channel estimator against perfect knowledge, for the table in docs/estimation.md."""

import argparse
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

from linksim import EffectiveChannel, Prior, lookup_detector
from linksim.channel.operator import ChannelOperator, Neighbours, margins
from linksim.channel.paths import Paths
from linksim.numerics.arrays import Complex, Real, from_db, power_of, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.phy.neighbours import random_neighbours
from linksim.phy.pilots.estimation import Pilots, estimate_channel
from linksim.scenario.scenario import Scenario

PAGE = Path(__file__).resolve().parents[1] / "docs/estimation.md"
HEADER = (
    "| Channel | Pilots | Overhead | SNR, dB | NMSE, dB | Private SINR if perfect, dB "
    "| Loss, private | Optimism |"
)
POWERS = np.array([0.6, 0.2, 0.2])
"""The common stream, the user's own and the other user's."""
LOCAL = ("channel.scattering=local", "channel.max_excess_delay_s=100e-9")
TDL_A = ("channel.scattering=tdl-a", "radio.doppler_compensation=user")
EQUAL = (*TDL_A, "pilots.overhead=0.25")


@dataclass(frozen=True)
class Case:
    channel: str
    pilots: str
    settings: tuple[str, ...]
    snrs_db: tuple[float, ...] = (0, 20)


CASES = (
    Case("`local`", "Shared", (*LOCAL, "pilots.layout=shared"), (-5, 0, 10, 20, 30)),
    Case("`local`", "Impulse", (*LOCAL, "pilots.layout=impulse"), (-5, 0, 10, 20, 30)),
    Case("`tdl-a`", "Shared, OTFS", (*EQUAL, "pilots.layout=shared")),
    Case("`tdl-a`", "Shared, AFDM", (*EQUAL, "frame.waveform=afdm")),
    Case("`tdl-a`", "DM-RS, OFDM", (*EQUAL, "frame.waveform=ofdm")),
    Case("`paper`", "Shared", ("pilots.layout=shared",)),
    Case("`paper`", "Impulse", ("pilots.layout=impulse",)),
)


def precoders_for(paths: Paths) -> Complex:
    """The user's own stream points at it, the other's has a null there, and the common between."""
    own = paths.steering[0].conj() / np.sqrt(2)
    other = own * [1, -1]
    return np.sqrt(POWERS)[:, None] * np.array([(own + other) / np.sqrt(2), own, other])


def one_burst(paths: Paths, layout: Pilots, rng: np.random.Generator) -> Real:
    """Error and channel energy, then the private SINR in dB: perfect, estimated, and claimed."""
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

    def sinrs_db(effective: EffectiveChannel, bins: Complex) -> Real:
        common, private = streams[0, :2, :][:, layout.data_bins]
        priors = {s: Prior.unknown(points[s], len(private)) for s in (1, 2)}
        detector = lookup_detector("matrix_free")
        found = detector(bins - effective.apply(0, common), effective, 1, priors)
        # Without the gain, an estimate that merely shrinks would score above the truth.
        weights = 1 / (1 + found.noise_variances)
        gain = np.average(found.symbols * private.conj(), weights=weights).real
        measured = np.average(power_of(found.symbols - private), weights=weights) / gain**2
        return -to_db(np.array([measured, np.average(found.noise_variances, weights=weights)]))

    clean = through(paths, data)
    noise = noise + through(paths, 0 * data, others)
    received = through(paths, layout.embed(data, precoders)) + noise
    estimate = estimate_channel(received, layout, precoders, (0, 1))
    inputs = np.eye(len(POWERS), dtype=complex) if estimate.is_per_stream else precoders
    error = through(estimate.paths, inputs.T @ streams) / layout.power_scale**0.5 - clean
    scaled = estimate.at_unit_noise()
    known = EffectiveChannel(scaled.paths, frame, inputs, arrangement)
    return np.r_[
        power_of(error).sum(),
        power_of(clean).sum(),
        sinrs_db(EffectiveChannel(paths, frame, precoders, arrangement), clean + noise)[0],
        sinrs_db(known, scaled.bins) if scaled.paths.gains.any() else np.full(2, np.nan),
    ]


def with_interval(values: Real) -> str:
    margin = stats.t.isf(0.025, len(values) - 1) * stats.sem(values)
    return f"{values.mean():.2f} ± {margin:.2f}"


def rows_of(case: Case, bursts: int) -> list[str]:
    scenario = Scenario.load(settings=["receiver.channel_knowledge=pilots", *case.settings])
    fading, layout = scenario.fading(), scenario.pilot_layout()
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
        perfect, estimated, claimed = table[~missed, 2:].T
        cells = [
            f"{100 * layout.overhead:.0f} %",
            f"{snr_db:g}",
            f"{to_db(table[:, 0].sum() / table[:, 1].sum()):.1f}",
            f"{perfect.mean():.1f}",
            with_interval(perfect - estimated),
            f"{(claimed - estimated).mean():.2f}",
            str(missed.sum()),
        ]
        numbers = " | ".join(cells).replace("-", "−")
        rows.append(f"| {case.channel} | {case.pilots} | {numbers} |")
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
        table = re.compile(r"^\| Channel \| Pilots .*\n(\|.*\n)*", re.MULTILINE)
        PAGE.write_text(table.sub("\n".join(lines) + "\n", page), encoding="utf-8")


if __name__ == "__main__":
    main()
