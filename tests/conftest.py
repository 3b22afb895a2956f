from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from tests.support import SEED

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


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
