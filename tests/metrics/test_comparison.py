import pytest

from linksim.metrics.comparison import MEASURES, compare, gain_in_words


def totals(*values, common=0.0):
    return dict(zip(MEASURES, values, strict=True), common_on_share=common)


SCHEMES = {"rsma": totals(6, 1.1, 0.5, common=0.9), "sdma": totals(8, 0, 0), "oma": totals(4, 1, 0)}


def test_each_measure_has_a_best_other_of_its_own():
    comparison = compare(SCHEMES)
    total, geometric, _, common = comparison["rsma"].values()
    assert total == {"value": 6, "best_other": "sdma", "best_other_value": 8, "gain": -0.25}
    assert (geometric["best_other"], geometric["gain"]) == ("oma", pytest.approx(0.1))
    assert common == 0.9
    assert gain_in_words(comparison["sdma"]["goodput_bit_s_hz"]) == "+33.3 % over RSMA"


def test_a_gain_over_zero_has_no_value():
    rsma, sdma, _ = (own["worst_user_goodput_bit_s_hz"] for own in compare(SCHEMES).values())
    assert (rsma["gain"], sdma["gain"]) == (None, -1)
    assert "%" not in gain_in_words(rsma)


def test_a_lone_scheme_is_compared_with_nothing():
    assert compare({"rsma": SCHEMES["rsma"]}) == {}
