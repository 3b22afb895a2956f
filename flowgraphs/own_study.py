"""A study of a function of your own: goodput against an amplifier's back-off, for two schemes.

python flowgraphs/own_study.py

Stop it at any time: run again, it resumes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from linksim import (
    Block,
    ErrorRatio,
    Input,
    Mean,
    Output,
    Scenario,
    Stop,
    Waveform,
    build_pass,
    run_pass,
    sweep,
)


class Clipper(Block):
    samples_in = Input(Waveform)
    samples_out = Output(Waveform)

    def __init__(self, limit):
        self.limit = limit

    def work(self, wave):
        scale = self.limit / np.maximum(np.abs(wave.samples), self.limit)
        return replace(wave, samples=wave.samples * scale)


def clipped_pass(seed, backoff_db, scheme):
    window = ["timing.start_s=200", "timing.duration_s=4"]
    scenario = Scenario.load(settings=[*window, f"seed={seed}", f"schemes=['{scheme}']"])
    limit = 10 ** (backoff_db / 20) / scenario.array.antennas**0.5
    build = partial(build_pass, before_channel=[lambda: Clipper(limit)])
    return run_pass(scenario, build=build).summary()["schemes"][scheme]


if __name__ == "__main__":
    metrics = [Mean("goodput_bit_s_hz", "Goodput (bit/s/Hz)"), ErrorRatio("block_errors", "blocks")]
    curves = {"RSMA": {"scheme": "rsma"}, "SDMA": {"scheme": "sdma"}}
    grid, folder = {"backoff_db": [0, 4, 8]}, "results/clipping"
    results = sweep(clipped_pass, grid, metrics, folder, curves=curves, stop=Stop(max_trials=6))
    print(results[["backoff_db", "curve", "metric", "value", "low", "high"]].to_string(index=False))
    print(f"Report: {folder}/report.html")
