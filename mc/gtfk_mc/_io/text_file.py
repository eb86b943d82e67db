"""Reading a user's text file, in whichever encoding it was saved."""

import codecs
from pathlib import Path

from gtfk import InputError
from gtfk_mc._basics.limits import TABLE_BYTES, Limit
from gtfk_mc._io.notation import Notation

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def read_text(path: Path, notation: Notation | None = None, limit: Limit = TABLE_BYTES) -> str:
    """The file's text, with every kind of line end as a newline."""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            # A pipe has no size until it is read.
            raw = b"" if size > limit.most else file.read(size or limit.most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {reason}") from None
    limit.check(max(size, len(raw)), path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is an archive or an old workbook: save it as CSV or xlsx")
    try:
        text = _decoded(raw, notation and notation.encoding)
    except LookupError as error:
        raise InputError(f"{path}: {error}: use a name such as cp1252") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        remedy = "save it as UTF-8"
        if notation:
            remedy += f", or {notation.advice('encoding', 'cp1252')} or its own code page"
        raise InputError(f"{path}, line {line}: is not {error.encoding} text: {remedy}") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file: save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(raw: bytes, code_page: str | None) -> str:
    """A code page serves only files that are not Unicode, so one setting fits a mixed folder."""
    try:
        return raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        if code_page is None:
            raise
        return raw.decode(code_page)


def _encoding(raw: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if raw.startswith(marks):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
