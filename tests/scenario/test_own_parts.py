"""A user's parts in a pass: copies of the shipped ones, new ones, and what results say of them."""

import json
import runpy
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from tests.examples import ROOT
from tests.parts import (
    BROADCAST_AND_UNICAST,
    PSK8,
    TWO_LAYER,
    Afdm,
    DftModem,
    Hamming,
    textbook_lmmse,
)
from tests.support import SEED, SHORT, TABLE, flat_paths, make_design, short_scenario

HARQ = ["harq.max_transmissions=3", "receiver.soft_rounds=1"]
FAIR = "optimizer.objective=maxmin"


def totals_of(scenario, **options):
    [totals] = ls.run_pass(scenario, **options).summary()["schemes"].values()
    return totals


def assert_same_numbers(own, shipped):
    assert shipped["delivered_bits"] > 0
    for key in ("bits", "delivered_bits", "block_errors", "frames"):
        assert own[key] == shipped[key], key
    assert own["coded_bit_errors"] == pytest.approx(shipped["coded_bit_errors"], abs=3)
    assert own["bound_bit_s_hz"] == pytest.approx(shipped["bound_bit_s_hz"], rel=1e-6)
    assert own["losses_bit_s_hz"] == pytest.approx(shipped["losses_bit_s_hz"], abs=2e-3)


def search_again(problem, plan, previous):
    return ls.optimize(problem, plan, warm_start=previous, rate_model="spectral").design


def noma_again(gains):
    ranked = [int(user) + 1 for user in np.argsort(gains, kind="stable")]
    orders = [ranked[: ranked.index(user + 1) + 1] for user in range(len(gains))]
    return ls.Plan("mine", orders, carries=[[], *([user] for user in range(len(gains)))])


class LdpcAgain:
    def codec(self, mcs, symbols):
        return ls.transport_code(ls.Mcs(mcs.modulation, mcs.code_rate), symbols)


class OrbitAgain:
    """Not a subclass: any object with the methods will do."""

    def __init__(self, scenario):
        orbit = scenario.fading()
        for name in (
            "users",
            "duration_s",
            "paths",
            "forecast",
            "statistics_given",
            "delay_s",
            "is_visible",
        ):
            setattr(self, name, getattr(orbit, name))


def table_again(_):
    points = {
        n: ls.Constellation(ls.Mcs(n, None).constellation.points)
        for n in ("qpsk", "16qam", "64qam", "256qam", "1024qam")
    }
    own = {mcs: ls.Mcs(points[mcs.modulation], mcs.code_rate, LdpcAgain()) for mcs in TABLE.mcs}
    return {"mcs_table": ls.McsTable(w._replace(mcs=own[w.mcs]) for w in TABLE.waterfalls)}


COPIES = {
    "otfs": (["receiver.channel_knowledge=pilots"], lambda _: {"waveform": DftModem(-2)}),
    "ofdm": (
        ["frame.waveform=ofdm", "radio.doppler_compensation=user"],
        lambda _: {"waveform": DftModem(-1)},
    ),
    "detector": (
        [*HARQ, "frame.delay_bins=8", "frame.doppler_bins=4", "timing.frames_per_burst=6"],
        lambda _: {"detector": textbook_lmmse},
    ),
    "designer": (
        ["optimizer.design_for=log_det", "csit.period_s=1"],
        lambda _: {"designer": search_again},
    ),
    "channel": (
        ["frame.prefix_samples=8", "frame.window_advance_samples=2"],
        lambda s: {"channel": OrbitAgain(s)},
    ),
    "code": (HARQ, table_again),
    "rsma": ([], lambda _: {"schemes": [ls.Plan("mine", [[0, 1], [0, 2]], [[0, 1], [0], [1]])]}),
    "noma": ([FAIR, "schemes=['noma']"], lambda _: {"schemes": [noma_again]}),
}


@pytest.mark.parametrize(("settings", "parts"), COPIES.values(), ids=COPIES)
def test_a_users_copy_of_a_shipped_part_gives_the_same_numbers(settings, parts):
    scenario = short_scenario(*settings)
    assert_same_numbers(totals_of(scenario.with_parts(**parts(scenario))), totals_of(scenario))


