import numpy as np
import pandas as pd

from linksim.report.study_figures import curves_figure


def test_a_point_with_no_errors_is_drawn_at_its_upper_bound_and_off_the_line():
    rows = pd.DataFrame(
        {
            "ber.ebno_db": [0, 2],
            "curve": "$x_$",
            "value": [0.1, 0.0],
            "low": [0.05, 0.0],
            "high": [0.2, 3e-4],
            "errors": [10, 0],
            "upper_bound": [False, True],
        }
    )
    figure = curves_figure(rows, "ber.ebno_db", ["$x_$"], "BLER", "")
    figure.draw_without_rendering()
    (axes,) = figure.axes
    assert np.array_equal(axes.lines[0].get_ydata(), [0.1, np.nan], equal_nan=True)
    assert axes.containers[-1].lines[0].get_xydata().tolist() == [[2, 3e-4]]
    assert axes.get_yscale() == "log"
    assert axes.get_ylim()[0] < 3e-4
