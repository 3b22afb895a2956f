"""Every page of the manual: its examples run, and its links lead somewhere."""

import ast
import inspect
import json
import re
import runpy
import shlex
import sys
import tomllib
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from PIL import Image

import linksim
from tests.examples import ROOT, run_command, run_script, shrink
from tests.orbit.samples import OMM, as_csv
from tests.support import short_scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SETTING_UP = {"pip", "source", "dask"}
"""Other people's programs, which are not run."""
FLAT_CASE = {
    "delay_bins": 1,
    "doppler_bins": 1,
    "antennas": 1,
    "power_db": 10,
    "users": [{"paths": [{"gain": [1, 0], "aod_rad": 0, "delay": 0, "doppler": 0}]}],
}


def examples_of(page):
    return FENCED.findall(page.read_text("utf-8"))


def file_name(language, text, page):
    """From the block's first line, or else the first file of its kind that the examples name."""
    code = "\n".join(text for _, text in examples_of(page))
    named = re.match(rf"# (\w+\.{language})\n", text) or re.search(rf"(\w+\.{language})\b", code)
    return Path(named[1] if named else f"example.{language}")


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """An empty folder, but for the shipped examples and what a reader is told to bring."""
    monkeypatch.chdir(tmp_path)
    shrink(monkeypatch)
    for folder in ("flowgraphs", "scripts"):
        Path(folder).symlink_to(ROOT / folder)
    today = {"OBJECT_NAME": "STARLINK-1008", "EPOCH": f"{datetime.now(UTC):%FT%T.%f}"}
    Path("starlink.csv").write_text(as_csv(OMM | today))
    cluster = SimpleNamespace(scale=lambda jobs: None, scheduler_address="tcp://127.0.0.1:8786")
    queue = SimpleNamespace(SLURMCluster=lambda **_: nullcontext(cluster))
    monkeypatch.setitem(sys.modules, "dask_jobqueue", queue)


def run_line(monkeypatch, line):
    program, *words = shlex.split(line, comments=True)
    program = program.removeprefix(".venv/bin/")
    if words[:1] == ["doctor"]:
        words.append("--help")  # it starts processes for many seconds, and has its own tests
    if program == "linksim":
        run_command(*words)
    elif program == "scripts/run":
        run_command("run", *words)
    elif program == "python" and words[0].startswith("flowgraphs/"):
        run_script(monkeypatch, *words)
    elif program not in SETTING_UP:  # the project's own tools, which take minutes or hours
        assert (ROOT / (words[0] if program == "python" else program)).is_file(), line


@pytest.mark.filterwarnings(
    "error::linksim.LinksimWarning",
    "ignore:.*would cost more than it gains",
    "ignore:Designs switched some streams off",
)
@pytest.mark.usefixtures("workplace")
@pytest.mark.parametrize("page", [p for p in PAGES if examples_of(p)], ids=lambda page: page.name)
def test_a_pages_examples_run(page, monkeypatch):
    examples, names = examples_of(page), {"__name__": "__main__"}
    Path("case.json").write_text(json.dumps(FLAT_CASE))
    for language, text in examples:
        if language == "csv":
            file_name(language, text, page).write_text(text, "utf-8")
    for language, text in examples:
        if language == "toml":
            file = file_name(language, text, page)
            file.write_text(text, "utf-8")
            (linksim.Study if "kind" in tomllib.loads(text) else linksim.Scenario).load(file)
        elif language == "json":
            Path("example.json").write_text(text, "utf-8")
            linksim.load_case("example.json")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in filter(str.strip, text.replace("\\\n", "").splitlines()):
                run_line(monkeypatch, line)
        else:
            assert language in ("", "csv")
            assert not re.search("^linksim ", text, re.MULTILINE), "mark commands as sh"


def test_examples_use_only_the_public_api():
    sources = {str(file): file.read_text("utf-8") for file in ROOT.glob("flowgraphs/*.py")}
    for page in PAGES:
        sources[page.name] = "".join(text for kind, text in examples_of(page) if kind == "python")
    for name, source in sources.items():
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("linksim"):
                assert node.module == "linksim", name
                assert {alias.name for alias in node.names} <= set(linksim.__all__), name
            elif isinstance(node, ast.Import):
                assert not any(alias.name.startswith("linksim.") for alias in node.names), name


def prose_of(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_a_pages_links_resolve_and_the_readme_lists_it(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link
    assert page == PAGES[0] or f"](docs/{page.name}) |" in prose_of(PAGES[0])


def test_the_built_in_pass_gives_its_pinned_numbers():
    results = linksim.run_pass(linksim.Scenario.load())
    totals = results.summary()["schemes"]["rsma"]
    # Another processor's rounding can turn a few blocks, which has moved the goodput by 0.15 %.
    assert totals["goodput_bit_s_hz"] == pytest.approx(4.38669, rel=5e-3)
    assert totals["bound_bit_s_hz"] == pytest.approx(6.04242, rel=1e-3)
    assert totals["block_errors"] == pytest.approx(38, abs=8)
    assert (totals["frames"], totals["csit_updates"]) == (1099, 220)
    rare_common, starved = results.summary()["notices"]
    assert "--preset reference" in rare_common
    assert "proportional_fair" in starved


def test_the_readmes_figure_can_be_drawn_and_keeps_its_numbers(tmp_path):
    results = linksim.run_pass(short_scenario("schemes=['sdma', 'oma']"))
    script = runpy.run_path(str(ROOT / "scripts" / "readme_figure.py"))
    script["draw"](results, tmp_path / "pass.png")
    with Image.open(tmp_path / "pass.png") as drawn:
        assert json.loads(drawn.info["comparison"]) == results.summary()["comparison"]


def test_the_block_reference_has_every_block_with_its_arguments_and_ports():
    manual = (ROOT / "docs" / "blocks.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(\w+)\((.*)$", manual, re.MULTILINE))
    public = {name: getattr(linksim, name) for name in linksim.__all__}
    blocks = {
        n: b for n, b in public.items() if isinstance(b, type) and issubclass(b, linksim.Block)
    }
    assert set(rows) == set(blocks) - {"Block", "HierBlock"}
    for name, row in rows.items():
        ports = [port for port in dir(blocks[name]) if port.endswith(("_in", "_out"))]
        assert [port for port in ports if f"`{port}`" not in row] == []
        arguments = list(inspect.signature(blocks[name]).parameters)
        assert re.findall(r"\w+", row.partition(")")[0]) == arguments, name
