"""Text that Excel or Notepad saved in the system's code page, which the file does not name.

Every such page writes figures, delimiters and keys as ASCII, so a wrong choice among them can
garble a name but not a number.
"""

import codecs
import re

# Python leaves five bytes of Windows-1252 undefined, and other pages use them.
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or byte for byte in range(128, 160)}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def decode(raw: bytes, encoding: str) -> str:
    """Unmarked text that is not UTF-8 is Windows-1252. Binary data raises `UnicodeDecodeError`."""
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8" or raw.startswith(codecs.BOM_UTF8) or _BINARY.search(raw):
            raise
    return raw.decode("latin-1").translate(_WINDOWS_1252)


def is_legacy(raw: bytes) -> bool:
    """Whether text that `decode` has read was taken for Windows-1252."""
    return b"\0" not in raw and raw.decode("utf-8", "ignore").encode() != raw
