"""The ranges that pyproject.toml declares are those that are tested."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.examples import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NEEDED = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["atmosphere"]]


def pinned_in(file_name):
    lines = (ROOT / file_name).read_text("utf-8").splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    return {canonicalize_name(name): Version(version) for name, version in pairs}


@pytest.mark.parametrize("requirement", [Requirement(line) for line in NEEDED], ids=str)
def test_a_range_starts_at_the_lowest_tested_version_and_holds_the_usual_one(requirement):
    (lowest,) = (Version(each.version) for each in requirement.specifier if each.operator == ">=")
    assert pinned_in("constraints-lowest.txt")[requirement.name] == lowest
    assert pinned_in("constraints.txt")[requirement.name] in requirement.specifier
