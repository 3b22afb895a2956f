"""A pass that hardly splits rates, or that starves a user, says so. A fair one does not."""

import json

import numpy as np
import pytest

from linksim import FrameFormat, LinksimWarning, Scenario, Timetable, run_pass
from linksim.scenario.access_notices import access_notices
from linksim.scenario.starvation import starvation
from tests.series import in_turn, series_of
from tests.support import short_scenario

FAIR = "optimizer.objective=proportional_fair"
TIMETABLE = Timetable(frame=FrameFormat(4, 4), end_s=300, csit_period_s=1)


def told(goodputs, *settings, scheme="sdma", common=0.0, **columns):
    scenario, (intervals, users) = Scenario.load(settings=settings), np.shape(goodputs)
    totals = {
        "optimizer_calls": intervals,
        "frames": 4 * intervals,
        "common_on_share": common,
        "user_goodputs_bit_s_hz": [0.0] * users,
    }
    starved = starvation(series_of(goodputs, **columns), TIMETABLE, scenario)
    summary = {"schemes": {scheme: totals}, "starvation": {scheme: starved}}
    return " ".join(access_notices(scenario, summary))


def test_a_rare_common_stream_is_noticed_only_where_rates_could_be_split():
    pair = np.ones((20, 2))
    assert "in 8 % of the bursts" in told(pair, scheme="rsma", common=17 / 220)
    assert "--preset reference" in told(pair, scheme="rsma")
    assert not told(pair, scheme="rsma", common=0.6)
    assert not told(pair[:2], scheme="rsma")
    assert not told(pair[:, :1], scheme="rsma")
    assert not any(told(pair, scheme=name) for name in ("sdma", "noma", "oma", "by hand"))


def test_users_who_are_left_out_by_turns_are_noticed_under_the_sum_rate():
    whole_intervals = in_turn(2, 40, bursts=1)
    notice = told(whole_intervals, frames=5)
    assert "40 of 40 windows of 1 s" in notice
    assert 'optimizer.objective = "proportional_fair"' in notice
    assert not told(whole_intervals, FAIR, frames=5)
    assert not told(np.vstack([whole_intervals[:15], np.ones((25, 2))]), frames=5)


@pytest.mark.parametrize("intervals", [5, 30, 300])
def test_fair_turns_are_not_starvation_however_few_bursts_sample_them(rng, intervals):
    at_random = rng.multinomial(4, np.full(16, 1 / 16), intervals)
    assert "got nothing" not in told(at_random, FAIR)
    assert "got nothing" not in told(at_random, "users.1.min_rate=0.1")
    assert not told(in_turn(16, intervals))


def test_users_who_get_nothing_at_all_are_named():
    goodputs = in_turn(16, 300) * ~np.isin(range(16), [2, 9])
    assert "users 3, 10 got nothing at all" in told(goodputs[:5])
    notice = told(goodputs, FAIR)
    assert "users 3, 10 got nothing at all" in notice
    assert "proportional_fair" not in notice


def test_a_user_with_no_weight_or_out_of_view_is_not_starved_nor_is_one_of_a_dead_link():
    first_alone = np.tile([1, 0], (40, 1))
    assert "user 2 got nothing" in told(first_alone)
    assert not told(first_alone, "users.2.weight=0")
    assert not told(first_alone, in_view=first_alone)
    assert not told(first_alone, FAIR, in_view=np.vstack([first_alone[1:], [1, 1]]))
    assert not told(0 * first_alone)


@pytest.mark.usefixtures("undrawn")
def test_a_pass_leads_with_its_comparison_and_carries_its_notices_everywhere(tmp_path):
    settings = "schemes=['sdma', 'oma']", "csit.period_s=0.4", "frame.delay_bins=16"
    results = run_pass(short_scenario(*settings, "users.2.weight=1e-6"))
    with pytest.warns(LinksimWarning, match="user 2 got nothing at all"):
        page = results.write(tmp_path).read_text("utf-8")
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert "SDMA: user 2 got nothing at all" in " ".join(summary["notices"])
    assert "SDMA: user 2 got nothing at all" in page

    sdma, oma = (totals["goodput_bit_s_hz"] for totals in summary["schemes"].values())
    standing = summary["comparison"]["sdma"]
    assert standing["goodput_bit_s_hz"]["gain"] == pytest.approx(sdma / oma - 1)
    assert standing["worst_user_goodput_bit_s_hz"]["gain"] is None
    for text in (str(results), page):
        for words in ("% over OMA", "no other is above 0", "x/y", "One pass is one draw"):
            assert text.index(words) < text.index("Blocks lost")
    assert str(results).isascii()
    assert "Goodput by user, OMA" in page
