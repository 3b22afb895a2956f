"""A pass frees its arrays as it goes, and does not wait for Python's collector of cycles."""

import gc

import pytest

from linksim import run_pass
from linksim.mac.bursts import ReceivedBins
from linksim.precoding.scheduling.candidates import Candidates
from tests.support import short_scenario


def left_by_a_pass(kind, *settings):
    """How many more objects of a kind exist after it, while its results are held."""
    gc.collect()
    gc.disable()
    try:
        before = sum(type(each) is kind for each in gc.get_objects())
        results = run_pass(short_scenario(*settings))
        return sum(type(each) is kind for each in gc.get_objects()) - before, results
    finally:
        gc.enable()


@pytest.mark.parametrize("transmissions", [1, 4])
def test_settled_bursts_are_freed(transmissions):
    settings = f"harq.max_transmissions={transmissions}", "timing.bursts_per_interval=60"
    left, results = left_by_a_pass(ReceivedBins, *settings)
    assert left < results.summary()["schemes"]["rsma"]["frames"] / 2


def test_the_schedulers_models_are_freed():
    left, _ = left_by_a_pass(Candidates, "optimizer.objective=proportional_fair")
    assert left == 0
