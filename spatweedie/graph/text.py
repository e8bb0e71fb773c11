"""Decoding text files, in whichever encoding they mark."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import Any

from spatweedie.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_encoding(encoding: Any) -> None:
    """Refuse an unknown encoding, which GDAL would ignore."""
    try:
        "".encode("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError) as error:
        raise InputError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error


def read_text(path: Path, encoding: str | None) -> str:
    """Decode a file by its byte-order mark, else by `encoding`, else as UTF-8."""
    content = path.read_bytes()
    marked = (name for mark, name in _WIDE_MARKS.items() if content.startswith(mark))
    encoding = next(marked, encoding or "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path.name}, line {line}: the text is not {encoding}. Name its encoding, "
            "such as encoding='cp1252', or save it as UTF-8."
        ) from error
    if "\0" in text:
        raise InputError(
            f"{path.name} is not {encoding} text. If it is UTF-16 without a byte-order mark, "
            "pass encoding='utf-16-le'."
        )
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")
