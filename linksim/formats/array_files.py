"""The numeric arrays in a NumPy .npz file or a MATLAB .mat file, each read only when asked for.

Nothing is unpickled, no other file is opened, and an array's size is checked before it is read.
"""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.errors import InputError
from linksim.formats.signatures import UNPACK, recognise
from linksim.formats.text import read_bytes
from linksim.limits import MAX_ARRAY_VALUES, MAX_FILE_BYTES, MAX_VARIABLES

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_FILTERS = {1, 2, 3}  # deflate, shuffle and a checksum: any other would load a plug-in
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_MAT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_MAT_TYPES |= {12: "i8", 13: "u8"}
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_STRUCT, _MAT_NUMERIC, _MAT_OBJECT = 2, range(6, 16), 17
_MAT_LOGICAL, _MAT_COMPLEX = 0x200, 0x800

Array = NDArray[Any]


@dataclass(frozen=True)
class Variable:
    """A name in a file. Its methods raise `InputError`, which the caller gives the file's name."""

    name: str
    _array: Callable[[str], Array]
    _fields: Callable[[], "list[Variable]"] | None = None

    @property
    def is_struct(self) -> bool:
        return self._fields is not None

    def array(self) -> Array:
        """With the axes that the program which saved it shows."""
        with _plain_errors(self.name):
            return self._array(self.name)

    def fields(self) -> "dict[str, Variable]":
        """Of a MATLAB struct."""
        with _plain_errors(self.name):
            return _by_name(self._fields() if self._fields else [])


@dataclass(frozen=True)
class ArrayFile:
    """A file's variables by name."""

    variables: dict[str, Variable]
    is_matlab: bool
    """If so, arrays may have lost their last axes of length 1, and have at least two."""


