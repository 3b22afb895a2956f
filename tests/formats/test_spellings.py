"""Choices in any letter case, numbers in quotes, and files in a legacy code page."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from scipy.io import loadmat

import linksim as ls
from linksim.cli.app import main
from linksim.experiments.engine import run_experiment
from linksim.experiments.study_experiment import StudyExperiment

STORED = Path(__file__).parents[1] / "stored"


def test_a_scenario_in_capitals_is_the_same_scenario(tmp_path):
    plain = ls.Scenario.load(settings=["name=X", "channel.scattering=tdl-a"]).to_toml()
    pairs = (line.partition(" = ") for line in plain.splitlines())
    loud = (k + mark + (v.upper() if v[:1] == '"' else v) for k, mark, v in pairs)
    (tmp_path / "s.toml").write_text("\n".join(loud).replace('"rsma"', '"Rsma"'))
    assert '"TDL-A"' in (tmp_path / "s.toml").read_text()
    assert ls.Scenario.load(tmp_path / "s.toml").to_toml() == plain


def test_a_study_holds_its_values_as_they_are_run():
    def study(spell, number):
        return ls.Study(
            kind=spell("ber"),
            scenario={"name": "Kept", "channel": {"scattering": spell("tdl-a")}},
            set={"receiver": {"equaliser": spell("one_tap")}, "ber.k": number(512)},
            sweep={
                "ber.ebno_db": [number(2), number(0.5)],
                "ber.channel": [spell("awgn"), spell("ofdm")],
            },
            curves=[{"name": "Kept", "set": {"ber.modulation": spell("16qam")}}],
        )

    loud, plain = study(str.upper, str), study(str, lambda number: number)
    assert json.dumps(loud.resolved()) == json.dumps(plain.resolved())
    assert loud.scenario["name"] == "Kept"
    with pytest.raises(ls.InputError, match="each only once"):
        ls.Study.load(STORED / "sweep.toml", ['sweep={"ber.ebno_db" = [2, "2"]}'])


def test_flags_take_any_letter_case(capsys):
    flags = "--scheme SDMA --method MF --objective MaxMin --rate-model Exact --waveform OTFS"
    with pytest.raises(SystemExit, match="0"):
        main(["optimize", str(STORED / "case.json"), *flags.split(), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert [result[key] for key in ("scheme", "method", "objective")] == ["sdma", "mf", "maxmin"]


def test_a_released_sweep_with_quoted_numbers_resumes_and_shows_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda _: None)  # figures are slow
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    record = json.loads((folder / "study.json").read_text())
    [(axis, levels)] = record["study"]["sweep"].items()
    record["study"]["sweep"][axis] = list(map(str, levels))
    (folder / "study.json").write_text(json.dumps(record))
    with pytest.warns(ls.LinksimWarning, match="other versions"):
        results = run_experiment(
            StudyExperiment(
                ls.Study.load(
                    STORED / "sweep.toml", [f'sweep={{"{axis}" = {list(map(str, levels))}}}']
                )
            ),
            folder,
            0,
            None,
            None,
        )
    column = loadmat(folder / "results.mat", simplify_cells=True)["results"][axis.replace(".", "_")]
    assert column.dtype == float
    assert set(column) == set(levels)

    lines = results.to_csv(sep=";", decimal=",", index=False).splitlines()
    again = "".join(f"{line};;\r" for line in [*lines, ";"])
    (folder / "results.csv").write_text(again, "cp1252")
    pd.testing.assert_frame_equal(ls.load_results(folder), results)


@pytest.mark.parametrize("text", ["", "# later\n\n", "[frame]\n"])
def test_an_empty_scenario_brings_a_notice(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.warns(ls.LinksimWarning, match="holds no settings"):
        ls.Scenario.load(tmp_path / "s.toml")


def test_notepads_ansi_warns_only_where_a_value_may_be_garbled(tmp_path):
    (tmp_path / "s.toml").write_text("seed = 3  # 2 µs", "cp1252")
    with warnings.catch_warnings(action="error"):
        assert ls.Scenario.load(tmp_path / "s.toml").seed == 3
    (tmp_path / "s.toml").write_text('name = "Köln €"', "cp1252")
    with pytest.warns(ls.LinksimWarning, match="read as Windows-1252"):
        assert ls.Scenario.load(tmp_path / "s.toml").name == "Köln €"
