"""Cases and designs as jsonencode, writestruct and JSONLab's savejson write them."""

import base64
import json
import warnings
import zlib

import numpy as np
import pytest

from linksim import InputError, LinksimWarning, load_case, load_design

PATH = {"gain": [0.5, -2], "delay": 0.25, "doppler": 1, "aod_rad": 0}
pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")


@pytest.fixture
def saved(tmp_path):
    def saved(data):
        (tmp_path / "f.json").write_text(json.dumps(data))
        return tmp_path / "f.json"

    return saved


def case_of(users, antennas=1, **keys):
    sizes = {"delay_bins": 4.0, "doppler_bins": 1.0, "antennas": antennas, "format": 1.0}
    return sizes | {"power_db": 20, "users": users} | keys


def jsonlab(array, version):
    """The object for an array: version 1 goes by columns, and has a row for each complex value."""
    array = np.asarray(array)
    flat = array.ravel("F" if version == 1 else "C")
    keys = {"_ArrayType_": "double", "_ArraySize_": array.shape, "_ArrayData_": flat.real.tolist()}
    if np.iscomplexobj(array):
        parts = np.array([flat.real, flat.imag])
        data = (parts.T.squeeze() if version == 1 else parts).tolist()
        keys |= {"_ArrayIsComplex_": 1 if version == 1 else True, "_ArrayData_": data}
    return keys


@pytest.mark.parametrize("root", [lambda c: c, lambda c: {"study": c}, lambda c: [c]])
def test_one_of_everything_needs_no_list(saved, root):
    path = PATH | {"aod_rad": [], "steering": [0, 1], "delay": [0.25]}
    user = {"paths": path, "error_samples": [1, 0], "error_variance": [], "weight": []}
    problem = load_case(saved(root(case_of(user, name=[], arrangement=[], waveform="OTFS"))))
    [channel] = problem.channels
    assert channel.gains.tolist() == [[1.5 - 2j]]
    assert channel.estimate.steering.tolist() == [[1j]]
    assert (problem.frame.bins, problem.objective.weights) == (4, (1,))


@pytest.mark.parametrize(("paths", "shape"), [(PATH, (2, 1)), ([[PATH, PATH]], (1, 2))])
def test_the_paths_tell_which_axis_of_the_errors_is_lost(saved, paths, shape):
    user = {"paths": paths, "error_samples": [[1, 0], [0, 2]]}
    gains = load_case(saved(case_of([[user]]))).channels[0].gains
    assert gains.tolist() == np.reshape([1.5 - 2j, 0.5], shape).tolist()


def test_a_design_for_one_antenna_with_logicals(saved):
    problem = load_case(saved(case_of([{"paths": PATH}] * 2, delay_bins=1)))
    given = {"precoders": [[0, 0], [1, 2], [3, 4]], "arrangement": [False, True, True]}
    given |= {"scheme": "SDMA", "decoding_order": [], "waveform": "OTFS"}
    design = load_design(saved({"design": given}), problem)
    assert design.precoders.tolist() == [[0], [1 + 2j], [3 + 4j]]
    assert design.arrangement.tolist() == [[False], [True], [True]]
    assert design.plan.scheme == "sdma"


def test_a_plan_with_one_stream(saved):
    problem = load_case(saved(case_of([{"paths": PATH}] * 2, antennas=2)))
    plan = {"orders": [0, 0], "carries": [0, 1], "multicast": [], "takes_turns": 0}
    given = {"scheme": "Mine", "plan": plan, "precoders": [[1, 2], [3, 4]]}
    design = load_design(saved(given | {"arrangement": [1.0, 1.0, 0.0, 1.0]}), problem)
    assert design.precoders.tolist() == [[1 + 2j, 3 + 4j]]
    assert (design.plan.orders, design.plan.scheme) == (((0,), (0,)), "Mine")


@pytest.mark.parametrize("version", [1, 2])
def test_jsonlabs_complex_arrays(saved, version):
    errors, common = np.arange(6).reshape(3, 2) * (1 + 2j), {"delay": 0, "doppler": 0}
    paths = [
        common | {"gain": jsonlab([[3j]], version), "steering": jsonlab([[1 + 2j, 3j]], version)},
        common | {"gain": 2, "steering": [1, -1]},
    ]
    file = saved(case_of({"paths": paths, "error_samples": jsonlab(errors, version)}, 2))
    with warnings.catch_warnings(record=True, action="always") as told:
        [channel] = load_case(file).channels
    assert channel.estimate.steering.tolist() == [[1 + 2j, 3j], [1, -1]]
    assert np.array_equal(channel.gains, np.add([3j, 2], errors))
    assert ["error_samples was read row by row" in str(w.message) for w in told] == [True] * (
        version - 1
    )


def test_jsonlabs_compressed_arrays(saved):
    errors = np.arange(8.0).reshape(4, 1, 2)
    array = {"_ArrayType_": "double", "_ArraySize_": [4, 1, 2], "_ArrayZipType_": "zlib"}
    array["_ArrayZipData_"] = base64.b64encode(zlib.compress(errors.tobytes())).decode()
    with pytest.warns(LinksimWarning, match="row by row"):
        [channel] = load_case(saved(case_of({"paths": PATH, "error_samples": array}))).channels
    assert np.array_equal(channel.gains, errors @ [1, 1j] + 0.5 - 2j)


@pytest.mark.parametrize(
    ("user", "message"),
    [
        ({"weight": None}, "users.1.weight: is null, which MATLAB writes for NaN"),
        ({"paths": PATH | {"gain": [1, None]}}, "paths.1.gain.2: is null"),
        ({"paths": PATH | {"delay": "_NaN_"}}, "paths.1.delay: is _NaN_"),
        ({"paths": []}, "paths: should list at least 1"),
        ({"error_samples": [[1, 2, 3], [4, 5, 6]]}, "error_samples.1.1: give a complex number"),
        ({"error_samples": jsonlab([[1j], [2]], 1)}, "which of its numbers are the real parts"),
        ({"error_samples": jsonlab([1], 2) | {"_ArraySize_": [9, 9]}}, "array is damaged"),
        ({"error_samples": jsonlab([1], 2) | {"_ArrayIsSparse_": 1}}, "array is sparse"),
    ],
)
def test_what_cannot_be_told_is_refused(saved, user, message):
    with pytest.raises(InputError, match=message):
        load_case(saved(case_of({"paths": PATH} | user)))


@pytest.mark.parametrize(
    ("user", "message"),
    [
        ({"error_variance": None}, "CSIT is taken as perfect"),
        ({"paths": [PATH | {"delay": d} for d in (2, 3)]}, "users.1: .* 2 samples after"),
        ({"paths": [PATH | {"delay": d} for d in (-2, 0)]}, "users.1: .* 2 samples before"),
    ],
)
def test_what_is_seldom_meant_brings_a_warning(saved, user, message):
    with pytest.warns(LinksimWarning, match=message):
        load_case(saved(case_of({"paths": PATH} | user)))
