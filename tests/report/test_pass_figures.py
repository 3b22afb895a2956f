from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from linksim.metrics.comparison import MEASURES, compare
from linksim.metrics.losses import LOSSES
from linksim.report.comparison_figure import standings
from linksim.report.loss_figure import losses
from linksim.report.user_figures import UserGoodputs, goodput_by_user
from tests.series import in_turn, series_of

NAMES = ("rsma", "sdma", "noma", "$x_$")


@pytest.mark.parametrize("users", [1, 4, 16, 40])
def test_turns_are_averaged_away_and_every_user_is_drawn_on_one_scale(users):
    tables = [series_of(n * in_turn(users, 300), scheme=name) for n, name in enumerate(NAMES, 1)]
    goodputs = UserGoodputs.of(pd.concat(tables), frames_per_burst=1)
    np.testing.assert_allclose(goodputs.by_scheme["sdma"], 2 / users, rtol=0.1)
    assert goodputs.edges_s[[0, -1]].tolist() == [0, 300]
    assert len(goodputs.edges_s) > 3

    figure = goodput_by_user(goodputs, NAMES[1::2])
    figure.draw_without_rendering()
    axes = figure.axes[0]
    if axes.lines:
        drawn, top = [line.get_ydata() for line in axes.lines], axes.get_ylim()[1]
    else:
        drawn, top = axes.collections[0].get_array(), axes.collections[0].get_clim()[1]
    np.testing.assert_array_equal(drawn, goodputs.by_scheme["sdma"])
    assert top == pytest.approx(4 / users, rel=0.15)


def test_a_mean_is_over_the_air_time_in_view_and_its_window_is_stated():
    frames, in_view = [[30], [10], [20], [20]], [[1, 0], [1, 0], [1, 0], [1, 1]]
    table = series_of([[1, 0], [5, 0], [2, 0], [2, 3]], frames=frames, in_view=in_view)
    goodputs = UserGoodputs.of(table, frames_per_burst=2)
    np.testing.assert_array_equal(goodputs.by_scheme["rsma"], [[2, 2], [np.nan, 3]])
    assert "over 2 s" in goodput_by_user(goodputs, ["rsma"]).axes[0].get_ylabel()


def assert_numbers_stand_clear(figure):
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(1.5) for axes in figure.axes for text in axes.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert max(box.x1 for box in boxes) <= figure.bbox.x1


@pytest.mark.parametrize("rate", [8.88, 28.88, 108.88])
def test_no_number_touches_another(rate):
    totals = dict.fromkeys([*MEASURES, "bound_bit_s_hz"], rate) | {"common_on_share": 1}
    schemes = dict.fromkeys(NAMES, totals | {"losses_bit_s_hz": dict.fromkeys(LOSSES, -0.1)})
    assert_numbers_stand_clear(losses(schemes))
    assert_numbers_stand_clear(standings(compare(schemes)))
