"""The usual mistakes in a user's part, and parts that change between runs."""

from types import SimpleNamespace

import numpy as np
import pytest

import linksim as ls
from tests.parts import DftModem, Hamming
from tests.support import ONE_USER, SEED, short_scenario

AUTO = ls.lookup_detector("auto")
LONE = ONE_USER, "schemes=['sdma']", "frame.delay_bins=32", "frame.doppler_bins=4"


def totals_of(scenario, **parts):
    [totals] = ls.run_pass(scenario.with_parts(**parts)).summary()["schemes"].values()
    return totals


def static(gains, delays_samples):
    count = len(gains)
    return ls.StaticChannel([ls.Paths(gains, [[1]] * count, delays_samples, [0] * count)])


def llrs_of(received, channel, stream, priors):
    return AUTO(received, channel, stream, priors).to_llrs(priors[stream].constellation)


class CentredOfdm(DftModem):
    """OFDM with its subcarriers in another order, so that it is not known for OFDM."""

    def __init__(self):
        super().__init__(-1)

    def to_time(self, grid, frame):
        return super().to_time(grid[..., ::-1], frame)

    def from_time(self, samples, frame):
        return super().from_time(samples, frame)[..., ::-1]


class PaddedOfdm(CentredOfdm):
    def guard(self, frame):
        return ls.ZeroGuard(per_symbol=True)


def test_ofdm_in_disguise_is_forecast_as_ofdm_is():
    paths = ls.Paths([10, 9, 3j], [[1]] * 3, [0, 2, 4.5], [0, 0.3, -1])

    def forecast(waveform):
        frame = ls.FrameFormat(32, 4, prefix_samples=8, waveform=waveform, edges="continuous")
        channels, receiver = [ls.ChannelSamples.known(paths)], ls.ReceiverModel()
        problem = ls.Problem(frame, channels, receiver=receiver, equalisation="joint")
        return ls.optimize(problem, "sdma").rates.sum_rate * frame.samples

    assert forecast(CentredOfdm()) == pytest.approx(forecast("ofdm"), rel=2e-3)
    assert forecast("ofdm") > 1.1 * forecast("otfs")


def test_unspread_symbols_get_their_own_sinrs_on_frames_of_any_size():
    frame, paths = ls.FrameFormat(64, 32, waveform=CentredOfdm()), ls.Paths([1], [[1]], [0], [0])
    large = ls.EffectiveChannel(paths, frame, np.ones((1, 1)), frame.data_bins[None])
    assert AUTO.equaliser_for(large) is ls.lookup_detector("banded").equaliser_for(large)
    with pytest.warns(ls.LinksimWarning, match="one SINR"):
        ls.lookup_detector("matrix_free").equaliser_for(large)


def test_the_bound_loses_what_a_guard_of_zeros_drops(tmp_path, undrawn):
    channel = static([3, 30], [0, 12])
    scenario = short_scenario(*LONE, "frame.prefix_samples=14")
    results = ls.run_pass(scenario.with_parts(waveform=PaddedOfdm(), channel=channel))
    frame, on = results.scenario.frame_format(), np.ones((1, 128), bool)
    matrix = ls.EffectiveChannel(channel.paths(0, 0), frame, np.ones((1, 1)), on).matrix(0)
    bits = np.log2(1 + np.linalg.svd(matrix, compute_uv=False) ** 2).sum()
    bound = results.summary()["schemes"]["sdma"]["bound_bit_s_hz"]
    assert bound == pytest.approx(bits / frame.time_bandwidth, rel=0.01)
    with pytest.warns(ls.LinksimWarning, match="guard of zeros"):
        results.write(tmp_path)


@pytest.mark.parametrize("name", ["auto", "matrix_free"])
def test_a_copy_of_an_ofdm_detector_is_known_for_one_tap_or_joint(name):
    def copy(*arguments):
        return ls.lookup_detector(name)(*arguments)

    scenario = short_scenario(*LONE, "frame.waveform=ofdm")
    own, shipped = (totals_of(scenario, detector=each) for each in (copy, name))
    assert own == shipped


def test_llrs_are_measured_at_the_sinr_of_their_symbols():
    settings = *LONE, "timing.frames_per_burst=32", "link.modulation=qpsk", "link.code_rate=0.3"
    low, high = (
        ls.run_pass(
            short_scenario(*settings).with_parts(detector=llrs_of, channel=static([gain], [0]))
        ).streams()["measured_sinr_db"]
        for gain in (1.5, 15)
    )
    assert low.tolist() == pytest.approx([20 * np.log10(1.5)], abs=0.6)
    assert high.isna().all()


@pytest.mark.parametrize(
    "spoil",
    [lambda llrs: llrs.reshape(-1, 2).T, lambda llrs: (llrs > 0).astype(float)],
    ids=["bit planes", "bits for LLRs"],
)
def test_llrs_in_another_form_bring_a_warning(spoil):
    def spoilt(*arguments):
        return spoil(llrs_of(*arguments))

    scenario = short_scenario(*LONE, "link.modulation=qpsk", "link.code_rate=0.5")
    with pytest.warns(ls.LinksimWarning, match="disagrees with a linear equaliser"):
        totals_of(scenario, detector=spoilt, channel=static([10], [0]))


