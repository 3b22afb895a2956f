"""A limit on each antenna's power, in the scheduler, link adaptation, passes and studies."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import linksim as ls
from linksim.experiments.ber_link import ber_pilots, channel_draws
from linksim.experiments.multi_user_trials import _design_and_channels
from linksim.experiments.rate_trials import run_designs
from linksim.formats.plain_json import from_json, to_json
from linksim.mac.adaptation import LinkAdaptation
from linksim.precoding.redesign import Redesign
from tests.support import (
    SEED,
    SIGMAS,
    flat_paths,
    gaussian,
    make_design,
    make_report,
    random_precoders,
    short_scenario,
)

FRAME = ls.FrameFormat(16, 8)
KEY = "optimizer.antenna_power_limit_db"


def answer(vectors, scheme, limit, receiver=None, method="fast", **scheduler):
    redesign = Redesign(
        *(
            FRAME,
            scheme,
            ls.Method(method),
            ls.Objective("maxmin"),
            None,
            receiver,
            8,
            SEED,
            "auto",
        ),
        ls.SchedulerSettings(**scheduler),
        limit,
    )
    return redesign.answer(make_report(0.0, *(flat_paths(*row) for row in vectors)))


def planned_rates(vectors, schedule):
    problem = ls.Problem(FRAME, [ls.ChannelSamples.known(flat_paths(*row)) for row in vectors])
    return sum(
        turn.time_share * ls.evaluate(problem, turn.design, "spectral").stream_rates @ turn.shares
        for turn in schedule.turns
    )


def test_overloaded_feeds_take_turns_within_the_limit_and_each_scheme_contains_the_simpler(rng):
    vectors = 6 * (np.eye(3)[[0, 1, 2, 0, 1]] + 0.4 * rng.random((5, 3)))
    least = {}
    for scheme in ("oma", "sdma", "rsma"):
        schedule = answer(vectors, scheme, 1 / 3).schedule
        assert max(turn.design.antenna_powers.max() for turn in schedule.turns) <= 1 / 3 + 1e-9
        least[scheme] = planned_rates(vectors, schedule).min()
    alone = np.log2(1 + vectors.sum(axis=1) ** 2 / 3)
    assert least["oma"] == pytest.approx(1 / (1 / alone).sum(), rel=2e-3)
    assert least["oma"] < least["sdma"] <= 1.02 * least["rsma"]


@pytest.mark.parametrize("scheme", ["rsma", "noma", "oma"])
@pytest.mark.parametrize("time_sharing", [True, False])
def test_layers_and_the_bounds_designs_keep_within_the_limit(rng, scheme, time_sharing):
    limits, vectors = np.array([0.2, 0.3, 0.6]), 100 * gaussian(rng, 2, 3)
    update = answer(vectors, scheme, limits, ls.ReceiverModel(), time_sharing=time_sharing)
    for decided in (update, update.gaussian):
        turns = decided.schedule.turns if decided.schedule else [decided]
        for turn in turns:
            assert (turn.design.antenna_powers <= limits + 1e-9).all()
            assert turn.design.peak_power <= 1 + 1e-9


def test_a_user_whom_only_the_whole_power_on_one_feed_would_reach_is_in_outage():
    table = ls.ReceiverModel().mcs_table
    lowest = 2 ** table.lowest_capacity(ls.ReceiverModel().symbols) - 1
    vectors = [[(1.5 * lowest) ** 0.5, 0], [0, 10]]
    assert answer(vectors, "sdma", None).schedule.objective.weights == (1, 1)
    assert answer(vectors, "sdma", 0.5).schedule.objective.weights == (0, 1)


def test_a_dropped_streams_power_goes_to_the_others_only_up_to_the_limit():
    channels = [ls.ChannelSamples.known(flat_paths(*row)) for row in ([10, 0], [0, 1e-3])]
    design = make_design(FRAME, np.eye(3, 2, -1) * 0.5**0.5, "sdma")
    for limit, expected in ((None, 1.0), (0.6, 0.6)):
        problem = ls.Problem(FRAME, channels, antenna_power=limit)
        forecast = LinkAdaptation(8).forecast(problem, design)
        assert forecast.design.antenna_powers == pytest.approx([expected, 0])
        np.testing.assert_allclose(forecast.sinrs_db[0, 1], 10 * np.log10(100 * expected), 1e-5)


def test_impulse_pilots_can_load_the_antennas_as_the_data_does(rng):
    precoders = random_precoders(rng, antennas=4)
    samples, beams = ls.PilotLayout(ls.FrameFormat(32, 4), 3, 4, 1, follows_data=True).sent(
        precoders
    )
    energies = (np.abs(beams.T @ samples) ** 2).sum(axis=1)
    assert energies / energies.sum() == pytest.approx((np.abs(precoders) ** 2).sum(axis=0))


class Meter(ls.Block):
    samples_in = ls.Input(ls.Waveform)
    samples_out = ls.Output(ls.Waveform)

    def __init__(self):
        self.waves = []

    def work(self, wave):
        self.waves.append(wave)
        return wave


@pytest.mark.parametrize("settings", [[], ["optimizer.objective=maxmin", "schemes=['oma']"]])
def test_the_samples_that_a_pass_sends_obey_the_limit(settings):
    feeds = ls.StaticChannel([flat_paths(20, 4, 1), flat_paths(10, 2j, 6)])

    def highest_level(*limit):
        meter, scenario = Meter(), short_scenario(*settings, *limit).with_parts(channel=feeds)
        ls.run_pass(scenario, build=partial(ls.build_pass, before_channel=[lambda: meter]))
        powers = [np.abs(wave.samples) ** 2 for wave in meter.waves]
        # The samples are nearly Gaussian, so their powers deviate by as much as their mean.
        return max(p.mean(axis=(0, 2)).max() / (1 + SIGMAS / p[:, 0].size ** 0.5) for p in powers)

    assert 0.7 * 10**0.05 / 3 < highest_level(f"{KEY}=0.5") <= 10**0.05 / 3 < highest_level()


def test_a_block_in_the_optimisers_place_is_held_to_the_limit_that_it_states(monkeypatch):
    class Greedy(ls.Optimizer):
        def on_report(self, report):
            update = self._redesign.answer(report)
            self.design_out.post(replace(update, antenna_power=0.25))

    monkeypatch.setattr("linksim.scenario.building.Optimizer", Greedy)
    with pytest.raises(ls.BlockError, match=r"times its power limit of 0\.25"):
        ls.run_pass(short_scenario())


def test_a_recorded_update_keeps_its_limit_and_its_turns():
    update = answer([[3, 0], [2, 2]], "oma", 0.5, method="mf", time_sharing=False)
    again = from_json(to_json(update, ls.DesignUpdate), ls.DesignUpdate)
    assert again.antenna_power.tolist() == [0.5, 0.5]
    assert [slot.powers.sum() for _, slot in again.design.slots()] == pytest.approx([0.5, 1])


def test_a_rate_study_sweeps_the_limit():
    flat = {"frame.delay_bins": 1, "frame.doppler_bins": 1, "radio.carrier_hz": 1e7}
    few = {"users": 1, "csit.rho": 1, "optimizer.samples": 1, "rate.fresh_samples": 1}
    study = ls.Study(kind="rate", seed=SEED, set=flat | few, sweep={KEY: [-10, 0]})
    cells = (study.cell(point, study.named_curves[0]) for point in study.points)
    low, high = (2 ** run_designs(cell, range(2))["sum_rate"] - 1 for cell in cells)
    assert high == pytest.approx(10 * low, rel=1e-3)


def test_a_ber_study_sends_designs_and_pilots_within_the_limit():
    settings = {"optimizer.samples": 8, "receiver.channel_knowledge": "pilots", KEY: -1}
    ber = {"waveform": "otfs", "multi_user": True, "esno_db": 15}
    study = ls.Study(kind="ber", seed=SEED, set=settings | {"pilots.layout": "impulse"}, ber=ber)
    cell = study.cell({}, study.named_curves[0])
    design, _ = _design_and_channels(cell, channel_draws(cell), 0)
    assert design.antenna_powers.max() == pytest.approx(10**-0.1 / 2)
    assert ber_pilots(cell).follows_data