def test_the_receivers_claim_holds_for_a_new_waveform():
    streams = ls.run_pass(short_scenario().with_parts(waveform=Afdm())).streams()
    np.testing.assert_allclose(streams["measured_sinr_db"], streams["predicted_sinr_db"], atol=1)


class OwnModulator(ls.Block):
    bins_in = ls.Input(ls.AntennaBins)
    samples_out = ls.Output(ls.Waveform)

    def __init__(self, modem):
        self.modem = modem

    def work(self, antennas):
        frame = antennas.allocation.frame
        samples = self.modem.to_time(antennas.bins, frame)
        return ls.Waveform(
            antennas.allocation, samples[..., np.arange(-frame.prefix_samples, frame.bins)]
        )


class OwnDemodulator(ls.OtfsDemodulator):
    def work(self, wave):
        frame = wave.allocation.frame
        bins = Afdm().from_time(wave.samples[:, frame.prefix_samples :], frame)
        return replace(super().work(wave), bins=bins)


@pytest.mark.parametrize(
    ("name", "block"),
    [("Modulator", partial(OwnModulator, Afdm())), ("Demodulator", OwnDemodulator)],
)
def test_a_modem_that_is_not_the_frames_is_an_error(monkeypatch, name, block):
    monkeypatch.setattr(f"linksim.scenario.building.{name}", block)
    with pytest.raises(
        ls.BlockError, match=f"{name.lower()} does not do what the frame's waveform"
    ):
        ls.run_pass(short_scenario())


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_a_users_modulator_that_is_the_frames_is_accepted(monkeypatch):
    shipped = totals_of(short_scenario())
    monkeypatch.setattr("linksim.scenario.building.Modulator", partial(OwnModulator, DftModem(-2)))
    assert_same_numbers(totals_of(short_scenario()), shipped)


def llrs_only(received, channel, stream, priors, sign=1):
    found = ls.lookup_detector("auto")(received, channel, stream, priors)
    return sign * found.to_llrs(priors[stream].constellation)


def test_cancellation_harq_and_the_report_work_around_a_detector_of_llrs(undrawn):
    scenario = short_scenario(
        "harq.max_transmissions=4", "timing.bursts_per_interval=12", "schemes=['noma']", FAIR
    )
    results, shipped = ls.run_pass(scenario.with_parts(detector=llrs_only)), totals_of(scenario)
    own = results.summary()["schemes"]["noma"]
    assert own["repairs_per_block"] > 0
    assert own["goodput_bit_s_hz"] == pytest.approx(shipped["goodput_bit_s_hz"], rel=0.15)
    assert "after cancellation" in results.files()["report.html"]


def test_llrs_of_the_other_sign_bring_a_notice(tmp_path, undrawn):
    results = ls.run_pass(short_scenario().with_parts(detector=partial(llrs_only, sign=-1)))
    with pytest.warns(ls.LinksimWarning, match="no better than guesses"):
        results.write(tmp_path)


def test_the_bound_stays_the_schemes_whoever_designs():
    def one_antenna(problem, plan, previous):
        return np.eye(plan.streams, problem.antennas, -1) * [1, 0]

    scenario = short_scenario("csit.period_s=1")
    own, best = (
        totals_of(scenario, build=partial(ls.build_pass, designer=one_antenna)),
        totals_of(scenario),
    )
    assert own["bound_bit_s_hz"] == pytest.approx(best["bound_bit_s_hz"], rel=1e-9)
    assert own["losses_bit_s_hz"]["design"] > 0.5
    with pytest.raises(ls.BlockError, match="100 times the power limit"):
        totals_of(scenario.with_parts(designer=lambda *given: 10 * one_antenna(*given)))


class OwnOptimizer(ls.Block):
    report_in = ls.MessageInput(ls.CsitReport)
    design_out = ls.MessageOutput(ls.DesignUpdate)
    amplitude = 0.5

    def __init__(self, frame, *_, **__):
        self.design = make_design(frame, self.amplitude * np.eye(3, 2, -1), "sdma")

    def on_report(self, report):
        self.design_out.post(ls.DesignUpdate(report, self.design, np.full(2, 0.5)))


