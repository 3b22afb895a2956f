"""Print the tables of docs/detectors.md on the worth of each detector's LLRs, and on its speed."""

import argparse
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

import linksim as ls

DETECTORS = ("banded", "one_tap", "message_passing", "mrc")
SCALES = np.linspace(0.3, 1.6, 27)
EVA = ls.FadingProfile("eva", 1853, doppler_spectrum="single_shift", round_delays=True)
FRACTIONAL = replace(EVA, round_delays=False)


@dataclass(frozen=True)
class Link:
    snr_db: float
    modulation: str = "qpsk"
    waveform: str = "zp_otfs"
    profile: ls.FadingProfile = EVA
    powers: tuple[float, ...] = (1.0,)


LINKS = {
    "QPSK, 5 dB": Link(5),
    "QPSK, 12 dB": Link(12),
    "16-QAM, 18 dB": Link(18, "16qam"),
    "64-QAM, 24 dB": Link(24, "64qam"),
    "QPSK, 12 dB, fractional delays": Link(12, profile=FRACTIONAL),
    "QPSK, 7 dB, two antennas": Link(7, profile=replace(EVA, receive_antennas=2)),
    "QPSK, 15 dB, under a stream 10 dB down": Link(15, powers=(0.9, 0.1)),
    "64-QAM, 18 dB, one path": Link(18, "64qam", profile=replace(EVA, profile=[(0, 0)])),
    "QPSK, 12 dB, AFDM": Link(12, waveform="afdm"),
    "QPSK, 12 dB, OFDM": Link(12, waveform="ofdm"),
}
TIMED = {
    "`zp_otfs`, whole delays": Link(15),
    "`zp_otfs`, fractional": Link(15, profile=FRACTIONAL),
    "`otfs`, whole": Link(15, waveform="otfs"),
    "`otfs`, fractional": Link(15, waveform="otfs", profile=FRACTIONAL),
    "`afdm`, whole": Link(15, waveform="afdm"),
}


def detect(link: Link, name: str, frames: int) -> tuple[np.ndarray, float] | None:
    """LLRs that are positive where they are right, and the median time for a frame."""
    frame = ls.FrameFormat(64, 16, 15e3, 4, link.waveform, edges="continuous", roll_off=0.25)
    if name == "mrc" and not frame.is_delay_doppler:
        return None
    points, streams = ls.Mcs(link.modulation, None).constellation, range(len(link.powers))
    precoders, on = np.sqrt(link.powers)[:, None], np.array([frame.data_bins for _ in streams])
    found, seconds = [], []
    for index in range(frames):
        rng = ls.named_rng(0, "frame", index)
        paths = link.profile.draw(frame, rng)
        paths = replace(paths, gains=paths.gains * 10 ** (link.snr_db / 20))
        channel = ls.EffectiveChannel(paths, frame, precoders, on)
        count = channel.symbols(0)
        bits = rng.integers(2, size=(len(on), count * points.bits_per_symbol), dtype=np.uint8)
        received = sum(channel.apply(stream, points.map(bits[stream])) for stream in streams)
        received += rng.normal(size=(*received.shape, 2)) @ [1, 1j] / 2**0.5
        priors = {stream: ls.Prior.unknown(points, count) for stream in streams}
        started = time.process_time()
        llrs = ls.lookup_detector(name)(received, replace(channel), 0, priors).to_llrs(points)
        seconds.append(time.process_time() - started)
        found.append(np.where(bits[0], llrs, -llrs))
    return np.concatenate(found, dtype=float), float(np.median(seconds))


def worth(llrs: np.ndarray) -> str:
    """The errors over those that the LLRs foretell, and the scale that would suit them best."""
    costs = [np.logaddexp(0, -scale * llrs).mean() for scale in SCALES]
    return f"{(llrs < 0).sum() / expit(-abs(llrs)).sum():.2f}, {SCALES[np.argmin(costs)]:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100)
    frames = parser.parse_args().frames
    for label, link in LINKS.items():
        found = (detect(link, name, frames) for name in DETECTORS)
        print(f"| {label} | {' | '.join(worth(each[0]) if each else '' for each in found)} |")
    for label, link in TIMED.items():
        found = (detect(link, name, min(frames, 15)) for name in ("matrix_free", *DETECTORS))
        print(f"| {label} | {' | '.join(f'{1e3 * t[1]:.2g}' if t else '' for t in found)} |")


if __name__ == "__main__":
    main()
