"""Detect and convert the encodings in which Windows, spreadsheets and old instruments save text.

Text is worked on as "narrow" bytes, in which ASCII characters take one byte each.
"""

import codecs
import re
from dataclasses import dataclass

from pdal_optd.errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


@dataclass(frozen=True)
class Encoding:
    """A byte order `mark` and a codec's `name`.

    The name is utf-8 for any encoding that is narrow already. Such bytes are never changed.
    """

    mark: bytes
    name: str

    @staticmethod
    def of(raw: bytes) -> "Encoding":
        for mark, name in _MARKS.items():
            if raw.startswith(mark):
                return Encoding(mark, name)
        head = raw[:4096]
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 32:
            return Encoding(b"", "utf-16-le" if odd > even else "utf-16-be")
        if even + odd:
            raise DataError(
                "This is a binary file, not text. Check its extension, or export it as text."
            )
        return Encoding(b"", "utf-8")

    def to_narrow(self, raw: bytes) -> bytes:
        body = raw[len(self.mark) :]
        try:
            return body if self.name == "utf-8" else body.decode(self.name).encode()
        except UnicodeError:
            raise DataError(
                f"Its {self.name} text is damaged or cut short. Save it again."
            ) from None

    def from_narrow(self, narrow: bytes) -> bytes:
        return narrow if self.name == "utf-8" else narrow.decode().encode(self.name)


def readable(narrow: bytes) -> str:
    """Narrow bytes as text. What is not UTF-8 is taken for Windows-1252; a file may have both."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda found: bytes([ord(found[0]) & 255]).decode("cp1252", errors="replace"),
        narrow.decode(errors="surrogateescape"),
    )


def decode(raw: bytes) -> str:
    return readable(Encoding.of(raw).to_narrow(raw)).rstrip("\x1a")
