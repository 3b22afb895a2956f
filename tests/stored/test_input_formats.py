"""Files of format 1, which every later version must open whole. Add to them; never edit one."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from linksim import (
    AmplifierTable,
    InputError,
    LinksimWarning,
    Scenario,
    Study,
    TablePattern,
    evaluate,
    load_amplifier_table,
    load_case,
    load_design,
    load_pattern,
    load_results,
    run_study,
)
from linksim.channel.models.path_table import load_path_table
from linksim.experiments.studies import redraw_study
from linksim.formats.output import MODEL_REVISION
from linksim.report.study_page import SavedFigure
from tests.examples import without_dask

STORED = Path(__file__).parent


def assert_holds(opened, written, place=""):
    """Every key of the file is there with its value. Keys added since may be there too."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert_holds(opened[key], value, f"{place}.{key}")
    elif isinstance(written, list):
        for index, pair in enumerate(zip(opened, written, strict=True), 1):
            assert_holds(*pair, f"{place}.{index}")
    else:
        assert opened == (STORED / written if isinstance(opened, Path) else written), place


def written(name):
    return tomllib.loads((STORED / name).read_text("utf-8"))


def test_a_scenario_with_its_element_file_and_path_table():
    scenario = Scenario.load(STORED / "scenario.toml")
    assert_holds(scenario.model_dump(), written("scenario.toml"))
    fading = scenario.fading()
    assert f"{fading.satellite_pass.start:%F %T}" == "2026-01-01 05:16:57"
    assert fading.report(0, 100.0).paths.steering.shape == (3, 4)


def test_a_path_table():
    taps = load_path_table(STORED / "paths.csv")
    np.testing.assert_allclose(taps.delays_s, [0, 120e-9, 480e-9])
    np.testing.assert_allclose(10 * np.log10(taps.powers / taps.powers[0]), [0, -9, -15])
    assert taps.is_fixed.tolist() == [True, False, False]
    assert taps.dopplers_hz.tolist() == [0, 15, -40]


def test_a_study():
    study, file = Study.load(STORED / "study.toml"), written("study.toml")
    assert_holds(study.model_dump(), {k: file[k] for k in file.keys() - {"scenario", "sweep"}})
    assert study.sweep == {"frame.delay_bins": [32, 64], "users.1.weight": [1, 3]}
    last = study.cell(study.points[-1], study.curves[-1]).scenario
    assert (last.name, last.seed, last.schemes) == ("Stored scenario", 5, ("sdma",))
    assert (last.users[0].weight, last.optimizer.design_on) == (3, "estimate")


def test_a_case_and_its_design_give_the_rates_that_they_gave():
    problem = load_case(STORED / "case.json")
    assert (problem.frame.samples, problem.frame.subcarrier_spacing_hz) == (5, 120e3)
    assert (problem.objective.weights, problem.objective.min_rates) == ((2, 1), (0.25, 0))
    assert problem.arrangement.sum(axis=1).tolist() == [4, 3, 3]
    design = load_design(STORED / "design.json", problem)
    assert design.plan.orders == ((2, 1), (2,))
    then = json.loads((STORED / "design.json").read_text())["user_rates"]
    np.testing.assert_allclose(evaluate(problem, design).user_rates, then, rtol=2e-3)


@pytest.mark.filterwarnings("ignore:.*begun with other versions")
def test_an_interrupted_sweep_runs_only_the_batch_that_it_lacks(tmp_path, monkeypatch):
    without_dask(monkeypatch)
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda folder: None)
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    before = {file: file.read_bytes() for file in folder.rglob("*.npz")}
    results = run_study(Study.load(STORED / "sweep.toml"), folder)
    assert results["trials"].tolist() == [48] * 4
    assert results["errors"].tolist()[:2] == [41, 109]
    assert {file: file.read_bytes() for file in before} == before
    assert len(list(folder.rglob("*.npz"))) == len(before) + 1


@pytest.fixture
def earlier_sweep(tmp_path, monkeypatch):
    """Of model revision 1. Its AWGN curve is finished, and its OFDM one has 16 of 48 blocks."""
    without_dask(monkeypatch)
    monkeypatch.setattr(
        "linksim.report.study_page._save", lambda _, name, __: SavedFigure(name, "data:,")
    )
    return shutil.copytree(STORED / "fading_sweep", tmp_path / "sweep")


def ofdm_ber(results):
    [row] = results.query("curve == 'OFDM' and metric == 'ber'").to_dict("records")
    return row


def test_a_sweep_of_an_earlier_model_opens_with_the_prefix_that_it_had(earlier_sweep):
    with pytest.warns(LinksimWarning, match="unfinished|model revision 1"):
        report = redraw_study(earlier_sweep)
    assert "model revision 1, which has since been corrected" in report.read_text("utf-8")
    row = ofdm_ber(load_results(earlier_sweep))
    assert (row["trials"], row["esno_db"]) == (16, pytest.approx(12.498775))


@pytest.mark.filterwarnings("ignore:.*(prefix of|unfinished|model revision 1)")
def test_resuming_it_mixes_no_trials_and_loses_none(earlier_sweep, tmp_path):
    study = Study.load(STORED / "fading_sweep.toml")
    before = {f.relative_to(earlier_sweep): f.read_bytes() for f in earlier_sweep.rglob("*.*")}
    with pytest.warns(LinksimWarning, match="begun before a correction"):
        resumed = run_study(study, earlier_sweep)
    pd.testing.assert_frame_equal(resumed, run_study(study, tmp_path / "fresh"))
    assert resumed.attrs["model_revision"] == MODEL_REVISION

    archive, awgn = earlier_sweep / "revision-1", Path("checkpoints/point0-curve0/0-16.npz")
    assert {file: (archive / file).read_bytes() for file in before} == before
    assert (earlier_sweep / awgn).read_bytes() == before[awgn]
    redraw_study(archive)
    assert ofdm_ber(load_results(archive))["errors"] != ofdm_ber(resumed)["errors"]


def test_a_folder_in_the_archives_place_is_left_alone(earlier_sweep):
    (earlier_sweep / "revision-1").mkdir()
    with pytest.raises(InputError, match="cannot be set aside"):
        run_study(Study.load(STORED / "fading_sweep.toml"), earlier_sweep)
    assert len(list(earlier_sweep.rglob("*.npz"))) == 3


def test_an_amplifiers_curves_and_an_antennas_pattern():
    amplifier = load_amplifier_table(STORED / "amplifier.csv")
    assert amplifier == AmplifierTable(
        [-20, -10, 0, 3], [-14.07, -4.81, 0, -0.51], [1.85, 11.12, 22.37, 23.7]
    )
    assert load_pattern(STORED / "pattern.csv") == TablePattern(
        [0, 30, 60, 90], [6.5, 5.2, 0.5, -12]
    )
