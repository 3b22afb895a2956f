"""Formats that users bring in place of one that is read, known by their first bytes."""

import re
from pathlib import Path
from typing import NamedTuple

from linksim.errors import InputError

HEAD_BYTES = 16_384
"""So much of a file is enough to tell its format."""


class Format(NamedTuple):
    """What a file is, and how to get from it to a text file that is read."""

    name: str
    cure: str


UNPACK = "Unpack it, and give the file that was inside."
_SAVE_AS_CSV = "If it holds a table, save that sheet as CSV, and give that file."
_COPY_OUT = "Copy its data into a plain text file, and give that."
_TRACES = (
    "load it as traces: linksim run --set channel.traces=FILE, or load_traces in Python. "
    "Its variables must be gains and delays_s (docs/traces.md); without times_s, also set "
    "timing.duration_s."
)
_FROM_MATLAB = (
    f"If it holds channels, {_TRACES} For a table, write CSV with MATLAB's writetable; "
    "for a case or a design, write JSON with jsonencode."
)
_THROUGH_NPZ = f"If it holds channels, write them to a FILE with numpy.savez, and {_TRACES}"
_GET_ELEMENTS = (
    "Orbits are read from SGP4 mean elements: get the satellite's TLE or OMM from CelesTrak, "
    "Space-Track or its operator."
)


def _through_pandas(reader: str) -> str:
    return (
        "Save its table as CSV, in a Python that has pyarrow: "
        f"pandas.{reader}(FILE).to_csv('table.csv', index=False)."
    )


