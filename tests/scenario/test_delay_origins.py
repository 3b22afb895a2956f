"""Delays that do not start at zero, or outlast the prefix, are right or bring a notice."""

import json
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest

import linksim as ls
from linksim.cli.app import main
from linksim.experiments.notices import prefix_notices
from linksim.scenario.guard import pass_notices
from tests.support import ONE_USER, short_scenario, through

FRAME = ls.FrameFormat(64, 16)
SMALL = {"frame.doppler_bins": 2}


def paths_at(*delays):
    return ls.Paths([10, 3], [[1], [1]], delays, [0, 0])


@pytest.fixture
def table(tmp_path):
    def table(*rows):
        file = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        file.write_text("\n".join(["delay_ns,power_db,fading", *(f"{r},fixed" for r in rows)]))
        return {"channel.scattering": "table", "channel.path_table": str(file)}

    return table


def scenario_with(settings):
    return short_scenario(ONE_USER, *(f"{key}={value}" for key, value in settings.items()))


def test_a_tables_origin_changes_neither_the_frame_nor_the_paths(table):
    late, plain = (scenario_with(table(f"{t},0", f"{t + 120},-9")) for t in (1_800_000, 0))
    assert late.frame_format() == plain.frame_format()
    for name, values in vars(late.fading().paths(0, 200.0)).items():
        assert np.array_equal(values, getattr(plain.fading().paths(0, 200.0), name))
    assert pass_notices(late) == []


def test_a_faint_first_path_brings_a_notice(table):
    notices = pass_notices(scenario_with(table("-2000,-40", "0,0")))
    assert "arrives at least 61.44 samples later" in notices[0]


@pytest.mark.parametrize("edges", ["continuous", "isolated"])
@pytest.mark.parametrize(
    ("delays", "notice"),
    [
        ((61, 64), "61 samples after"),
        ((-4, 0), "4 samples before"),
        ((2e-6, 2.1e-6), "Check their unit"),
        ((0.4, 2), None),
    ],
)
def test_any_user_of_an_own_channel_is_checked(edges, delays, notice):
    channel = ls.StaticChannel([paths_at(0, 0), paths_at(*delays)])
    scenario = short_scenario(f"channel.frame_edges={edges}").with_parts(channel=channel)
    found = pass_notices(scenario)
    assert notice in found[0] if notice else found == []


@dataclass(frozen=True)
class Delayed:
    """Multipath with the propagation, or a share of it, left in its delays."""

    share: float

    def max_paths(self):
        return 1

    def draw(self, context, *_):
        direct = context.direct
        delay = self.share * direct.propagation_s * context.frame.sample_rate_hz
        return ls.Rays(*map(np.array, ([1], [0], [direct.direction], [delay], [0])))

    report = conditional = draw


def test_own_multipath_is_checked():
    def scenario(share):
        plain = short_scenario(ONE_USER)
        return plain.with_parts(channel=replace(plain.fading(), multipath=Delayed(share)))

    assert "after the receiver's timing" in pass_notices(scenario(1e-3))[0]
    with pytest.raises(ls.InputError, match="Count delays from the first path"):
        scenario(1)


def test_a_channel_block_that_is_wired_by_hand_warns():
    with pytest.warns(ls.LinksimWarning, match="61 samples after"):
        through([np.ones((1, 1024), complex)], ls.PathChannel(paths_at(61, 64), FRAME))


def test_traces_may_count_from_the_strongest_path():
    channel = ls.TraceChannel.from_arrays(FRAME, [[[3, 10]]], [[[-125e-9, 0]]])
    assert channel.paths(0, 0.0).delays_samples == pytest.approx([0, 3.84])
    assert channel.delay_s(0, 0.0) == 0


def test_single_precision_cannot_hold_a_long_propagation():
    delays = 0.12 + np.array([[[0, 125e-9]]])
    with pytest.warns(ls.LinksimWarning, match="steps of 0.23 samples"):
        ls.TraceChannel.from_arrays(FRAME, [[[3, 10]]], delays.astype(np.float32))
    with warnings.catch_warnings(action="error"):
        ls.TraceChannel.from_arrays(FRAME, [[[3, 10]]], delays)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ber", {"ber.waveform": "ofdm", "ber.ebno_db": 30, "channel.frame_edges": "isolated"}),
        ("rate", {"frame.waveform": "ofdm"}),
        ("rate", {"frame.waveform": "ofdm", "rate.geometry": "orbit"}),
        ("pass", {"frame.waveform": "ofdm", "channel.frame_edges": "isolated"}),
    ],
)
def test_studies_tell_of_an_echo_beyond_the_papers_prefix(table, kind, settings):
    [notice] = prefix_notices(ls.Study(kind=kind, set=table("0,0", "1000,-6") | settings))
    assert "prefix of 5 samples is too short for delays of up to 3" in notice
    assert prefix_notices(ls.Study(kind=kind, set=table("0,0", "100,-6") | settings)) == []


@pytest.mark.parametrize(("echo_db", "is_covered"), [(-6, True), (-25, False)])
def test_ber_covers_an_echo_or_says_that_it_does_not(table, capsys, echo_db, is_covered):
    settings = [f"--set={k}={v}" for k, v in (table("0,0", f"1000,{echo_db}") | SMALL).items()]
    link = "ber --channel ofdm --k 64 --n 128 --ebno-db 30 --max-blocks 1 --json"
    with pytest.raises(SystemExit, match="0"):
        main([*link.split(), *settings])
    out, err = capsys.readouterr()
    prefix = 64 * 10 ** ((30 - json.loads(out)[0]["esno_db"]) / 10) - 64
    assert (prefix > 30, "too short" not in err) == (is_covered, is_covered)