def open_arrays(path: str | Path) -> ArrayFile:
    """A .npz file, or a .mat file of version 5 to 7.3, whatever its name ends in."""
    raw = read_bytes(path, MAX_FILE_BYTES)
    try:
        with _plain_errors("the file"):
            if raw.startswith(b"PK") and (members := _npz_variables(raw)):
                return ArrayFile(_by_name(members), is_matlab=False)
            if raw.startswith(b"MATLAB 7.3") or raw[124:128] in (b"\0\2IM", b"\2\0MI"):
                return ArrayFile(_by_name(_hdf5_variables(raw)), is_matlab=True)
            if raw.startswith(b"MATLAB") or raw[124:128] in (b"\0\1IM", b"\1\0MI"):
                return ArrayFile(_by_name(_mat_variables(memoryview(raw))), is_matlab=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    kind = "neither a .npz file nor a .mat file of version 5 or later" if raw else "empty"
    if raw.startswith(_HDF5):
        kind = "HDF5 but not MATLAB's, so the order of its axes is unknown"
    elif known := recognise(raw):
        kind = known.name
        if known.cure == UNPACK:
            raise InputError(f"{path}: this file is {kind}, with no NumPy array. {UNPACK}")
        if raw.startswith(b"PK"):
            kind += ", with no NumPy array"
    raise InputError(
        f"{path}: this file is {kind}. Write it with numpy.savez, or with save -v7 in MATLAB "
        "or Octave."
    )


@contextmanager
def _plain_errors(what: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception:  # zipfile, zlib, NumPy and h5py each have many kinds for a damaged file
        raise InputError(f"{what} is damaged or cut short. Save or copy it again.") from None


def _by_name(variables: list[Variable]) -> dict[str, Variable]:
    named = {variable.name: variable for variable in variables}
    if len(variables) > MAX_VARIABLES:
        raise InputError(f"it has over {MAX_VARIABLES:,} variables. Save only those needed.")
    if len(named) < len(variables):
        raise InputError("two variables have the same name. Save the file again.")
    return named


def _not_numbers(name: str) -> InputError:
    return InputError(
        f"{name} is no plain array of numbers. Save it as one: not as text, objects, cells, "
        "an array of structs, or a sparse or logical array."
    )


def _require_small(name: str, values: int, size_bytes: int) -> None:
    if values > MAX_ARRAY_VALUES or size_bytes > MAX_FILE_BYTES:
        raise InputError(
            f"{name} unpacks to more than {MAX_FILE_BYTES >> 20} MiB or {MAX_ARRAY_VALUES:,} "
            "values, the limit for one variable. Save a part of it."
        )


def _joined(real: Array, imaginary: Array) -> Array:
    array = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    array.real, array.imag = real, imaginary
    return array


def _npz_variables(raw: bytes) -> list[Variable]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    return [Variable(each.filename[:-4], partial(_npz_array, archive, each)) for each in members]


def _npz_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Array:
    _require_small(name, 0, member.file_size)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is packed in a way that NumPy's is not. Use numpy.savez.")
    with archive.open(member) as packed:
        raw = packed.read(member.file_size)
    stream, npy = io.BytesIO(raw), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    if dtype.kind not in "iufc":
        raise _not_numbers(name)
    _require_small(name, math.prod(shape), 0)
    values = np.frombuffer(raw, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")


# Versions 5 to 7 are read here because scipy.io.loadmat cannot bound what a struct unpacks to.
def _mat_variables(raw: memoryview) -> list[Variable]:
    order = {b"IM": "<", b"MI": ">"}[bytes(raw[126:128])]
    variables = []
    for kind, body in islice(_mat_elements(raw[128:], order), MAX_VARIABLES + 1):
        if kind not in (_MAT_MATRIX, _MAT_COMPRESSED):
            raise ValueError(kind)
        is_packed = kind == _MAT_COMPRESSED
        start = memoryview(zlib.decompressobj().decompress(body, 2048))[8:] if is_packed else body
        flags, shape, name, _ = _mat_header(start, order)
        is_struct = flags & 0xFF == _MAT_STRUCT and math.prod(shape) == 1
        fields = partial(_mat_fields, body, is_packed, order, name) if is_struct else None
        if name:  # MATLAB's own bookkeeping has none
            variables.append(Variable(name, partial(_mat_array, body, is_packed, order), fields))
    return variables


def _mat_elements(raw: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each is a type, a size and a body. Up to four bytes fit beside a short type and size."""
    at = 0
    while at < len(raw):
        kind, size = struct.unpack_from(order + "II", raw, at)
        if kind >> 16:
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, end = at + 8, at + 8 + size + (0 if kind == _MAT_COMPRESSED else -size % 8)
        if start + size > min(end, len(raw)):
            raise EOFError
        yield kind, raw[start : start + size]
        at = end


def _mat_header(
    body: memoryview, order: str
) -> tuple[int, list[int], str, Iterator[tuple[int, memoryview]]]:
    """A matrix's class and flags, its shape, its name, and the elements that follow."""
    parts = _mat_elements(body, order)
    (flags,) = struct.unpack_from(order + "I", next(parts)[1])
    shape = []
    if flags & 0xFF != _MAT_OBJECT:
        shape = np.frombuffer(next(parts)[1], order + "u4")[:65].tolist()  # NumPy refuses 65 axes
    return flags, shape, bytes(next(parts)[1][:256]).decode("latin-1"), parts


def _mat_unpacked(body: memoryview, order: str, name: str) -> memoryview:
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(body, 8))
    _require_small(name, 0, size)
    stream = zlib.decompressobj()
    raw = stream.decompress(body, size + 16)
    if not stream.eof:  # only then has the checksum been tested
        raise EOFError
    return memoryview(raw)[8 : 8 + size]


def _mat_array(body: memoryview, is_packed: bool, order: str, name: str) -> Array:
    if not body:
        return np.zeros((0, 0))
    body = _mat_unpacked(body, order, name) if is_packed else body
    flags, shape, _, parts = _mat_header(body, order)
    if flags & 0xFF not in _MAT_NUMERIC or flags & _MAT_LOGICAL:
        raise _not_numbers(name)
    _require_small(name, math.prod(shape), 0)
    real, *imaginary = (
        np.frombuffer(values, order + _MAT_TYPES[kind]).reshape(shape, order="F")
        for kind, values in islice(parts, 3)
    )
    if len(imaginary) != bool(flags & _MAT_COMPLEX):
        raise ValueError(flags)
    return _joined(real, imaginary[0]) if imaginary else real


def _mat_fields(body: memoryview, is_packed: bool, order: str, name: str) -> list[Variable]:
    *_, parts = _mat_header(_mat_unpacked(body, order, name) if is_packed else body, order)
    (width,) = struct.unpack(order + "I", next(parts)[1])
    names = next(parts)[1]
    return [
        Variable(
            bytes(names[at : at + width]).partition(b"\0")[0].decode("latin-1"),
            partial(_mat_array, next(parts)[1], False, order),
        )
        for at in range(0, len(names), width)[: MAX_VARIABLES + 1]
    ]


def _hdf5_variables(raw: bytes) -> list[Variable]:
    import h5py

    return _hdf5_members(h5py.File(io.BytesIO(raw), "r"))


def _hdf5_members(group: Any) -> list[Variable]:
    import h5py

    variables = []
    for name in islice(group, MAX_VARIABLES + 1):
        if name.startswith("#"):  # MATLAB's own bookkeeping
            continue
        is_here = isinstance(group.get(name, getlink=True), h5py.HardLink)
        node = group[name] if is_here else None
        is_struct = isinstance(node, h5py.Group) and _matlab_class(node) in ("struct", None)
        fields = partial(_hdf5_members, node) if is_struct else None
        variables.append(Variable(name, partial(_hdf5_array, node), fields))
    return variables


def _matlab_class(node: Any) -> str | None:
    kind = node.attrs.get("MATLAB_class")
    return kind.decode("latin-1") if isinstance(kind, bytes) else kind


def _hdf5_array(node: Any, name: str) -> Array:
    import h5py

    is_dataset = isinstance(node, h5py.Dataset)
    if node is None or (is_dataset and (node.is_virtual or node.external)):
        raise InputError(f"{name} is a link, or is stored elsewhere. Save its values in this file.")
    if not is_dataset or _matlab_class(node) not in (*_MATLAB_NUMBERS, None):
        raise _not_numbers(name)
    if node.attrs.get("MATLAB_empty"):  # it holds its shape in place of values
        return np.zeros((0, 0))
    is_pair = sorted(node.dtype.names or ()) == ["imag", "real"]
    types = [node.dtype["real"], node.dtype["imag"]] if is_pair else [node.dtype]
    if any(each.kind not in ("iuf" if is_pair else "iufc") for each in types):
        raise _not_numbers(name)
    values = max(math.prod(node.shape), math.prod(node.chunks or ()))
    _require_small(name, values, values * node.dtype.itemsize)
    layout = node.id.get_create_plist()
    if {layout.get_filter(index)[0] for index in range(layout.get_nfilters())} - _HDF5_FILTERS:
        raise InputError(f"{name} is packed in a way that MATLAB's is not. Save it with gzip.")
    stored = np.asarray(node[()])
    return (_joined(stored["real"], stored["imag"]) if is_pair else stored).T
