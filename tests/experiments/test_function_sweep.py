from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

import linksim as ls
from linksim.experiments.cluster import connect
from linksim.experiments.studies import redraw_study
from linksim.report.study_page import SavedFigure
from linksim.scenario.registry import CATALOGUES
from tests.examples import without_dask

METRICS = [ls.Mean("level"), ls.ErrorRatio("block_errors", "blocks")]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(
        "linksim.report.study_page._save", lambda _, name, __: SavedFigure(name, "data:,")
    )


def noisy(seed, offset, shift=0.0):
    rng = np.random.default_rng(seed)
    return {
        "level": offset + shift + rng.normal(),
        "block_errors": rng.binomial(10, 0.3),
        "blocks": 10,
        "other": {},
    }


def here(folder, trial=noisy, grid=None, metrics=METRICS, **options):
    return ls.sweep(
        trial, grid or {"offset": np.array([0, 5])}, metrics, folder, **{"workers": 0} | options
    )


def test_intervals_are_students_widened_and_curves_are_paired(tmp_path):
    results = here(
        tmp_path, curves={"up": {"shift": 0.01}, "plain": {}}, stop=ls.Stop(max_trials=8), batch=3
    )
    trials = ls.load_results(tmp_path, "trials").query("curve == 'plain' and offset == 5")
    levels = [noisy(seed, 5)["level"] for seed in trials["seed"]]
    row = results.query("curve == 'plain' and offset == 5 and metric == 'level'").iloc[0]
    assert (row["low"], row["high"]) == pytest.approx(
        stats.t.interval(0.95, 7, np.mean(levels), 1.5 * stats.sem(levels))
    )
    assert row["widening"] == 1.5
    assert results.query("metric == 'bler'")["out_of"].tolist() == [80] * 4
    differences = ls.load_results(tmp_path, "differences").query("metric == 'level'")
    np.testing.assert_allclose(differences[["low", "high"]], 0.01, atol=1e-6)
    assert "trial <strong>noisy</strong>" in (tmp_path / "report.html").read_text()


def test_it_stops_on_errors_or_on_width(tmp_path):
    counted = here(tmp_path / "a", stop=ls.Stop(target_errors=40, max_trials=99)).query(
        "metric == 'bler'"
    )
    assert counted["errors"].between(40, 49).all()
    narrow = here(tmp_path / "b", stop=ls.Stop(relative_width=0.4, max_trials=30)).query(
        "metric == 'level'"
    )
    assert narrow["stop_reason"].tolist() == ["budget", "width"]
    row = narrow.iloc[1]
    levels = ls.load_results(tmp_path / "b", "trials").query("offset == 5")["level"]
    plain = 2 * stats.t.ppf(0.975, len(levels) - 1) * stats.sem(levels)
    assert row["high"] - row["low"] == pytest.approx(plain * (1 + 12 / len(levels)))
    assert row["high"] - row["low"] <= 0.4 * row["value"]


def test_it_resumes_after_a_failure_and_can_be_drawn_without_its_code(tmp_path):
    marker = tmp_path / "calls"

    def flaky(seed, offset):
        with marker.open("a") as file:
            if file.write(".") and file.tell() == 8:
                raise OSError("the disk is asleep")
        return noisy(seed, offset)

    with pytest.raises(OSError, match="asleep"):
        here(tmp_path / "a", flaky)
    with pytest.warns(ls.LinksimWarning, match="unfinished"):
        redraw_study(tmp_path / "a")
    resumed = here(tmp_path / "a", flaky)
    assert len(marker.read_text()) == 41
    assert resumed["value"].equals(here(tmp_path / "b")["value"])


def test_a_folder_is_refused_once_the_code_or_a_part_that_it_uses_has_changed(tmp_path):
    def scaled(factor):
        return lambda seed, offset: noisy(seed, factor * offset)

    ls.register("scheme", "mine", ls.Plan("mine", [[1]]))
    first = here(tmp_path, scaled(1))
    assert here(tmp_path, scaled(1)).equals(first)
    with pytest.raises(ls.InputError, match="another version of the trial"):
        here(tmp_path, scaled(2))
    with pytest.raises(ls.InputError, match=r"sweep\.offset differs"):
        here(tmp_path, scaled(1), {"offset": [0, 6]})
    ls.register("scheme", "mine", ls.Plan("mine", [[0, 1]]))
    with pytest.raises(ls.InputError, match="another version of the scheme mine"):
        here(tmp_path, scaled(1))


def test_objects_can_be_swept_and_go_by_their_names(tmp_path):
    def applied(seed, function):
        return noisy(seed, function([1, 100]))

    results = here(tmp_path, applied, {"function": [min, max]}).query("metric == 'level'")
    assert results["function"].tolist() == ["min", "max"]
    assert np.diff(results["value"]) == pytest.approx(99)


