"""A block of your own in the chain: an amplifier that saturates.

python flowgraphs/own_block.py [section.key=value]...
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from linksim import Block, Input, Output, PassRunner, Scenario, Waveform, build_pass


class Clipper(Block):
    """Limit each antenna's amplitude, as a saturated amplifier does."""

    samples_in = Input(Waveform)
    samples_out = Output(Waveform)

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def work(self, wave: Waveform) -> Waveform:
        scale = self.limit / np.maximum(np.abs(wave.samples), self.limit)
        return replace(wave, samples=wave.samples * scale)


scenario = Scenario.load(settings=["name=A pass with clipped amplifiers", *sys.argv[1:]])
limit = (2 / scenario.array.antennas) ** 0.5  # 3 dB over the mean power
runner = PassRunner(scenario, build=partial(build_pass, before_channel=[lambda: Clipper(limit)]))
print(runner.run())
print("Report:", runner.report)
