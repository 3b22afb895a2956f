"""A precoder design of your own, beside the shipped ones. All have the scheme's one bound.

python flowgraphs/own_precoder.py [section.key=value]...
"""

import sys

import numpy as np
from scipy.linalg import eigh

from linksim import PassRunner, Scenario, register, run_pass


def least_leakage(problem, plan, previous):
    """Each user's beam has the best ratio of signal to leakage and noise (SLNR).

    A trained network would go here: from `problem.covariances()` to the precoders.
    """
    covariances, power = problem.covariances(), problem.power / problem.users
    precoders = np.zeros((plan.streams, problem.antennas), complex)
    for user, own in enumerate(covariances):
        leakage = covariances.sum(axis=0) - own + np.eye(problem.antennas) / power
        beam = eigh(own, leakage)[1][:, -1]
        precoders[user + 1] = beam * np.sqrt(power) / np.linalg.norm(beam)
    return precoders  # row 0, the common stream, stays empty


register("designer", "slnr", least_leakage)

if __name__ == "__main__":
    settings = ["timing.start_s=200", "timing.duration_s=20", "schemes=['sdma']"]
    settings += ["array.antennas=4", "channel.scattering=local"]
    scenario = Scenario.load(settings=[*settings, *sys.argv[1:]])
    for designer in ("fast", "zf", "rzf", "mf"):
        [totals] = run_pass(scenario.with_parts(designer=designer)).summary()["schemes"].values()
        print("{:4} {goodput_bit_s_hz:.3f} of {bound_bit_s_hz:.3f}".format(designer, **totals))
    runner = PassRunner(scenario.with_parts(designer="slnr"))
    print(runner.run(), f"Report: {runner.report}", sep="\n")
