"""Every parser, on damaged copies of good files: each gives a result or an `InputError`.

For a longer search, with new inputs each time: LINKSIM_FUZZ_EXAMPLES=5000 scripts/test -k fuzz
"""

import json
import os
import shutil
import tomllib
import warnings
from contextlib import contextmanager, suppress
from copy import deepcopy
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim import InputError, LinksimWarning, Scenario, Study, evaluate, load_case, load_design
from linksim.channel.models.path_table import load_path_table
from linksim.experiments.folder import StudyFolder
from linksim.experiments.studies import open_folder
from linksim.formats.keys import as_toml, sections_of
from linksim.orbit.formats.elements import load_elements
from tests.orbit.samples import TEXTS

STORED = Path(__file__).parent / "stored"
EXAMPLES = int(os.environ.get("LINKSIM_FUZZ_EXAMPLES", 0))
fuzz = settings(max_examples=EXAMPLES or 30, derandomize=not EXAMPLES)

TOKENS = [
    *"\"'[]{}<>=,;.-+#&\\ \t\n\0",
    "nan",
    "1e999",
    "9" * 5000,
    "²",
    "٣",
    "−",
    "\\ud800",
    "null",
]
NUMBERS = [0, 1, 2, -1, 33, 2**63 - 1, 10**400, 0.5, 1e-9, 5e-324, 1e308, np.nan, -np.inf]
WORDS = ["", "auto", "ofdm", "table", "tdl-a", "local", "urban", "random", "pilots", "ber", "pass"]
WORDS += ["~nobody/x", "a\0", "1", "back_to_back", "0001-01-01", "9999-12-31"]
KEYS = [f"{s.name}.{key.name}".lstrip(".") for s in sections_of(Scenario) for key in s.keys]
KEYS = [key.replace("users.", "users.1.") for key in KEYS] + ["users", "frame", "ber.k", "a..b"]
SCALARS = st.sampled_from([*NUMBERS, *WORDS, True, date.min, time.min, datetime.max])
VALUES = SCALARS | st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=4,
)


def open_scenario(file=None, settings=()):
    scenario = Scenario.load(file, settings)
    timetable = scenario.timetable()
    if scenario.budget.atmosphere == "none":  # its maps take seconds to load
        assert np.isfinite(scenario.fading().paths(0, timetable.start_s).gains).all()
    assert tomllib.loads(scenario.to_toml())


def open_case(file):
    problem = load_case(file, samples=4)
    assert all(np.isfinite(channel.gains).all() for channel in problem.channels)


def open_design(file):
    problem = load_case(STORED / "case.json", samples=4)
    assert evaluate(problem, load_design(file, problem)).sum_rate >= 0


def open_table(file):
    assert load_path_table(file).powers.sum() == pytest.approx(1)


def open_elements(file):
    assert 0 <= load_elements(file).eccentricity < 1


def open_study(file):
    assert json.dumps(Study.load(file).resolved())


OPENERS = {
    "scenario.toml": open_scenario,
    "study.toml": open_study,
    "case.json": open_case,
    "design.json": open_design,
    "sweep/study.json": lambda file: open_folder(file.parent),
}
SAMPLES = {name: ((STORED / name).read_text("utf-8"), opener) for name, opener in OPENERS.items()}
SAMPLES["paths.csv"] = (STORED / "paths.csv").read_text("utf-8"), open_table
SAMPLES |= {name: (text, open_elements) for name, text in TEXTS.items()}


@pytest.fixture(scope="module")
def place_for(tmp_path_factory):
    """A scratch file for each sample, beside the files that it names."""
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("fuzz") / "stored")
    return lambda name: folder / (name if "/" in name else f"damaged-{name}")


@contextmanager
def result_or_our_error():
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", LinksimWarning)
        yield


@st.composite
def damaged_bytes(draw, raw):
    for _ in range(draw(st.integers(1, 3))):
        start, length = draw(st.integers(0, len(raw))), draw(st.sampled_from([0, 1, 2, 9, 9999]))
        patch = draw(st.sampled_from(TOKENS).map(str.encode) | st.binary(max_size=3))
        raw = raw[:start] + patch + raw[start + length :]
    return raw


@st.composite
def damaged_values(draw, data):
    data = deepcopy(data)
    for _ in range(draw(st.integers(1, 3))):
        if not data:
            break
        holder, key = draw(st.sampled_from(list(slots_of(data))))
        change = draw(st.sampled_from(["replace", "replace", "delete", "rename"]))
        if change == "replace":
            holder[key] = deepcopy(draw(VALUES))
        elif change == "rename" and isinstance(holder, dict):
            holder[draw(st.sampled_from(KEYS))] = holder.pop(key)
        else:
            del holder[key]
    return data


def slots_of(node):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from slots_of(node[key])


@pytest.mark.parametrize("name", SAMPLES)
@fuzz
@given(data=st.data())
def test_damaged_text(place_for, name, data):
    text, opener = SAMPLES[name]
    place_for(name).write_bytes(data.draw(damaged_bytes(text.encode())))
    with result_or_our_error():
        opener(place_for(name))


@pytest.mark.parametrize("name", [*OPENERS, "as_json"])
@fuzz
@given(data=st.data())
def test_wrong_values_in_sound_syntax(place_for, name, data):
    text, opener = SAMPLES[name]
    if name.endswith(".toml"):
        text = tomli_w.dumps(data.draw(damaged_values(tomllib.loads(text))))
    else:
        text = json.dumps(data.draw(damaged_values(json.loads(text))), default=str)
    place_for(name).write_text(text, "utf-8")
    with result_or_our_error():
        opener(place_for(name))


@fuzz
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=3))
def test_settings(changes):
    settings = [f"{key}={as_toml(value)}" for key, value in changes.items()]
    with result_or_our_error():
        open_scenario(settings=settings)


@fuzz
@given(data=st.data())
def test_a_damaged_checkpoint_is_read_right_or_not_at_all(tmp_path_factory, data):
    name = Path("checkpoints", "point0-curve0", "0-16.npz")
    whole = open_folder(STORED / "sweep")
    folder = StudyFolder(
        tmp_path_factory.getbasetemp() / "checkpoint", whole.experiment, whole.record
    )
    (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
    (folder.path / name).write_bytes(data.draw(damaged_bytes((whole.path / name).read_bytes())))
    with result_or_our_error():
        trials = folder.load((0, 0), range(16))
    right = whole.load((0, 0), range(16))
    assert len(right["bit_errors"]) == 16
    assert trials is None or np.array_equal(trials["bit_errors"], right["bit_errors"])
