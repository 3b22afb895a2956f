"""The same trace from every kind of file, and a plain error from every wrong one."""

import io
import struct
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from linksim.channel.models.traces import TraceChannel
from linksim.errors import InputError, LinksimWarning
from linksim.formats.array_files import open_arrays
from linksim.formats.traces import load_traces
from linksim.numerics.seeding import complex_normal
from linksim.phy.frame import FrameFormat

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")

FRAME = FrameFormat(16, 4, 62.5e3, prefix_samples=8)
STORED = Path(__file__).parents[1] / "stored"
SMALL = {"gains": np.ones((1, 1, 2)), "delays_s": np.zeros((1, 1, 2))}


def as_matlab_holds(value):
    if isinstance(value, dict):
        return {name: as_matlab_holds(each) for name, each in value.items()}
    array = np.atleast_2d(value)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_npz(path, variables, save=np.savez):
    with path.open("wb") as file:
        save(file, **variables)


def save_v5(path, variables, do_compression=False):
    with path.open("wb") as file:
        scipy.io.savemat(file, as_matlab_holds(variables), do_compression=do_compression)


def save_v73(path, variables):
    def fill(group, variables):
        for name, value in variables.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
                kind = "struct"
            elif value.dtype.kind == "U":
                group[name], kind = np.array([[ord(c)] for c in value.item()], "u2"), "char"
            else:
                stored, kind = value.T, "double"
                if value.dtype.kind == "c":
                    stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
                group.create_dataset(name, data=stored, compression="gzip")
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        fill(file, as_matlab_holds(variables))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM")


MATLAB = {"v5": save_v5, "v7": partial(save_v5, do_compression=True), "v7.3": save_v73}
SAVERS = {"npz": save_npz, "packed npz": partial(save_npz, save=np.savez_compressed)} | MATLAB
every_kind = pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
every_matlab = pytest.mark.parametrize("save", MATLAB.values(), ids=MATLAB)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.dat"


def arrays_of(rng, *shape):
    return {
        "gains": np.asfortranarray(complex_normal(rng, *shape)),
        "delays_s": 2e-3 + rng.uniform(0, 5e-6, shape[:3]),
        "dopplers_hz": rng.uniform(-1e3, 1e3, shape[:3]),
        "times_s": np.arange(shape[0]) / 10,
    }


def assert_same(loaded, expected):
    assert (loaded.users, loaded.duration_s) == (expected.users, expected.duration_s)
    for user, step in np.ndindex(expected.users, 6):
        at = user, step / 10 + 0.01
        assert loaded.delay_s(*at) == expected.delay_s(*at)
        ours, theirs = loaded.report(*at).paths, expected.report(*at).paths
        for name in ("gains", "steering", "delays_samples", "dopplers_bins"):
            values = getattr(theirs, name)
            np.testing.assert_allclose(getattr(ours, name), values, atol=1e-12, strict=True)


def assert_refused(path, message):
    with pytest.raises(InputError, match=message) as caught:
        load_traces(path, FRAME)
    assert str(caught.value).startswith(f"{path}: ")


@every_kind
@pytest.mark.parametrize("shape", [(3, 3, 3, 3), (4, 2, 3, 1), (4, 2, 1, 3), (4, 1, 1, 1)])
def test_every_kind_of_file_gives_the_arrays_channel(rng, path, save, shape):
    arrays = arrays_of(rng, *shape)
    save(path, arrays)
    expected = TraceChannel.from_arrays(FRAME, **arrays, snr_db=7, rho=0.5)
    assert_same(load_traces(path, FRAME, snr_db=7, rho=0.5), expected)


@every_matlab
def test_the_variables_may_be_in_one_struct(rng, path, save):
    arrays = arrays_of(rng, 4, 2, 3, 2)
    save(path, {"trace": arrays, "format": 1})
    assert_same(load_traces(path, FRAME), TraceChannel.from_arrays(FRAME, **arrays))
    save(path, {"one": arrays, "two": arrays})
    assert_refused(path, "structs 'one', 'two'")
    save(path, {"trace": arrays, "times_s": 0})
    assert_refused(path, "times_s is both")


@every_kind
@pytest.mark.parametrize(
    "shape",
    [(2, 2, 1, 1, 2, 3, 3), (3, 2, 1, 1, 2, 3, 1), (2, 1, 1, 2, 3, 1), (3, 2, 1, 1, 2, 1, 1)],
)
def test_sionnas_variables_give_its_channel(rng, path, save, shape):
    a = complex_normal(rng, *shape[:-1], 1) * np.exp(0.3j * np.arange(shape[-1]))
    tau = rng.uniform(0, 5e-6, (*shape[:-5], 1, shape[-2]))
    save(path, {"a": a, "tau": tau, "sampling_frequency_hz": 10})
    assert_same(load_traces(path, FRAME), TraceChannel.from_sionna(FRAME, a, tau, 10))


def test_a_batch_that_might_be_receivers_is_refused(path):
    save_v5(path, {"a": np.ones((3, 1)), "tau": np.zeros((3, 1)), "sampling_frequency_hz": 10})
    assert_refused(path, "the batch or the receivers")


