"""Run the paper's studies, and set each of its claims beside our result.

python scripts/reproduce_paper.py --preset quick    a few minutes
python scripts/reproduce_paper.py --preset full     100 channels, L = 1000

Run again, it resumes. Each study gets a folder with its report; claims.md holds the comparison.
"""

import argparse
import sys
from pathlib import Path

from paper_claims import claims_table

from linksim import LinksimError, Study, run_study

STUDIES = (
    "weaker_baselines",
    "one_user",
    "imperfect_csit",
    "frame_size",
    "overloaded",
    "impairments",
    "perfect_csit",
)
PRESETS = {
    "quick": ["stop.max_trials=5", "rate.fresh_samples=100"],
    "full": ["stop.max_trials=100", "rate.fresh_samples=1000"],
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--preset", choices=PRESETS, default="quick")
    parser.add_argument("--out", type=Path, help="default: results/paper-PRESET")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    options = parser.parse_args()
    out = options.out or Path("results") / f"paper-{options.preset}"
    for number, name in enumerate(STUDIES, 1):
        study = Study.load(
            Path(__file__).parent / "paper" / f"{name}.toml", PRESETS[options.preset]
        )
        print(
            f"{number} of {len(STUDIES)}: {study.name} → {out / name / 'report.html'}", flush=True
        )
        run_study(study, out / name, workers=options.workers, scheduler=options.scheduler)
    table = claims_table(out)
    (out / "claims.md").write_text(table, encoding="utf-8")
    print(table)


if __name__ == "__main__":
    try:
        main()
    except LinksimError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. Finished work is kept, and the same command resumes.")