def test_a_block_in_the_optimisers_place_has_its_power_checked_and_its_bound_marked(monkeypatch):
    monkeypatch.setattr("linksim.scenario.building.Optimizer", OwnOptimizer)
    assert totals_of(short_scenario())["bound_design"] == "as_sent"
    monkeypatch.setattr(OwnOptimizer, "amplitude", 50**0.5)
    with pytest.raises(ls.BlockError, match="100 times the power limit"):
        ls.run_pass(short_scenario())


def without_orbit(*settings):
    return ls.Scenario.load(
        settings=[f"seed={SEED}", "timing.duration_s=2", "frame.roll_off=0", *settings]
    )


def test_a_static_channel_has_shannons_bound_and_a_report_with_no_sky(undrawn):
    results = ls.run_pass(
        without_orbit().with_parts(channel=ls.StaticChannel(flat_paths(3, 4j, 0), 0.01))
    )
    summary, table = results.summary(), results.timeseries()
    totals = summary["schemes"]["rsma"]
    assert totals["bound_bit_s_hz"] == pytest.approx(np.log2(26), rel=1e-5)
    assert 0.75 * np.log2(26) < totals["goodput_bit_s_hz"] < np.log2(26) or totals["block_errors"]
    assert totals["latency_mean_s"] == pytest.approx(0.01, rel=0.01)
    assert (summary["satellite"], table["snr_db"][0]) == (
        None,
        pytest.approx(10 * np.log10(25 / 3)),
    )
    assert table["elevation_deg"].isna().all()
    files = results.files()
    assert "Sky plot" not in files["report.html"]
    assert "NaN" not in files["summary.json"]


def test_a_file_of_traces_gives_what_its_paths_give_as_a_model(tmp_path):
    gains = np.array([[[[4, 1j], [1, 1]], [[2j, 5], [0.5, -1]]]])
    scenario = without_orbit()
    delay_s = 2.5 / scenario.unfitted_frame().sample_rate_hz
    np.savez(tmp_path / "rays.npz", gains=gains, delays_s=[[[0, delay_s]]])
    model = ls.StaticChannel([ls.Paths([1, 1], rows, [0, 2.5], [0, 0]) for rows in gains[0]])
    from_file = without_orbit(f"channel.traces={json.dumps(str(tmp_path / 'rays.npz'))}")
    assert_same_numbers(totals_of(from_file), totals_of(scenario.with_parts(channel=model)))


class Restless(ls.ChannelModel):
    users = 1

    def paths(self, user, time_s):
        return flat_paths(np.random.default_rng().normal())


@pytest.mark.parametrize(
    ("channel", "settings", "message"),
    [
        (Restless(), [], "other paths each time"),
        (ls.StaticChannel(flat_paths(1)), ["timing.duration_s='until_set'"], "has no end"),
        (ls.StaticChannel(flat_paths(1)), ["users.2.weight=3"], "the channel has 1"),
        (ls.StaticChannel(ls.Paths([1], [[1]], [61440], [0])), [], "from the first path"),
        (ls.TraceChannel([0], [flat_paths(1)], frame=ls.FrameFormat(8, 8)), [], "drawn for 8 × 8"),
        (lambda speed: None, [], "It may take frame, seed, scenario"),
        (flat_paths(1), [], "lacks users, paths"),
    ],
)
def test_a_faulty_channel_is_refused(channel, settings, message):
    with pytest.raises(ls.InputError, match=message):
        ls.build_pass(without_orbit(*settings), channel=channel)


def test_a_channels_factory_gets_each_runs_seed():
    ls.register("channel", "level", lambda seed=0: ls.StaticChannel(flat_paths(1 + seed)))
    for seed in (1, 2):
        totals = totals_of(without_orbit("channel.model=level", f"seed={seed}"))
        assert totals["bound_bit_s_hz"] == pytest.approx(np.log2(1 + (1 + seed) ** 2), rel=1e-5)