@pytest.mark.parametrize("name", ["traces.npz", "traces.mat"])
def test_the_stored_examples_open(name):
    channel = load_traces(STORED / name, FRAME)
    paths = channel.paths(1, 0.5)
    assert (channel.users, channel.duration_s) == (2, 1.0)
    assert channel.delay_s(1, 0.5) == pytest.approx(2.009e-3)
    assert paths.delays_samples == pytest.approx([0, 1, 2])
    assert paths.dopplers_bins * FRAME.doppler_bin_hz == pytest.approx([300, 400, 500])
    assert paths.steering[:, 1] / paths.steering[:, 0] == pytest.approx(
        [20j / 19, 22j / 21, 24j / 23]
    )
    assert abs(paths.gains * paths.steering[:, 0]) == pytest.approx([19, 21, 23])


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_wrote_are_read_as_scipy_reads_them(version):
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("SciPy is installed without its test files")
    for name in ("testcomplex", "test3dmatrix", "teststruct"):
        file = folder / f"{name}_{version}.mat"
        ours, theirs = open_arrays(file).variables[name], scipy.io.loadmat(file)[name]
        if name == "teststruct":
            ours, theirs = ours.fields()["complexfield"], theirs[0, 0]["complexfield"]
        np.testing.assert_array_equal(ours.array(), theirs)


@every_kind
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (SMALL | {"doppler_hz": 0}, "'doppler_hz' is unknown. If it is dopplers_hz"),
        ({"gains": 1, "delays_ns": 0}, "'delays_ns' is unknown. If it is delays_s"),
        ({"gains": 1}, "no delays_s"),
        ({"a": 1}, "no tau"),
        ({"H": 1}, "no gains, but holds 'H'"),
        (SMALL | {"a": 1, "tau": 0}, "two traces"),
        ({"format": 2, "rays": 1}, "format is 2.*Upgrade"),
        (SMALL | {"format": [1, 1]}, "no version number"),
        (SMALL | {"times_s": "0"}, "times_s is no plain array"),
        (SMALL | {"gains": [[[1, np.nan]]]}, "gains holds NaN.*path 1"),
    ],
)
def test_wrong_variables_are_refused(path, save, variables, message):
    save(path, variables)
    assert_refused(path, message)


@every_kind
def test_other_variables_are_named_in_a_warning(path, save):
    save(path, SMALL | {"fd": 100, "notes": "harbour"})
    with pytest.warns(LinksimWarning, match="ignoring 'fd', 'notes'"):
        load_traces(path, FRAME)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        (b"", "empty"),
        (b"gains,delays_s\n1,0\n", "neither"),
        (b"\x93NUMPY\1\0", "a single array"),
        (b"\x89HDF\r\n\x1a\n", "order of its axes"),
        (b"PK\5\6" + bytes(18), "no NumPy array"),
    ],
)
def test_other_files_are_refused(path, content, message):
    if content is not None:
        path.write_bytes(content)
    assert_refused(path, message)


@every_kind
def test_a_file_that_is_cut_short_is_refused(path, save):
    save(path, SMALL)
    whole = path.read_bytes()
    for size in [*range(1, len(whole), len(whole) // 30), len(whole) - 1]:
        path.write_bytes(whole[:size])
        assert_refused(path, "cut short|neither|it has no")


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
@pytest.mark.parametrize("kind", ["packed npz", "v5", "v7"])
def test_a_changed_byte_raises_nothing_but_an_input_error(rng, path, kind):
    SAVERS[kind](path, SMALL)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + rng.bytes(1) + whole[at + 1 :])
        with suppress(InputError):
            load_traces(path, FRAME)


def test_objects_are_not_unpickled(path):
    save_npz(path, SMALL | {"gains": SMALL["gains"].astype(object)})
    assert_refused(path, "gains is no plain array")


@pytest.mark.parametrize("way", ["link", "soft link", "external", "virtual"])
def test_values_in_another_file_are_not_read(path, tmp_path, way):
    other, plain, shape = tmp_path / "other.mat", tmp_path / "plain", (2, 1, 1)
    save_v73(other, SMALL)
    plain.write_bytes(SMALL["gains"].tobytes())
    save_v73(path, {"delays_s": SMALL["delays_s"]})
    with h5py.File(path, "r+") as file:
        if way == "link":
            file["gains"] = h5py.ExternalLink(other, "gains")
        elif way == "soft link":
            file["#refs#/away"] = h5py.ExternalLink(other, "gains")
            file["gains"] = h5py.SoftLink("/#refs#/away")
        elif way == "external":
            file.create_dataset("gains", shape, float, external=[(plain, 0, 16)])
        else:
            layout = h5py.VirtualLayout(shape, float)
            layout[:] = h5py.VirtualSource(other, "gains", shape)
            file.create_virtual_dataset("gains", layout)
    assert_refused(path, "gains is a link, or is stored elsewhere")


def test_a_small_file_that_claims_a_huge_array_is_refused_unread(path):
    delays = {"delays_s": SMALL["delays_s"]}
    save_v73(path, delays)
    with h5py.File(path, "r+") as file:
        file.create_dataset("gains", (10**5,) * 3, float, chunks=(8, 8, 8))
    assert_refused(path, "gains unpacks to more")

    save_npz(path, delays)
    header, claim = io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("gains.npy", header.getvalue())
    assert_refused(path, "gains unpacks to more")

    save_v5(path, {"trace": SMALL})
    whole = path.read_bytes()
    packed = zlib.compress(struct.pack("=II", 14, 2**31) + whole[136:])
    path.write_bytes(whole[:128] + struct.pack("=II", 15, len(packed)) + packed)
    assert_refused(path, "trace unpacks to more")
