import subprocess
import sys

SCRIPT = """
import sys
from linksim.cli.app import main
try:
    main(["ber", "--modulation", "16qam", "--ebno-db", "4", "--max-blocks", "16"])
except SystemExit as ended:
    assert not ended.code
assert not {"torch", "cvxpy", "scipy.stats", "matplotlib", "distributed"} & set(sys.modules)

from linksim import Scenario, run_pass
results = run_pass(Scenario.load(None, ["timing.start_s=200", "timing.duration_s=2"]))
assert results.summary()["schemes"]["rsma"]["blocks"]
assert not {"torch", "cvxpy", "matplotlib", "distributed"} & set(sys.modules)
"""


def test_coding_bits_with_the_layered_decoder_imports_nothing_slow():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