# The first that matches is taken, so a container's particular kinds come before it.
_BINARY = {
    rb"MATLAB 7\.3 MAT|.{124}(\0\x02IM|\x02\0MI)": Format(
        "a MAT file of MATLAB, version 7.3", _FROM_MATLAB
    ),
    rb"MATLAB 5\.0 MAT|.{124}(\0\x01IM|\x01\0MI)": Format("a MAT file of MATLAB", _FROM_MATLAB),
    # Version 4 has no mark: a type, two sizes, a flag, and the first variable's name.
    rb"[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]\w*\0": Format(
        "a MAT file of version 4", f"Save it again with save -v7. {_FROM_MATLAB}"
    ),
    rb"Octave-1-[LB]|# Created by Octave [^\n]*\n# name: ": Format(
        "a workspace in Octave's own format", f"Save it again with save -v7. {_FROM_MATLAB}"
    ),
    rb"\x89HDF\r\n\x1a\n": Format("an HDF5 file", _THROUGH_NPZ),
    rb"CDF[\x01\x02\x05]": Format("a NetCDF file", _THROUGH_NPZ),
    rb"\x93NUMPY": Format("a single array of NumPy (.npy), with no name", _THROUGH_NPZ),
    rb"PK\x03\x04.{26}[^\0]{1,200}\.npy": Format(
        "a NumPy .npz file", f"If it holds channels, {_TRACES} Save a table as CSV."
    ),
    rb"PK\x03\x04.{26}[^\0]{0,200}data\.pkl": Format("a PyTorch file", _THROUGH_NPZ),
    rb"PK\x03\x04.*opendocument\.spreadsheet": Format(
        "an OpenDocument workbook (.ods)", _SAVE_AS_CSV
    ),
    rb"PK\x03\x04.*xl/(workbook|worksheets|_rels|theme|styles)": Format(
        "an Excel workbook (.xlsx)", _SAVE_AS_CSV
    ),
    rb"PK\x03\x04.*(word/(document|_rels)|opendocument\.text)": Format(
        "a word processor's document", _COPY_OUT
    ),
    rb"(?=PK\x03\x04|.{257}ustar[\0 ]).*\.sigmf-(meta|data)": Format(
        "a SigMF archive", "Replay it with SigmfSource (docs/recordings.md)."
    ),
    rb"PK\x03\x04.{26}[^\0]": Format("a zip archive", UNPACK),
    rb"PK(\x03\x04|\x05\x06)": Format("a workbook or an archive", "Save it as CSV, or unpack it."),
    rb"\xd0\xcf\x11\xe0": Format(
        "an Excel workbook (.xls), or another old Office file", _SAVE_AS_CSV
    ),
    rb".{257}ustar(\x0000|  \0)": Format("a tar archive", UNPACK),
    rb"\x1f\x8b": Format("a gzip file", UNPACK),
    rb"\x1f\x9d": Format("a compressed .Z file", UNPACK),
    rb"BZh[1-9]1AY&SY": Format("a bzip2 file", UNPACK),
    rb"\xfd7zXZ\0": Format("an xz file", UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("a Zstandard file", UNPACK),
    rb"7z\xbc\xaf\x27\x1c": Format("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a\x07": Format("a RAR archive", UNPACK),
    rb"\x80[\x02-\x05]": Format(
        "a Python pickle, which is never opened as it can run code",
        "If you trust it, load it in Python, and save a table as CSV or channels with numpy.savez.",
    ),
    rb"PAR1\x15": Format("a Parquet file", _through_pandas("read_parquet")),
    rb"ARROW1\0": Format("an Arrow (Feather) file", _through_pandas("read_feather")),
    rb"SQLite format 3\0": Format("an SQLite database", "Export its table as CSV, and give that."),
    rb"%PDF-\d": Format("a PDF document", _COPY_OUT),
    rb"\{\\rtf": Format("rich text", "Save it as plain text."),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": Format("a picture", "Give the data as a text file."),
    rb"RIFF.{4}WAVE": Format("a WAV file", "Is it the right file?"),
    rb"DAF/SPK ": Format("a SPICE ephemeris (SPK)", _GET_ELEMENTS),
}

_PROLOGUE = r"(?:<\?[^>]*>\s*|<!--(?:(?!-->).)*+-->\s*)*+"
_HTML_TAGS = r"!doctype\s+html|html|head|body|title|meta|script|h[1-3]|p|pre|br|center|div|table"
_TEXT = {
    _PROLOGUE + rf"(?i:<({_HTML_TAGS})\b)": (
        Format(
            "an HTML page, probably a server's error or login page",
            "Open it in a browser. If it shows an error, mend that and download the data again; "
            "if it shows the data, copy that into a plain text file.",
        )
    ),
    _PROLOGUE + r"<Workbook\b": Format("an Excel workbook in XML", _SAVE_AS_CSV),
    r"version https://git-lfs": Format(
        "a Git LFS pointer, not the data", "Fetch the file with git lfs pull."
    ),
    r"#[a-d][PV ]\d{4} [^\n]*\n## ": Format("an SP3 precise ephemeris", _GET_ELEMENTS),
    r"(#[^\n]*\n\s*)*+(?i:stk\.v\.)\d": Format("an STK file, such as an ephemeris", _GET_ELEMENTS),
    r"\d\.?\d* [^\n]*(RINEX VERSION / TYPE|CRINEX VERS)": Format("a RINEX file", _GET_ELEMENTS),
    r"\*+ *(?i:week +\d+ +almanac for)": Format("a YUMA almanac", _GET_ELEMENTS),
    r"\d+ +\S+ *\r?\n *\d+ +\d+\s+(\d+ *\r?\n *){3}\d\.\d+E[+-]\d": Format(
        "a SEM almanac", _GET_ELEMENTS
    ),
    r"(?i:H1 +CPF) ": Format("an ILRS prediction (CPF)", _GET_ELEMENTS),
    r"created: ?\d{4}[^\n]*\nephemeris_start:": Format("a Starlink ephemeris", _GET_ELEMENTS),
    r"(API VERSION[^*]*)?\*{20}.*(JPL/HORIZONS|Horizons|\$\$SOE)": Format(
        "an ephemeris from JPL Horizons", _GET_ELEMENTS
    ),
}

_CCSDS = {
    "OEM": "Orbit Ephemeris Message, a table of positions and velocities",
    "OPM": "Orbit Parameter Message, a state vector",
    "OCM": "Orbit Comprehensive Message",
    "CDM": "Conjunction Data Message",
    "TDM": "Tracking Data Message",
    "RDM": "Re-entry Data Message",
    "AEM": "Attitude Ephemeris Message",
    "APM": "Attitude Parameter Message",
    "ACM": "Attitude Comprehensive Message",
}
_KINDS = "|".join(_CCSDS)
# As KVN, or a key of JSON or CSV; or as an element of XML.
_CCSDS_MESSAGE = re.compile(
    rf"""(?:^[ \t]*|[{{,][ \t]*)"?CCSDS_({_KINDS})_VERS\b"""
    rf"|\A<.*?(?<=<)(?:\w+:)?({_KINDS})[\s>]",
    re.IGNORECASE | re.MULTILINE | re.DOTALL,
)
_MEAN_ELEMENTS = re.compile(rb"CCSDS_OMM_VERS|<(\w+:)?omm\b", re.IGNORECASE)
_WIDE_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|\0\0\xfe\xff|\0?([\t-~]\0){4}")
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")


def recognise(raw: bytes) -> Format | None:
    """The format of a file that starts with these bytes, unless it may be text that is read."""
    head = raw[:HEAD_BYTES]
    # A zip file lists its members at its end.
    ends = head + raw[-HEAD_BYTES:] if head.startswith(b"PK") else head
    for signature, known in _BINARY.items():
        if re.match(signature, ends, re.DOTALL):
            return known
    # The marks are all ASCII, which without its zeros is the same in every encoding.
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin-1")
    for pattern, known in _TEXT.items():
        if re.match(pattern, start, re.DOTALL):
            return known
    message = _CCSDS_MESSAGE.search(start)
    if message and not _MEAN_ELEMENTS.search(raw.replace(b"\0", b"")):
        kind = (message[1] or message[2]).upper()
        return Format(f"a CCSDS {kind} ({_CCSDS[kind]})", _GET_ELEMENTS)
    return None


def require_plain_text(raw: bytes, path: str | Path, max_bytes: int) -> None:
    """Refuse a file of another format by its name, and any other that is not text."""
    head = raw[:HEAD_BYTES]
    if known := recognise(raw):
        blank = head.count(b"\n", 0, len(head) - len(head.lstrip()))
        place = f"{path}, line {blank + 1}" if blank else path
        raise InputError(f"{place}: this is {known.name}. {known.cure}")
    is_binary = not _WIDE_TEXT.match(head) and len(_CONTROL.findall(head)) > 8 + len(head) // 20
    if is_binary and len(raw) <= max_bytes:  # past that, the limit says more
        raise InputError(
            f"{path}: this is binary data, not text. Check that it is the right file, and "
            "export or download it again as plain text."
        )
