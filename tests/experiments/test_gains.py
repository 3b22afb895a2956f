"""Pass studies of made-up passes: gains over the best other scheme, and earlier folders."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from linksim import InputError, LinksimWarning, Study, load_results, run_study
from linksim.experiments.kinds import KINDS
from linksim.experiments.studies import redraw_study
from tests.examples import run_command, without_dask

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")

SUM, GEOMETRIC = "goodput_bit_s_hz", "geometric_mean_goodput_bit_s_hz"
WORST = "worst_user_goodput_bit_s_hz"
LATER = [GEOMETRIC, WORST, "common_on_share"]
STUDY = Study(kind="pass", set={"schemes": ["rsma", "sdma", "oma"]}, stop={"max_trials": 8})


def made_up_pass(scenario):
    """SDMA has the better sum on the whole, though not with every seed. OMA is the fairer."""
    (scheme,), swing = scenario.schemes, np.random.default_rng(scenario.seed).uniform(-1, 1)
    total = {"rsma": 6, "sdma": 5 + 0.5 * swing, "oma": 4.7 - 0.5 * swing}[scheme]
    columns = (column for metric in KINDS["pass"].metrics([]) for column in metric.columns)
    totals = dict.fromkeys(columns, 0) | {
        SUM: total * scenario.harq.max_transmissions,
        GEOMETRIC: {"rsma": 3, "sdma": 1, "oma": 2}[scheme],
        WORST: float(scheme == "rsma"),
    }
    return SimpleNamespace(summary=lambda: {"schemes": {scheme: totals}, "notices": []})


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    without_dask(monkeypatch)
    monkeypatch.setattr("linksim.experiments.kinds.run_pass", made_up_pass)
    monkeypatch.setattr("linksim.report.study_page._figures", lambda *_: [])


def test_the_best_other_scheme_is_chosen_by_its_mean_for_each_metric(tmp_path):
    assert set(LATER) <= set(run_study(STUDY, tmp_path)["metric"])
    sums = load_results(tmp_path, "trials").pivot(index="trial", columns="curve", values=SUM)
    assert (sums["OMA"] > sums["SDMA"]).any()
    gains = load_results(tmp_path, "gains").query("curve == 'RSMA'").set_index("metric")
    assert gains["baseline"][[SUM, GEOMETRIC]].tolist() == ["SDMA", "OMA"]
    gain = 6 / sums["SDMA"].mean() - 1
    values = gains["gain_over_baseline"][[SUM, GEOMETRIC, WORST]]
    np.testing.assert_allclose(values, [gain, 0.5, np.nan])
    assert gains["gain_over_baseline_low"][SUM] < gain < gains["gain_over_baseline_high"][SUM]

    pair = load_results(tmp_path, "differences").iloc[0]
    assert pair["gain_over_baseline"] == pytest.approx(gain)
    assert pair["gain"] == pytest.approx(1 - sums["SDMA"].mean() / 6)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count(f"{100 * gain:+.2f} %") == 2
    assert f"{100 * pair['gain']:+.2f} %" not in page


def test_a_curve_meets_other_schemes_with_its_own_settings_where_there_are_any(tmp_path):
    harq = {"harq.max_transmissions": 2}
    curves = [
        {"name": "a", "scheme": "rsma"},
        {"name": "a, HARQ", "scheme": "rsma", "set": harq},
        {"name": "b", "scheme": "sdma"},
        {"name": "b, HARQ", "scheme": "sdma", "set": harq},
        {"name": "c", "scheme": "sdma", "set": {"csit.rho": 0.9}},
    ]
    run_study(Study(kind="pass", curves=curves, stop={"max_trials": 2}), tmp_path)
    gains = load_results(tmp_path, "gains").query(f"metric == '{SUM}'")
    assert gains["baseline"].tolist() == ["b", "b, HARQ", "a", "a, HARQ", "a, HARQ"]


def test_schemes_that_never_differed_bring_a_notice(tmp_path, monkeypatch):
    def as_sdma(scenario):
        return made_up_pass(scenario.model_copy(update={"schemes": ("sdma",)}))

    monkeypatch.setattr("linksim.experiments.kinds.run_pass", as_sdma)
    with pytest.warns(LinksimWarning, match="the same in every pass"):
        run_study(STUDY, tmp_path)


@pytest.mark.parametrize("table", ["differences", "gains"])
def test_a_study_of_one_scheme_says_why_it_has_no_comparison(tmp_path, table):
    run_study(Study(kind="pass", stop={"max_trials": 2}), tmp_path)
    with pytest.raises(InputError, match=f"no table of {table}. Only a study of .*two or more"):
        load_results(tmp_path, table)


def test_a_sweep_prints_the_gains(tmp_path, capsys):
    (tmp_path / "study.toml").write_text("kind = 'pass'\nset.schemes = ['rsma', 'oma']")
    run_command("sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out"))
    out = capsys.readouterr().out
    assert [words for words in ("x/y - 1", "+50.0 %", "no value") if words not in out] == []


@pytest.fixture
def earlier(tmp_path):
    """A finished folder, less all that version 0.1 did not write."""
    run_study(STUDY, tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    del record["metrics"]
    (tmp_path / "study.json").write_text(json.dumps(record))
    (tmp_path / "gains.csv").unlink()
    for file in tmp_path.glob("checkpoints/*/*.npz"):
        with np.load(file) as packed:
            kept = {name: packed[name] for name in packed if name not in LATER}
        np.savez(file, **kept)
    for file in (tmp_path / "results.csv", tmp_path / "differences.csv"):
        table = pd.read_csv(file).filter(regex="^(?!widening|gain_over)")
        table[~table["metric"].isin(LATER)].to_csv(file, index=False)
    return tmp_path


def test_earlier_tables_open_with_both_gains_and_a_word_on_their_intervals(earlier):
    means = load_results(earlier).query(f"metric == '{SUM}'")["value"].tolist()
    gain = load_results(earlier, "differences")["gain_over_baseline"][0]
    assert gain == pytest.approx(means[0] / means[1] - 1)
    with pytest.warns(LinksimWarning, match="plain intervals"):
        assert f"{100 * gain:+.2f} %" in redraw_study(earlier).read_text("utf-8")


def test_earlier_checkpoints_resume_with_the_metrics_that_they_have(earlier):
    before = load_results(earlier)
    (earlier / "checkpoints" / "point0-curve1" / "0-1.npz").unlink()
    kept = {file: file.stat().st_mtime_ns for file in earlier.glob("checkpoints/*/*.npz")}
    after = run_study(STUDY, earlier)
    pd.testing.assert_frame_equal(after[["metric", "value"]], before[["metric", "value"]])
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert set(load_results(earlier, "gains")["metric"]) == {SUM}