def test_harq_rescues_a_users_code_on_a_users_constellation_by_repeating_it():
    mcs = ls.Mcs(ls.Constellation(PSK8), 4 / 7, ls.BlockCodes(lambda k, n: Hamming(), 7))
    channel = ls.StaticChannel(flat_paths(10 ** (11 / 20)), 0.001)
    once, repeated = (
        totals_of(
            without_orbit(f"harq.max_transmissions={count}").with_parts(channel=channel, mcs=mcs)
        )
        for count in (1, 8)
    )
    assert once["block_errors"] >= once["blocks"] - 1
    assert repeated["block_errors"] <= 1 < repeated["blocks"]


def test_every_member_of_a_multicast_group_gets_its_message_whole_beside_its_own_data():
    scenario = without_orbit("harq.resend_lost=true", FAIR, "timing.bursts_per_interval=30")
    scenario = scenario.with_parts(channel=ls.StaticChannel([flat_paths(9, 3), flat_paths(3, 9)]))
    designer = lambda problem, plan, previous: np.array([[0.67, 0.67], [0.2, -0.07], [-0.07, 0.2]])  # noqa: E731
    graph, _ = ls.build_pass(scenario, BROADCAST_AND_UNICAST, designer=designer)
    receivers = {c.source.block._parent for c in graph._connections} - {None}
    sinks = []
    for receiver in (block for block in receivers if isinstance(block, ls.Receiver)):
        sinks.append((ls.VectorSink(), ls.VectorSink()))
        graph.connect(receiver.multicast_out[0], sinks[-1][0])
        graph.connect(receiver.data_out, sinks[-1][1])
    graph.run()
    flows = {b"".join(c.data for c in sink.items)[:1024] for pair in sinks for sink in pair}
    names = ("multicast data", 0), ("data", 0), ("data", 1)
    assert flows == {ls.named_rng(SEED, *name).bytes(1024) for name in names}


def test_multicast_counts_for_each_member_in_the_goodput_the_bound_and_the_losses():
    plan = ls.Plan("multicast", [[0], [0]], [[0, 1]], multicast=[0])
    pair, alone = (ls.StaticChannel([flat_paths(10)] * users) for users in (2, 1))
    both = totals_of(
        without_orbit("link.modulation=64qam", "link.code_rate=0.5").with_parts(
            channel=pair, schemes=[plan]
        )
    )
    one = totals_of(
        without_orbit("link.modulation=64qam", "link.code_rate=0.5").with_parts(channel=alone)
    )
    for key in ("goodput_bit_s_hz", "bound_bit_s_hz"):
        assert both[key] == pytest.approx(2 * one[key])
    assert both["losses_bit_s_hz"] == pytest.approx(
        {k: 2 * v for k, v in one["losses_bit_s_hz"].items()}, abs=1e-4
    )


def test_a_pass_follows_a_two_layer_plan_while_users_come_and_go():
    class Twins(ls.StaticChannel):
        def is_visible(self, user, time_s):
            return user != 0 or time_s > 0.5

    channel = Twins([flat_paths(20, 0)] * 2 + [flat_paths(0, 20)] * 2)
    scenario = without_orbit(
        FAIR, "csit.period_s=1", "optimizer.starts=3", "scheduler.time_sharing=false"
    )
    scenario = scenario.with_parts(channel=channel, schemes=[TWO_LAYER])
    table = ls.run_pass(scenario).timeseries()
    assert table["bits"][0] == 0
    np.testing.assert_allclose(table["bound_bit_s_hz"][4:], np.log2(201) / 2, rtol=0.01)
    assert (table["bits"][1:] > 0).all()


class Gain(ls.Block):
    samples_in = ls.Input(ls.ReceivedWaveform)
    samples_out = ls.Output(ls.ReceivedWaveform)

    def __init__(self, factor):
        self.factor = factor

    def work(self, wave):
        return replace(wave, samples=self.factor * wave.samples)


def stored(results, folder):
    (file := folder / "scenario.toml").write_text(results.files(figures=False)["scenario.toml"])
    return ls.Scenario.load(file)


