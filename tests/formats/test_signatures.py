import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from linksim import (
    FrameFormat,
    InputError,
    Scenario,
    Study,
    load_case,
    load_elements,
    load_mcs_table,
    load_traces,
)
from linksim.channel.models.path_table import load_path_table
from linksim.formats.text import read_text
from linksim.limits import MAX_PATH_TABLE_BYTES
from tests.orbit.samples import OMM, as_kvn, as_xml, tle

TRACE = {"gains": np.ones((1, 1, 2, 1), complex), "delays_s": np.array([[[0, 1e-7]]])}
FRAME = FrameFormat(16, 4)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(*names, content="text"):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


def tarred(name):
    return tarfile.TarInfo(name).tobuf() + bytes(1024)


def hdf5(file):
    with h5py.File(file, "w") as opened:
        opened["x"] = [1]


MAT = written(lambda file: scipy.io.savemat(file, TRACE))
NPZ = written(lambda file: np.savez(file, **TRACE))
FILES = [
    ("MAT file of MATLAB", MAT),
    ("MAT file of MATLAB, version 7.3", b"MATLAB 7.3 MAT-file".ljust(512) + written(hdf5)),
    ("MAT file of version 4", written(lambda file: scipy.io.savemat(file, {"h": 1.0}, format="4"))),
    ("Octave", "# Created by Octave 9.2.0, today\n# name: h\n# type: scalar\n1\n"),
    ("HDF5", written(hdf5)),
    (r"\.npy", written(lambda file: np.save(file, [1]))),
    (r"\.npz", NPZ),
    (r"\.xlsx", zipped("[Content_Types].xml", "xl/workbook.xml", content="x" * 20_000)),
    (r"\.ods", zipped("mimetype", content="application/vnd.oasis.opendocument.spreadsheet")),
    (r"\.xls\)", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99)),
    ("word processor", zipped("word/document.xml")),
    ("zip archive", zipped("sets.tle")),
    ("tar archive", tarred("sets.tle")),
    ("SigMF archive", tarred("a/a.sigmf-meta")),
    ("gzip", gzip.compress(b"text")),
    ("bzip2", bz2.compress(b"text")),
    ("xz", lzma.compress(b"text", preset=0)),
    ("pickle", pickle.dumps([1])),
    ("Parquet", b"PAR1\x15\x04"),
    ("PDF", "%PDF-1.7\n"),
    ("HTML page", '<?xml version="1.0"?>\n<!-- a > b -->\n<!DOCTYPE html><html>503</html>'),
    ("Git LFS", "version https://git-lfs.github.com/spec/v1\n"),
    ("CCSDS OEM", '<?xml version="1.0"?>\n<oem id="CCSDS_OEM_VERS"><body/></oem>'),
    ("CCSDS OEM", "CCSDS_OEM_VERS = 2.0\nMETA_START\n".encode("utf-16")),
    ("CCSDS OPM", "<ndm><n:opm><body/></n:opm></ndm>"),
    ("CCSDS OPM", "COMMENT made up\nCCSDS_OPM_VERS = 3.0\n"),
    ("CCSDS CDM", '[{"CCSDS_CDM_VERS": "1.0"}]'),
    ("SP3", "#dP2026  1  1  0  0  0.00000000      96 ORBIT IGS20 FIT  ABC\n## 2399 345600.0\n"),
    ("STK", "stk.v.12.0\nBEGIN Ephemeris\n"),
    ("RINEX", "     3.04           N: GNSS NAV DATA    M".ljust(60) + "RINEX VERSION / TYPE\n"),
    ("YUMA", "******** Week 351 almanac for PRN-01 ********\nID: 01\n"),
    (
        "SEM",
        "31  CURRENT.ALM\r\n 351 61440\r\n\r\n1\r\n80\r\n0\r\n 1.20000000000000E-03 5.0E-03\r\n",
    ),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "given"


@pytest.mark.parametrize(("name", "content"), FILES, ids=[name for name, _ in FILES])
def test_a_format_is_named_wherever_it_is_given(path, name, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    loaders = [load_elements, Scenario.load, Study.load, load_case, load_path_table, load_mcs_table]
    if not name.startswith(("MAT file of MATLAB", r"\.npz")):
        loaders.append(lambda path: load_traces(path, FRAME))
    for load in loaders:
        with pytest.raises(InputError, match=rf"given: this (file )?is [^.]*{name}.*\. [A-Z]"):
            load(path)


@pytest.mark.parametrize("content", [MAT, NPZ], ids=["mat", "npz"])
def test_channels_load_as_the_message_says(path, content):
    path.write_bytes(content)
    with pytest.raises(
        InputError, match=r"channel\.traces=FILE, or load_traces.*gains and delays_s"
    ):
        load_case(path)
    assert load_traces(path, FRAME).users == 1


def test_a_format_is_named_before_its_size_is_blamed(path):
    path.write_bytes(MAT + bytes(MAX_PATH_TABLE_BYTES))
    with pytest.raises(InputError, match="MAT file"):
        load_path_table(path)


def test_unknown_binary_data_is_not_taken_for_text(path):
    for content in (bytes(range(1, 256)), bytes(512), np.arange(99.0).tobytes()):
        path.write_bytes(content)
        with pytest.raises(InputError, match="binary data"):
            read_text(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        "# From a CCSDS_OEM_VERS file, stk.v.12 and <html>\nname = 'MATLAB 5.0 MAT-file'\n",
        "MATLAB export\ndelay_ns,power_db\n0,0\n",
        tle("PAR1"),
        "CCSDS_OPM_VERS = 2.0\n" + as_kvn(OMM),
        as_xml(OMM).replace("<ndm>", "<ndm><oem></oem>"),
    ],
    ids=lambda text: text[:12],
)
def test_text_that_only_mentions_a_format_is_read(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    assert read_text(path) == text
