import gc
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from linksim.catalogue import forget_cached_results
from linksim.scenario.registry import CATALOGUES
from tests.support import SEED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """scripts/test_versions leaves PyTorch out, which has no small build for every Python."""
    try:
        return (yield)
    except Exception as error:
        if "torch" in str(error).lower() and not find_spec("torch"):
            pytest.skip("PyTorch is not installed")
        raise


pytest_runtest_setup = pytest_runtest_call


@pytest.fixture(scope="module", autouse=True)
def _short_collections():
    """Otherwise every collection of garbage walks all of PyTorch, Numba and the tests."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference material, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference folder ../shared is absent")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(SEED)


@pytest.fixture
def undrawn(monkeypatch):
    """Reports build their figures but skip drawing them, which takes most of a short run."""
    monkeypatch.setattr("linksim.report.page.as_data_url", lambda figure: "data:,")


@pytest.fixture(autouse=True)
def nothing_stays_registered():
    shipped = {kind: dict(catalogue.entries) for kind, catalogue in CATALOGUES.items()}
    yield
    for kind, entries in shipped.items():
        if CATALOGUES[kind].entries != entries:
            CATALOGUES[kind].entries = entries
            forget_cached_results()