def test_a_function_that_ignores_its_seed_brings_a_notice(tmp_path):
    with pytest.warns(ls.LinksimWarning, match="use its seed"):
        here(tmp_path, lambda seed, offset: noisy(0, offset))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trial": lambda offset: {}}, r"cannot be called as lambda\(seed=…, offset=…\)"),
        ({"trial": lambda seed, offset: 1.0}, "must return a dict"),
        ({"trial": lambda seed, offset: {"lvl": 1}}, "returned no 'level'. It has lvl"),
        ({"trial": lambda seed, offset: {"level": np.nan}}, "one finite number"),
        (
            {"trial": lambda seed, offset: {"level": 1, "block_errors": 0.3, "blocks": 1}},
            "use Mean",
        ),
        ({"grid": {"offset": 5}}, "give a list"),
        ({"grid": {"offset": [1, 1]}}, "each only once"),
        ({"grid": {"value": [1]}}, "another column 'value'"),
        ({"metrics": ["level"]}, r"Mean\(key\)"),
        ({"metrics": [ls.Mean("../level")]}, "cannot name a file"),
        ({"metrics": METRICS[:1], "stop": ls.Stop(target_errors=5)}, "no metric counts errors"),
        ({"curves": {"a": {"offset": 1}}}, "set by the sweep too"),
    ],
)
def test_a_faulty_study_is_refused_with_the_cure(tmp_path, options, message):
    with pytest.raises(ls.InputError, match=message):
        here(tmp_path, **options)


def test_a_function_that_runs_a_pass_gives_what_a_pass_study_gives(tmp_path, monkeypatch):
    without_dask(monkeypatch)
    window = {"timing.start_s": 200, "timing.duration_s": 1}

    def one_pass(seed):
        settings = [f"{key}={value}" for key, value in (window | {"seed": seed}).items()]
        return ls.run_pass(ls.Scenario.load(settings=settings)).summary()["schemes"]["rsma"]

    stop, metrics = (
        ls.Stop(max_trials=2),
        [ls.Mean("goodput_bit_s_hz"), ls.ErrorRatio("bit_errors", "bits")],
    )
    own = ls.sweep(one_pass, {}, metrics, tmp_path / "own", stop=stop).set_index("metric")
    study = ls.run_study(ls.Study(kind="pass", set=window, stop=stop), tmp_path / "file").set_index(
        "metric"
    )
    columns = ["value", "low", "high"]
    assert own[columns].equals(study.loc[own.index, columns])


NOTEBOOK = """
import linksim as ls

ls.register("constellation", "bpsk", ls.Constellation([1, -1]))

def curve(seed, snr_db):
    if snr_db > 50:
        open("absent file")
    graph, errors = ls.Flowgraph(), ls.ErrorRate()
    sender = ls.BitSource(100, 50, seed), ls.Map("bpsk")
    graph.chain(*sender, ls.Awgn(snr_db, seed), ls.Demap("bpsk"), ls.Decode(), errors)
    graph.run()
    return errors.counts()
"""


@pytest.mark.slow
def test_code_with_no_file_behind_it_runs_on_workers_with_its_registered_parts(
    tmp_path, monkeypatch
):
    """As in a notebook. One cluster serves all three studies, as it takes seconds to start."""
    cells, metrics = {"__name__": "__main__"}, [ls.ErrorRatio("bit_errors", "bits")]
    exec(NOTEBOOK, cells)
    study = ls.Study(
        kind="ber",
        ber={"modulation": "bpsk", "k": 100, "n": 100, "esno_db": 0},
        stop={"max_trials": 400},
    )
    with connect(1, None) as workers:
        monkeypatch.setattr("linksim.experiments.cluster.connect", lambda *_: nullcontext(workers))
        remote = ls.sweep(cells["curve"], {"snr_db": [0]}, metrics, tmp_path / "remote")
        from_file = ls.run_study(study, tmp_path / "file").query("metric == 'ber'")
        with pytest.raises(ls.TrialError, match=r"(?s)snr_db': 60.*in curve.*FileNotFoundError"):
            ls.sweep(cells["curve"], {"snr_db": [60]}, metrics, tmp_path / "failing")
    assert remote.equals(
        ls.sweep(cells["curve"], {"snr_db": [0]}, metrics, tmp_path / "here", workers=0)
    )
    for row in (remote.iloc[0], from_file.iloc[0]):
        assert stats.binomtest(row["errors"], row["out_of"], stats.norm.sf(2**0.5)).pvalue > 1e-5

    del CATALOGUES["constellation"].entries["bpsk"]
    assert ls.load_results(tmp_path / "file").attrs["own_parts"][0]["name"] == "bpsk"


def test_a_function_that_failed_at_once_can_be_mended_in_its_folder(tmp_path):
    def old_style(seed, offset):
        np.random.RandomState(seed)

    with pytest.raises(ValueError, match="default_rng"):
        here(tmp_path, old_style)
    assert len(here(tmp_path)) == 4