def test_a_code_that_leaves_much_of_a_burst_empty_says_so():
    mcs = ls.Mcs("qpsk", 4 / 7, ls.BlockCodes(lambda k, n: Longer(), 700))
    with pytest.warns(ls.LinksimWarning, match="padding"):
        ls.transport_code(mcs, 600)


class Longer(Hamming):
    k, n = 400, 700

    def encode(self, bits):
        return super().encode(bits.reshape(-1, 4)).reshape(len(bits), -1)

    def decode(self, llrs):
        return super().decode(llrs.reshape(-1, 7)).reshape(len(llrs), -1)


def test_a_stream_code_is_tried_on_its_own_words():
    class UpsideDown(ls.TransportCode):
        def decode_many(self, llrs):
            return super().decode_many(-llrs)

    with pytest.raises(ls.InputError, match="does not decode its own words"):
        ls.transport_code(ls.Mcs("qpsk", 0.5, SimpleNamespace(codec=UpsideDown)), 128)


def test_each_run_makes_the_channel_as_it_is_now(tmp_path):
    def from_file():
        return static([float((tmp_path / "gain").read_text())], [0])

    ls.register("channel", "from_file", from_file)
    bounds = []
    for gain in (10, 100):
        (tmp_path / "gain").write_text(str(gain))
        scenario = short_scenario(*LONE, "channel.model=from_file", "frame.roll_off=0")
        bounds.append(ls.run_pass(scenario).summary()["schemes"]["sdma"]["bound_bit_s_hz"])
    assert bounds == pytest.approx(np.log2([101, 10001]))


class Trained:
    weight = 1.0

    def __call__(self, problem, plan, previous):
        return np.full((1, problem.antennas), (self.weight / problem.antennas) ** 0.5)


@pytest.mark.parametrize("is_registered", [True, False])
def test_training_changes_a_parts_digest_and_closes_its_study(is_registered, tmp_path, monkeypatch):
    monkeypatch.setattr("linksim.experiments.engine.write_outputs", lambda *_: None)
    monkeypatch.setattr("linksim.experiments.engine.read_table", lambda *_: None)
    designer = network = Trained()
    if is_registered:
        ls.register("designer", designer := "trained", network)
    scenario = short_scenario(*LONE).with_parts(designer=designer)

    def trial(seed, unused):
        return {"users": len(scenario.users)}

    def study():
        ls.sweep(trial, {"unused": [0]}, [ls.Mean("users")], tmp_path, workers=0)

    before = ls.run_pass(scenario).summary()["own_parts"]
    study()
    study()
    network.weight = 0.5
    with pytest.raises(ls.InputError, match="another version"):
        study()
    assert ls.run_pass(scenario).summary()["own_parts"] != before


def test_a_designer_that_fails_leaves_the_bound_alone():
    def once(problem, plan, previous):
        if previous:
            raise ls.SolverError("No answer.")
        return ls.MatchedFilter()(problem, plan, previous)

    scenario = short_scenario("schemes=['sdma']", "timing.duration_s=4")
    failing, working = (totals_of(scenario, designer=each) for each in (once, "mf"))
    assert failing["solver_failures"] == 1
    assert failing["bound_bit_s_hz"] == pytest.approx(working["bound_bit_s_hz"], rel=1e-6)


def test_a_designer_may_return_a_tensor_with_a_gradient():
    import torch

    def network(problem, plan, previous):
        return torch.tensor([[0.6, 0.8j]], requires_grad=True).conj()

    assert totals_of(short_scenario(*LONE), designer=network)["bits"]


def test_a_stored_scenario_notices_that_its_traces_have_changed(tmp_path):
    def write(gain):
        arrays = {"gains": np.full((2, 1, 1, 1), gain), "delays_s": np.zeros((2, 1, 1))}
        np.savez(tmp_path / "rays.npz", times_s=[0, 1], **arrays)

    write(10)
    scenario = ls.Scenario.load(settings=[f"channel.traces={tmp_path}/rays.npz", f"seed={SEED}"])
    (tmp_path / "stored.toml").write_text(ls.run_pass(scenario).scenario.to_toml())
    write(50)
    with pytest.warns(ls.LinksimWarning, match="another version of the traces rays.npz"):
        ls.run_pass(ls.Scenario.load(tmp_path / "stored.toml"))


def test_a_channel_in_other_units_or_beside_keys_of_the_orbit_is_noticed():
    with pytest.raises(ls.InputError, match="Divide hertz"):
        short_scenario().with_parts(channel=ls.StaticChannel([ls.Paths([1], [[1]], [0], [2e3])]))
    with pytest.warns(ls.LinksimWarning, match="SNR is below"):
        short_scenario().with_parts(channel=static([1e-7], [0]))
    with pytest.warns(ls.LinksimWarning, match="peak_snr_db has no effect"):
        short_scenario("radio.peak_snr_db=3").with_parts(channel=static([10], [0]))
