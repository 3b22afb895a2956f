"""A pass with the paper's 4×4 frames, designed by its Algorithm 1. It takes a few minutes.

python flowgraphs/paper_frames_ao.py [section.key=value]...
"""

import sys

from linksim import (
    PassRunner,
    Scenario,
)

SETTINGS = [
    "name=The paper's frames and Algorithm 1",
    "frame.delay_bins=4",
    "frame.doppler_bins=4",
    "channel.frame_edges=isolated",
    "optimizer.method=ao",
    # Each design solves hundreds of convex programs, so make fewer, from fewer starts.
    "csit.period_s=20",
    "timing.bursts_per_interval=20",
    "optimizer.starts=2",
]

scenario = Scenario.load(settings=[*SETTINGS, *sys.argv[1:]])
runner = PassRunner(scenario)
print(runner.run())
print("Report:", runner.report)