@pytest.mark.filterwarnings("error::linksim.LinksimWarning")
def test_a_stored_scenario_repeats_a_run_only_with_the_block_that_it_had(tmp_path):
    def build(factor):
        return partial(ls.build_pass, after_channel=[lambda: Gain(factor)])

    first = ls.run_pass(short_scenario(), build=build(0.9))
    [part] = first.summary()["own_parts"]
    assert (part["kind"], part["name"], len(part["digest"])) == ("block", "Gain", 16)
    scenario = stored(first, tmp_path)
    with pytest.raises(ls.InputError, match="was run with the block Gain"):
        ls.run_pass(scenario)
    assert ls.run_pass(scenario, build=build(0.9)).timeseries().equals(first.timeseries())
    with pytest.warns(ls.LinksimWarning, match="another version of the block Gain"):
        ls.run_pass(scenario, build=build(0.8))


def test_a_stored_scenario_names_a_registered_part_and_refuses_to_drop_any_other(tmp_path):
    ls.register("detector", "llrs", llrs_only)
    named = ls.run_pass(
        short_scenario(), build=partial(ls.build_pass, detector="llrs", designer="rzf")
    )
    assert [part["registered"] for part in named.summary()["own_parts"]] == [True]
    assert ls.run_pass(stored(named, tmp_path)).timeseries().equals(named.timeseries())

    for parts in (
        {"detector": llrs_only},
        {"schemes": [noma_again]},
        {"mcs": ls.Mcs(ls.Constellation(PSK8), 0.5)},
    ):
        (tmp_path / "unrun.toml").write_text(short_scenario().with_parts(**parts).to_toml())
        with pytest.raises(ls.InputError, match="which a file cannot name"):
            ls.run_pass(ls.Scenario.load(tmp_path / "unrun.toml"))


def test_a_shipped_pass_lists_no_part_of_a_users():
    results = ls.run_pass(short_scenario("schemes=['rsma', 'sdma']"))
    assert results.summary()["own_parts"] == []
    assert "own_parts" not in results.scenario.to_toml()


@pytest.mark.parametrize(
    ("program", "parts"),
    [
        ("default_pass.py", ["wired by hand"]),
        ("rsma_beside_sdma.py", ["wired by hand"]),
        ("own_block.py", ["Clipper", "wired by hand"]),
    ],
)
def test_released_programs_run_and_their_results_say_how_they_were_wired(
    program, parts, tmp_path, monkeypatch, undrawn
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [program, *SHORT])
    runpy.run_path(str(ROOT / "tests" / "stored" / "programs" / program), run_name="__main__")
    [folder] = Path("results").iterdir()
    summary, scenario = (
        json.loads((folder / "summary.json").read_text()),
        ls.Scenario.load(folder / "scenario.toml"),
    )
    assert [part["name"] for part in summary["own_parts"]] == parts
    if len(parts) == 1:
        with pytest.warns(ls.LinksimWarning, match="wired by hand"):
            assert ls.run_pass(scenario).summary()["schemes"] == summary["schemes"]


def test_results_made_from_a_graph_that_has_run_list_its_parts_too():
    graph, counters = ls.build_pass(short_scenario(), after_channel=[lambda: Gain(1.0)])
    graph.run()
    assert "Own parts: block Gain." in str(
        ls.PassResults(short_scenario(), graph, {"rsma": counters})
    )


@pytest.mark.parametrize(
    "setting",
    [
        "optimizer.caution_with_harq=9",
        "optimizer.cancellation_caution=0",
        "optimizer.soft_cancellation_share=1",
        "harq.repair_price=6",
        "harq.repair_margins=[15]",
        "harq.repair_quantiles=[0.95]",
        "link.olla_first_step_db=30",
        "link.olla_last_step_db=30",
        "link.olla_max_offset_db=0",
    ],
)
@pytest.mark.slow
def test_each_constant_of_the_link_can_be_set(setting, usual_harq_pass):
    assert not ls.run_pass(harq_pass(setting)).streams().equals(usual_harq_pass)


def harq_pass(*settings):
    return short_scenario(
        "seed=0", "timing.duration_s=0.2", "timing.bursts_per_interval=12", *HARQ, *settings
    )


@pytest.fixture(scope="module")
def usual_harq_pass():
    return ls.run_pass(harq_pass()).streams()
