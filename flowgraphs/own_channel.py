"""A channel of your own, with no orbit: first as a model, then as traces in a file.

python flowgraphs/own_channel.py [section.key=value]...
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from linksim import (
    ChannelModel,
    PassRunner,
    Paths,
    Scenario,
    load_traces,
    run_pass,
    steering_vectors,
)


class TwoRay(ChannelModel):
    """Two users drive away from a mast with four antennas. Each hears it, and one echo."""

    users, duration_s = 2, 20.0

    def paths(self, user, time_s):
        gains = 10 / (1 + time_s / 10) * np.array([1, 0.3 * np.exp(2j * np.pi * time_s / 50)])
        sines = np.array([-0.3, 0.4][user]) + np.array([0, 0.1])
        return Paths(gains, steering_vectors(sines, 4), [0, 2.4], [0, 0.2])


scenario = Scenario.load(settings=["name=Two rays", *sys.argv[1:]])
runner = PassRunner(scenario.with_parts(channel=TwoRay()))
print(runner.run())

# The same as a ray tracer gives it: gains (times, users, paths, antennas), in seconds and hertz.
frame, times_s = scenario.frame_format(), np.arange(0, 20, 0.05)
rays = [[TwoRay().paths(user, time_s) for user in (0, 1)] for time_s in times_s]
with tempfile.TemporaryDirectory() as folder:
    np.savez(
        file := Path(folder, "rays.npz"),
        times_s=times_s,
        gains=[[each.gains[:, None] * each.steering for each in now] for now in rays],
        delays_s=[[each.delays_samples / frame.sample_rate_hz for each in now] for now in rays],
        dopplers_hz=[[each.dopplers_bins * frame.doppler_bin_hz for each in now] for now in rays],
    )
    print(run_pass(scenario.with_parts(channel=load_traces(file, frame))))
print("Report:", runner.report)
