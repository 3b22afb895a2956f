import json
import sys
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from linksim.scenario.registry import CATALOGUES
from tests.examples import run_command
from tests.parts import Afdm
from tests.support import short_scenario

PLUGIN = """
import numpy as np
from linksim import Plan, register

print("A plugin may print.")
register("scheme", "layers", lambda gains: Plan("layers", [[0, 1]], [[0], [0]]))
register("designer", "halves", lambda problem, plan, _: np.full((2, 1), (problem.power / 2) ** 0.5))
"""
CASE = {
    "delay_bins": 1,
    "doppler_bins": 1,
    "antennas": 1,
    "power_db": 10,
    "users": [{"paths": [{"gain": [1, 0], "aod_rad": 0, "delay": 0, "doppler": 0}]}],
}


def test_a_plugin_names_parts_for_a_command_and_its_design_opens_without_it(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("mine.py").write_text(PLUGIN)
    Path("case.json").write_text(json.dumps(CASE))
    run_command(
        "optimize", "case.json", "--scheme=layers", "--method=halves", "--plugin=mine.py", "--json"
    )
    Path("design.json").write_text(capsys.readouterr().out)
    del CATALOGUES["scheme"].entries["layers"]
    problem = ls.load_case("case.json")
    assert ls.evaluate(
        problem, ls.load_design("design.json", problem)
    ).stream_rates == pytest.approx(np.log2([11 / 6, 6]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\n1 / 0", r"mine.py, line 2 fails to load \(ZeroDivisionError"),
        ("import linksim\nlinksim.register('modem', 'a', 1)", "mine.py: There is no kind"),
        (None, "no such Python file"),
    ],
)
def test_a_faulty_plugin_is_named(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(sys, "path", [*sys.path])
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(ls.InputError, match=message):
        ls.load_plugin(tmp_path / "mine.py")


def test_an_installed_package_offers_parts_through_entry_points(tmp_path, monkeypatch):
    (about := tmp_path / "chirps-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Name: chirps\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[linksim.waveforms]\nchirps = tests.parts:Afdm\nbroken = absent_module:Modem\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert ls.registered("waveform")[-3:] == ["dfts_ofdm", "chirps", "broken"]
    assert short_scenario("frame.waveform=chirps").frame_format().modem == Afdm()
    with pytest.raises(ls.InputError, match="fails to load"):
        short_scenario("frame.waveform=broken")


@pytest.mark.parametrize(
    "key",
    ["frame.waveform", "receiver.equaliser", "optimizer.method", "channel.model", "link.mcs_table"],
)
@pytest.mark.parametrize("name", ["marked", "marked:Part", "marked.Part", "marked.py"])
def test_a_file_cannot_have_a_module_imported(tmp_path, monkeypatch, key, name):
    (tmp_path / "marked.py").write_text("Part = 1")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ls.InputError, match=f"{key}: Unknown"):
        short_scenario(f"{key}={name}")
    assert "marked" not in sys.modules


@pytest.mark.parametrize(
    ("name", "message"), [("otfs", "linksim ships"), ("My AFDM", "small letters")]
)
def test_a_name_must_be_plain_and_free(name, message):
    with pytest.raises(ls.InputError, match=message):
        ls.register("waveform", name, Afdm)
