"""Design the shaped constellations, and then measure their error curves.

It rewrites linksim/phy/shaped_points.csv and linksim/phy/coding/shaped_block_errors.csv. Recordings
hold only a constellation's name, so after adding a rate to mcs_tables.toml give --missing, which
leaves the points that were shipped as they are.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import numpy as np

from linksim.formats.output import write_whole
from linksim.numerics.arrays import Complex, to_db
from linksim.phy.mcs import NR_LDPC
from linksim.phy.mcs_table import shipped_rates
from linksim.phy.qam import MODULATIONS
from linksim.phy.shaped_points import POINTS_FILE, STEPS_IN_RMS, shaped_name
from linksim.phy.shaping import limit_db, shaped_quadrant

SCRIPTS = Path(__file__).resolve().parent
POINTS = SCRIPTS.parent / "linksim/phy" / POINTS_FILE
OTHER_RATES = (0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93)
"""Beyond the ladder's own, for fixed MCSs and the standard's tables."""
LEAST_RATE_STEP = 0.02


def rates_to_design() -> list[tuple[int, float]]:
    """(bits in a symbol, code rate)."""
    pairs = []
    for modulation, rates in shipped_rates(NR_LDPC, "shaped").items():
        low, high = min(rates) - LEAST_RATE_STEP, max(rates) + LEAST_RATE_STEP
        others = [rate for rate in OTHER_RATES if not low < rate < high]
        if modulation != "qpsk":
            pairs += [(MODULATIONS[modulation], rate) for rate in sorted(rates + others)]
    return pairs


def in_whole_steps(quadrant: Complex) -> list[int]:
    """Points merge where a bit is not worth sending. They are kept a step apart, off the axes."""
    taken: dict[tuple[int, int], None] = {}
    for real, imaginary in np.rint(STEPS_IN_RMS * quadrant[:, None].view(float)).astype(int):
        real, imaginary = max(real, 1), max(imaginary, 1)
        while (real, imaginary) in taken:
            real += 1
        taken[real, imaginary] = None
    return [int(number) for point in taken for number in point]


def design(path: Path, keep: bool) -> None:
    lines = path.read_text().splitlines() if keep and path.exists() else []
    rows = {line.partition(",")[0]: line for line in lines}
    for bits, rate in rates_to_design():
        if (name := shaped_name(2**bits, rate)) not in rows:
            steps = in_whole_steps(shaped_quadrant(bits, rate))
            rows[name] = ",".join(map(str, [name, *steps]))
            stored = np.array(steps, float).view(complex) / STEPS_IN_RMS
            gap_db = limit_db(stored, bits * rate) - to_db(2 ** (bits * rate) - 1)
            print(f"{name}: BICM capacity {gap_db:.3f} dB from Shannon's", flush=True)
    write_whole(path, "".join(f"{row}\n" for row in rows.values()))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--missing", action="store_true", help="keep the shipped points and curves")
    missing = parser.parse_args().missing
    design(POINTS, keep=missing)
    # A new process, since this one has read the earlier points.
    measure = [sys.executable, str(SCRIPTS / "measure_block_errors.py"), "--constellations=shaped"]
    sys.exit(subprocess.run(measure + ["--missing"] * missing, check=False).returncode)


if __name__ == "__main__":
    main()
