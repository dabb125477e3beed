"""Reading text files as people really save them."""

import codecs
import logging
from pathlib import Path

from wuuct.errors import FileFormatError

logger = logging.getLogger("wuuct")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, max_bytes: int, encoding: str | None = None) -> str:
    """The text, with plain line ends. With no mark and no `encoding`: UTF-8, else Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise FileFormatError(f"{path} cannot be read: {error.strerror}") from error
    if len(data) > max_bytes:
        raise FileFormatError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileFormatError(
            f"{path} is a workbook or an archive that cannot be read: save it as plain text"
        )
    if encoding is None:
        encoding = _detect(data)
        if encoding == "cp1252":
            logger.warning("%s is not Unicode, so it was read as Windows-1252.", path)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise FileFormatError(f"{path} cannot be decoded ({error}): save it as UTF-8") from error
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data.count(0) > len(data) // 4:
        return "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeError:
        return "cp1252"
    return "utf-8"
