"""Run the built-in pass, and draw the README's figure from it.

python scripts/readme_figure.py [section.key=value]...
"""

import io
import json
import sys
from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from linksim import Scenario, run_pass
from linksim.report import loss_figure, pass_figures

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "pass.png"
GAP_PX = 40


def draw(results, file):
    figures = [
        pass_figures.goodput(results.timeseries()),
        loss_figure.losses(results.summary()["schemes"]),
    ]
    halves = []
    for figure in figures:
        figure.savefig(image := io.BytesIO(), format="png", dpi=150)
        halves.append(Image.open(image))
    left, right = halves
    whole = Image.new(
        "RGB", (left.width + GAP_PX + right.width, max(left.height, right.height)), "white"
    )
    whole.paste(left)
    whole.paste(right, (left.width + GAP_PX, 0))
    numbers = PngInfo()  # so that a test can tell when the figure is stale
    numbers.add_text("totals", json.dumps(results.summary()["schemes"]["rsma"]))
    whole.save(file, optimize=True, pnginfo=numbers)


if __name__ == "__main__":
    results = run_pass(Scenario.load(settings=sys.argv[1:]))
    print(results)
    draw(results, FIGURE)
    print("Figure:", FIGURE)
