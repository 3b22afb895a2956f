import json
import pickle
import re
import shutil
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from linksim import (
    ChannelSamples,
    FrameFormat,
    InputError,
    LinksimWarning,
    Paths,
    Problem,
    Scenario,
    Study,
    limits,
    load_case,
    optimize,
)
from linksim.channel.models.path_table import load_path_table
from linksim.cli.app import main
from linksim.errors import LinksimError
from linksim.experiments.studies import open_folder
from linksim.orbit.formats.elements import load_elements
from linksim.precoding.design_size import least_design_bytes
from tests.orbit.samples import OMM, WRITERS
from tests.support import gaussian

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "stored"


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    units = {"": 1, " MiB": 2**20, " GiB": 2**30}
    rows = re.findall(r"\| ([\d,]+)( .iB)? \| `(MAX_\w+)` \|", page)
    stated = {name: int(number.replace(",", "")) * units[unit] for number, unit, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name[:4] == "MAX_"}


@pytest.mark.parametrize(
    ("load", "mebibytes"), [(Scenario.load, 16), (load_case, 64), (load_path_table, 1)]
)
def test_a_file_past_its_size_is_refused(tmp_path, load, mebibytes):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(mebibytes * 2**20 + 1)
    with pytest.raises(InputError, match=f"big: larger than {mebibytes} MiB"):
        load(tmp_path / "big")


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (Scenario.load, "a" + ".a" * 100_000 + " = 1", "line 1: nested too deeply"),
        (Scenario.load, "a = " + "[" * 40 + "]" * 40, "nested too deeply"),
        (Scenario.load, "name = 0x" + "f" * 9999, "a thousand figures"),
        (Scenario.load, "".join(f"k{i} = 1\n" for i in range(999)), "and more"),
        (Scenario.load, "\n" * (limits.MAX_PIECES + 1), "10,000,000 lines"),
        (load_case, "[" * 100_000, "nested too deeply"),
        (load_case, "9" * 9999, "a thousand figures"),
        (load_case, "[" + "[]," * (limits.MAX_PIECES // 2), "10,000,000 values"),
        (load_elements, "[" + "[]," * (limits.MAX_PIECES // 2), "10,000,000 values"),
        (load_elements, "<a>" * 99, "nested too deeply"),
        (load_path_table, "PK\x03\x04", "a workbook or an archive. Save it as CSV"),
        (
            Study.load,
            f"kind = 'pass'\n[sweep]\nseed = {[*range(9999)]}\nname = {[*range(9999)]}",
            "over the limit of 10000",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_a_small_file_that_would_cost_much_is_refused(tmp_path, load, text, message):
    (tmp_path / "costly").write_text(text)
    with pytest.raises(InputError, match=f"(?s)costly.*{message}"):
        load(tmp_path / "costly")


@pytest.mark.parametrize("writer", WRITERS)
def test_element_sets_are_counted_in_every_format(tmp_path, monkeypatch, writer):
    monkeypatch.setattr("linksim.orbit.element_set.MAX_ELEMENT_SETS", 2)
    (tmp_path / "sets").write_text(writer(OMM, OMM))
    assert load_elements(tmp_path / "sets").catalogue_number == 90001
    (tmp_path / "sets").write_text(writer(OMM, OMM, OMM))
    with pytest.raises(InputError, match="over the limit of 2 element sets"):
        load_elements(tmp_path / "sets")


def test_a_case_with_thousands_of_samples_is_read_and_their_faults_are_not_all_listed(tmp_path):
    case = json.loads((STORED / "case.json").read_text())
    case["users"][0]["error_samples"] *= 2500
    (tmp_path / "case.json").write_text(json.dumps(case))
    assert len(load_case(tmp_path / "case.json").channels[0].gains) == 5000
    case["users"][0]["error_samples"] = [[0.1, 0.2]] * 5000
    case["users"][1]["paths"][0]["delay"] = 9
    (tmp_path / "case.json").write_text(json.dumps(case))
    with pytest.raises(InputError) as caught:
        load_case(tmp_path / "case.json")
    samples, delay = str(caught.value).split("\n- ")[1:]
    assert samples == "users.1.error_samples.1.1: give a complex number as [re, im]"
    assert delay.startswith("users.2.paths.1.delay: 9 is longer than the frame")


@pytest.mark.parametrize(
    ("setting", "alternative"),
    [("optimizer.method=ao", "'fast'"), ("receiver.equaliser=dense", "'matrix_free'")],
)
def test_a_dense_method_on_a_huge_frame_gives_its_memory_and_the_alternative(setting, alternative):
    with pytest.raises(InputError, match=rf"need about [\d,.]+ GiB.*{alternative}"):
        Scenario.load(settings=["frame.delay_bins=4096", setting])


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cap on address space")
def test_legal_sizes_that_pass_a_memory_cap_together_are_refused_before_the_run():
    sizes = ["frame.waveform=ofdm", "frame.delay_bins=512", "channel.scattered_paths=63"]
    scenario, process = Scenario.load(settings=sizes), psutil.Process()
    assert scenario.fading().users == 2
    soft, hard = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2**30, hard))
    try:
        with pytest.raises(InputError, match=r"64 paths on 8192 bins would need about 1.5 GiB"):
            scenario.fading()
    finally:
        process.rlimit(psutil.RLIMIT_AS, (soft, hard))


def test_a_designs_memory_is_at_least_what_it_is_refused_for_and_not_far_more(rng):
    frame, users, count, antennas = FrameFormat(16, 8), 6, 12, 72
    paths = [
        Paths(gaussian(rng, count), gaussian(rng, count, antennas), *rng.random((2, count)))
        for _ in range(users)
    ]
    problem = Problem(frame, [ChannelSamples.known(each) for each in paths])
    design = partial(optimize, problem, "sdma", rate_model="spectral")
    design()  # loading the kernels takes memory too
    tracemalloc.start()
    design()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 1 <= peak_bytes / least_design_bytes(frame, antennas, [count] * users, 1) <= 3


@pytest.mark.parametrize("in_a_block", [False, True])
def test_running_out_of_memory_is_no_traceback(monkeypatch, capsys, in_a_block):
    def exhaust(*_, **__):
        try:
            np.empty(2**58, np.uint8)
        except MemoryError as error:
            if in_a_block:
                raise LinksimError("Optimizer failed") from error
            raise

    monkeypatch.setattr("linksim.formats.cases.load_case", exhaust)
    with pytest.raises(SystemExit, match="2"):
        main(["optimize", "case.json"])
    assert re.search(r"Out of memory \(Unable to allocate.*Use fewer", capsys.readouterr().err)


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, file):
        self.file = file

    def __reduce__(self):
        return Path.touch, (self.file,)


@pytest.mark.parametrize("fault", ["a pickle", "a pickled column", "too short", "no column"])
def test_a_checkpoint_that_is_not_plain_whole_columns_counts_as_not_run(tmp_path, fault):
    folder = open_folder(shutil.copytree(STORED / "sweep", tmp_path / "sweep"))
    file = folder.path / "checkpoints" / "point0-curve0" / "0-16.npz"
    trials, trap = dict(folder.load((0, 0), range(16))), Trap(tmp_path / "sprung")
    if fault == "a pickle":
        file.write_bytes(pickle.dumps(trap))
    elif fault == "no column":
        np.savez(file, bits=trials["bits"])
    else:
        column = trials["bits"][1:] if fault == "too short" else np.array([trap] * 16)
        np.savez(file, **trials | {"bits": column})
    with pytest.warns(LinksimWarning, match="damaged, and counts as not run"):
        assert folder.load((0, 0), range(16)) is None
    assert not trap.file.exists()
