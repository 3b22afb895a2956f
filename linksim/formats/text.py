"""The one place where text that users wrote or downloaded is read."""

import codecs
import hashlib
from pathlib import Path

from linksim.errors import InputError
from linksim.formats.code_pages import decode
from linksim.formats.signatures import require_plain_text
from linksim.input_source import input_source
from linksim.limits import MAX_FILE_BYTES, MAX_PIECES

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A file's text with "\\n" line ends and plain spaces, whichever system saved it."""
    raw = read_bytes(path, max_bytes, is_text=True)
    encoding = _encoding_of(raw)
    try:
        text = decode(raw, encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not valid {encoding.upper()} text. Save the file as UTF-8."
        ) from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
    if text.count("\n") > MAX_PIECES:
        raise InputError(f"{path}: over the limit of {MAX_PIECES:,} lines. Is it the right file?")
    return text.lstrip("\N{BYTE ORDER MARK}").removesuffix("\x1a")


def digest_of(path: str | Path) -> str:
    """Tells a new download under an old name from the old one."""
    return hashlib.sha256(read_bytes(path, MAX_FILE_BYTES)).hexdigest()


def require_few_values(text: str, path: str | Path, marks: str = ",[{") -> None:
    """Refuse text that would fill the memory once parsed. Each mark opens a value, as in JSON."""
    if sum(map(text.count, marks)) > MAX_PIECES:
        raise InputError(f"{path}: over the limit of {MAX_PIECES:,} values. Use a part of it.")


def read_bytes(path: str | Path, max_bytes: int, *, is_text: bool = False) -> bytes:
    try:
        with input_source().open(path) as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if is_text:  # before its size, which says less
        require_plain_text(raw, path, max_bytes)
    if len(raw) > max_bytes:
        raise InputError(
            f"{path}: larger than {max_bytes >> 20} MiB, the limit for such a file. "
            "Is it the right one?"
        )
    return raw


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of its first, ASCII, character.
    if len(raw) >= 2 and (raw[0] == 0) != (raw[1] == 0):
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
