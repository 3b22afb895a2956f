"""Run the reference pass, and draw the README's figure from it.

python scripts/readme_figure.py [section.key=value]...
"""

import io
import json
import sys
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from linksim import run_pass
from linksim.report.comparison_figure import standings
from linksim.report.user_figures import UserGoodputs, goodput_by_user
from linksim.scenario.presets import load_preset

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "pass.png"
GAP_PX = 20


def draw(results, file):
    """The schemes side by side, above each one's goodput by user."""
    comparison = results.summary()["comparison"]
    timetable = next(iter(results.counters.values())).timetable
    goodputs = UserGoodputs.of(results.timeseries(), timetable.frames_per_burst)
    above = standings(comparison, rows=1)
    above.supxlabel("In brackets, the gain x/y − 1 over the best other scheme", fontsize=9)
    top, bottom = map(as_image, (above, goodput_by_user(goodputs, list(comparison))))
    whole = Image.new("RGB", (top.width, top.height + GAP_PX + bottom.height), "white")
    whole.paste(top)
    whole.paste(bottom, (0, top.height + GAP_PX))
    numbers = PngInfo()  # so that a test can tell when the figure is stale
    numbers.add_text("comparison", json.dumps(comparison))
    whole.save(file, optimize=True, pnginfo=numbers)


def as_image(figure):
    figure.savefig(image := io.BytesIO(), format="png", dpi=150)
    return Image.open(image)


if __name__ == "__main__":
    scenario = load_preset("reference", sys.argv[1:])
    if len(scenario.schemes) < 2:
        sys.exit("Error: the figure compares schemes. Give two or more.")
    results = run_pass(scenario)
    print(results)
    draw(results, FIGURE)
    print("Figure:", FIGURE)
