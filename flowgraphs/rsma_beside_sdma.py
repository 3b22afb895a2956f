"""RSMA beside SDMA: the same reports, data, fading and noise.

python flowgraphs/rsma_beside_sdma.py [section.key=value]...
"""

import sys

from linksim import (
    PassRunner,
    Scenario,
)

SETTINGS = ["name=RSMA beside SDMA", 'schemes=["rsma", "sdma"]']

scenario = Scenario.load(settings=[*SETTINGS, *sys.argv[1:]])
runner = PassRunner(scenario)
print(runner.run())
print("Report:", runner.report)
