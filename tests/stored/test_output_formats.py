"""What version 0.1 wrote, which every later version must still read, or write as fully."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from linksim import (
    Flowgraph,
    Mcs,
    Receiver,
    Scenario,
    SigmfSink,
    SigmfSource,
    VectorSink,
    VectorSource,
    load_mcs_table,
    load_results,
    run_pass,
)
from linksim.experiments.studies import redraw_study
from tests.parts import BROADCAST_AND_UNICAST

STORED = Path(__file__).parent
GEOMETRY = ["time_s", "scheme", "user", "elevation_deg", "range_km", "doppler_hz", "snr_db"]


def assert_same_shape(now, then, place=""):
    """Every key is still there, with the same type. Values may improve."""
    assert type(now) is type(then), place
    if isinstance(then, dict):
        for key, value in then.items():
            assert_same_shape(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_same_shape(*pair, place)


def test_a_stored_pass_runs_again_to_every_field_and_column_that_it_had():
    folder = STORED / "pass"
    files = run_pass(Scenario.load(folder / "scenario.toml")).files(figures=False)
    summary = json.loads((folder / "summary.json").read_text())
    assert_same_shape(json.loads(files["summary.json"]), summary)
    for name in ("streams.csv", "timeseries.csv"):
        now, then = pd.read_csv(io.StringIO(files[name])), pd.read_csv(folder / name)
        assert now.dtypes[then.columns].equals(then.dtypes), name
    pd.testing.assert_frame_equal(now[GEOMETRY], then[GEOMETRY], rtol=1e-6)


def test_a_recording_under_harq_decodes_to_the_text_that_was_sent():
    graph, receiver = Flowgraph(), Receiver(Scenario.load())
    bursts, data = VectorSink(), VectorSink()
    graph.connect(SigmfSource(STORED / "recording"), receiver)
    graph.connect(receiver.decoded_out, bursts)
    graph.connect(receiver.data_out, data)
    graph.run()
    sent = "".join(f"User 1, line {line}: {line**7}\n" for line in range(99)).encode()
    assert b"".join(piece.data for piece in data.items) == sent[:896]
    assert any(stream.transmissions > 1 for burst in bursts.items for stream in burst.streams)


def test_a_recording_of_version_1_2_keeps_its_plan_and_its_multicast_message():
    graph, receiver = Flowgraph(), Receiver(Scenario.load(), multicast_streams=[0])
    bursts, data, message = VectorSink(), VectorSink(), VectorSink()
    graph.connect(SigmfSource(STORED / "recording_1_2"), receiver)
    graph.connect(receiver.decoded_out, bursts)
    graph.connect(receiver.data_out, data)
    graph.connect(receiver.multicast_out[0], message)
    graph.run()
    assert [sink.items[0].data for sink in (message, data)] == [b"For both users.", b"For user 0."]
    assert bursts.items[0].allocation.design.plan == BROADCAST_AND_UNICAST


def received_text(source):
    """Of the transport blocks that pass."""
    graph, receiver, bursts = Flowgraph(), Receiver(Scenario.load()), VectorSink()
    graph.connect(source, receiver)
    graph.connect(receiver.decoded_out, bursts)
    graph.connect(receiver.data_out, VectorSink())
    graph.run()
    return b"".join(
        np.packbits(block.payload[part.bits]).tobytes()
        for burst in bursts.items
        for block, part in zip(burst.streams, burst.allocation.parts, strict=True)
        if block.crc_passed
    )


def test_a_recording_of_version_1_0_keeps_its_base_graphs_even_when_recorded_again(tmp_path):
    """256-QAM at 0.67 in 499 symbols, and at 0.29 in 1996: the standard's graph is the other."""
    graph, waves, source = Flowgraph(), VectorSink(), SigmfSource(STORED / "recording_base_graphs")
    graph.connect(source, waves)
    graph.connect(source, SigmfSink(tmp_path / "again"))
    graph.run()
    for path in (STORED / "recording_base_graphs", tmp_path / "again"):
        assert received_text(SigmfSource(path)) == b"On base graph 1. In two code blocks."

    for wave in waves.items:
        standard = replace(wave.allocation, base_graph_rule="ts38212")
        assert received_text(VectorSource([replace(wave, allocation=standard)])) == b""


def test_a_stored_study_of_a_function_opens_and_is_tabulated_again(tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda folder: None)
    folder = shutil.copytree(STORED / "function_sweep", tmp_path / "sweep")
    redraw_study(folder)
    results = load_results(folder)
    assert results["value"].tolist() == [1, 0.25, 2, 0.25]
    assert results.attrs["own_parts"][0]["name"] == "stepped"


def test_stored_curves_and_a_scenario_with_own_parts_open():
    assert load_mcs_table(STORED / "curves.csv").bler(Mcs("qpsk", 0.5), 1024, 1.25) == 0.5
    scenario = Scenario.load(STORED / "own_parts.toml")
    assert [(part.kind, part.name) for part in scenario.own_parts] == [("waveform", "Afdm")]


def test_a_recording_of_version_1_1_keeps_its_modem_and_its_forecast():
    graph, receiver = Flowgraph(), Receiver(Scenario.load(settings=["frame.waveform=ofdm"]))
    bursts, data = VectorSink(), VectorSink()
    graph.connect(SigmfSource(STORED / "recording_1_1"), receiver)
    graph.connect(receiver.decoded_out, bursts)
    graph.connect(receiver.data_out, data)
    graph.run()
    assert b"".join(piece.data for piece in data.items) == b"Recorded with continuous frames. " * 4
    frame, report = bursts.items[0].allocation.frame, bursts.items[0].allocation.update.report
    assert (frame.edges, frame.roll_off, frame.window_advance_samples > 0) == (
        "continuous",
        0.1,
        True,
    )
    assert (report.estimates[0].level_error_db, report.estimates[0].track.shape) == (1, (3, 2, 2))
