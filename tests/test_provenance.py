import subprocess
import sys

import pytest

from linksim.provenance import source_digest

SOURCE = """
import functools
import numpy as np

LIMIT, NAMES = 0.7, {"a", "b", "c"}
UNUSED = 1

@functools.cache
def helper(x):
    return x + 1

class Model:
    def __init__(self):
        self.weights = np.arange(2000.0)

    @property
    def gain(self):
        return 2

def make(offset):
    model = Model()
    def trial(seed, scale=3):
        return helper(seed) * LIMIT * model.gain + offset + len(NAMES)
    return trial

part = functools.partial(make(5), scale=4)
"""


def digest_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return source_digest(names["part"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.7", "0.8"),
        ("x + 1", "x - 1"),
        ("return 2", "return 3"),
        ("make(5)", "make(6)"),
        ("scale=4", "scale=2"),
        ("scale=3", "scale=1"),
        ('"c"', '"d"'),
        ("part =", "Model.extra = 1\npart ="),
    ],
)
def test_a_digest_changes_with_anything_that_the_part_uses(old, new):
    assert digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)


def test_it_sees_one_number_in_the_middle_of_an_array_and_not_what_is_unused():
    names = {"__name__": "__main__"}
    exec(SOURCE, names)
    model = names["Model"]()
    before = source_digest(model)
    model.weights[1000] += 1e-9
    assert source_digest(model) != before
    assert digest_of("\n\n" + SOURCE.replace("UNUSED = 1", "UNUSED = 2")) == digest_of(SOURCE)


def test_it_sees_a_networks_weights():
    torch = pytest.importorskip("torch")
    network = torch.nn.Sequential(torch.nn.Linear(2, 2))

    def part():
        return network

    before = source_digest(part)
    assert source_digest(part) == before
    with torch.no_grad():
        network[0].bias += 1
    assert source_digest(part) != before


def test_it_is_the_same_in_every_process_and_folder(tmp_path):
    printing = "from linksim.provenance import source_digest\nprint(source_digest(part))"
    digests = set()
    for name in ("one.py", "other.py"):
        (tmp_path / name).write_text(SOURCE + printing)
        digests.add(
            subprocess.run(
                [sys.executable, tmp_path / name], capture_output=True, check=True
            ).stdout
        )
    assert len(digests) == 1


@pytest.mark.parametrize(
    "value",
    [
        "__import__('argparse').Namespace(gain={})",
        "__import__('types').SimpleNamespace(gain={})",
        "__import__('datetime').timedelta({})",
        "scipy.interpolate.interp1d([0, 1], [0, {}])",
        "scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, {}])",
        "scipy.stats.rice({})",
        "scipy.sparse.csr_array([[{}]])",
        "[*(pair := [[0], [1]]), pair[{} - 1]]",
    ],
)
def test_the_digest_covers_data_in_libraries_objects(value):
    first, again, other = (
        digest_of(f"import scipy\nvalue = {value.format(number)}\ndef part(): return value")
        for number in (1, 1, 2)
    )
    assert first == again != other


def test_using_a_distribution_leaves_its_digest():
    source = "import scipy\nlaw = scipy.stats.rice(2)\ndef part(): return law.rvs(), law.mean()\n"
    assert digest_of(source) == digest_of(source + "part()")


def test_the_digest_covers_a_module_that_the_function_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for gain in (1, 2):
        (tmp_path / "late_import.py").write_text(f"GAIN = {gain}")
        digests.add(digest_of("def part():\n    from late_import import GAIN\n    return GAIN"))
    assert len(digests) == 2
