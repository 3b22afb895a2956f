"""A code and a constellation of your own, under link adaptation: Sionna's polar code and 16-APSK.

python flowgraphs/own_code.py [section.key=value]...
"""

import sys

import numpy as np
import torch
from sionna.phy.fec.polar import Polar5GDecoder, Polar5GEncoder

from linksim import (
    BlockCodes,
    Constellation,
    Mcs,
    PassRunner,
    Scenario,
    measure_mcs_table,
    register,
    save_mcs_table,
)


class Polar:
    """5G's polar code with its quickest decoder. Its LLRs are log p(1)/p(0), as ours are."""

    def __init__(self, k, n):
        self.k, self.n = k, n
        self._encoder = Polar5GEncoder(k, n)
        self._decoder = Polar5GDecoder(self._encoder, "SC")

    def encode(self, bits):
        return self._encoder(torch.tensor(bits, dtype=torch.float32)).numpy()

    def decode(self, llrs):
        return self._decoder(torch.tensor(llrs)).numpy()


# 4 + 12 points, with DVB-S2's ratio of radii for rate 3/4. Neighbours differ in one bit.
outer = 2.85 * np.exp(1j * np.radians([45, -45, 135, -135, 15, -15, 165, -165, 75, -75, 105, -105]))
register("constellation", "16apsk", Constellation([*outer, *outer[:4] / 2.85]))
register("code", "polar", BlockCodes(Polar, max_coded_bits=128))

if __name__ == "__main__":
    choices = [Mcs("qpsk", 0.5, "polar"), Mcs("16apsk", 0.5, "polar"), Mcs("16apsk", 0.75, "polar")]
    table = measure_mcs_table(choices, symbols=[1024], blocks=100)  # to publish, use thousands
    scenario = Scenario.load(settings=["timing.start_s=200", "timing.duration_s=4", *sys.argv[1:]])
    runner = PassRunner(scenario.with_parts(mcs_table=table))
    print(runner.run(), f"Report: {runner.report}", sep="\n")
    save_mcs_table(table, runner.folder / "curves.csv")  # for the key link.mcs_curves
