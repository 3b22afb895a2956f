"""A waveform of your own: AFDM, beside OTFS on the same channel and noise.

python flowgraphs/own_waveform.py [section.key=value]...
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft

from linksim import ChirpPeriodicPrefix, PassRunner, Scenario, register, run_pass


@dataclass(frozen=True)
class Afdm:
    """Affine frequency-division multiplexing: a DFT between two chirps."""

    c1: float
    c2: float
    spreads_symbols = True

    def to_time(self, grid, frame):
        return chirp(self.c1, frame) * ifft(chirp(self.c2, frame) * grid, norm="ortho")

    def from_time(self, samples, frame):
        return chirp(-self.c2, frame) * fft(chirp(-self.c1, frame) * samples, norm="ortho")

    def guard(self, frame):
        return ChirpPeriodicPrefix(self.c1)


def chirp(rate, frame):
    return np.exp(2j * np.pi * rate * np.arange(frame.bins) ** 2)


# c1 = (2 × 7 + 1) / (2 MN) keeps apart paths with up to 7 bins of Doppler shift.
register("waveform", "afdm_example", Afdm(c1=15 / 2048, c2=1e-4))

if __name__ == "__main__":
    scenario = Scenario.load(settings=["timing.start_s=200", "timing.duration_s=20", *sys.argv[1:]])
    print(run_pass(scenario))
    runner = PassRunner(scenario.with_parts(waveform="afdm_example"))
    print(runner.run(), f"Report: {runner.report}", sep="\n")
