"""A detector of your own, and not a linear one: expectation propagation around LMMSE.

python flowgraphs/own_detector.py [section.key=value]...
"""

import sys

import numpy as np

from linksim import PassRunner, Prior, Scenario, lookup_detector, register, run_pass

lmmse = lookup_detector("auto")


def expectation_propagation(received, channel, stream, priors):
    """Let the constellation sharpen each LMMSE estimate, and use that as the next one's prior."""
    constellation = priors[stream].constellation
    no_llrs = np.zeros(channel.symbols(stream) * constellation.bits_per_symbol)
    found = lmmse(received, channel, stream, priors)
    for _ in range(3):
        noise = found.noise_variances
        means, variances = constellation.soft_symbols(found.symbols, noise, no_llrs)
        # Take the estimate's own part out of the posterior, or it would be counted twice.
        own = np.clip(np.mean(variances / noise), 0.05, 0.95)
        prior = Prior(
            constellation, (means - own * found.symbols) / (1 - own), noise * own / (1 - own)
        )
        if prior.variances.mean() >= priors[stream].variances.mean():
            break
        found = lmmse(received, channel, stream, {**priors, stream: prior})
    return found


register("detector", "ep", expectation_propagation)

if __name__ == "__main__":
    settings = ["timing.start_s=200", "timing.duration_s=20", "channel.rician_factor_db=0"]
    settings += ["users=[{latitude_deg=35, longitude_deg=0}]", "schemes=['sdma']"]
    settings += ["link.modulation=qpsk", "link.code_rate=0.9", "radio.peak_snr_db=8"]
    scenario = Scenario.load(settings=[*settings, *sys.argv[1:]])
    print(run_pass(scenario))
    runner = PassRunner(scenario.with_parts(detector="ep"))
    print(runner.run(), f"Report: {runner.report}", sep="\n")
