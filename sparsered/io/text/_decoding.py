"""The one place where a text file's bytes become UTF-8 with plain line ends."""

import codecs
from pathlib import Path

from sparsered.errors import FormatError, SparseredError, notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OPTION = "encoding= (--encoding)"


def check_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise SparseredError(f"{_OPTION}: {encoding!r} is no known text encoding") from None


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:512:2].count(0), data[1:512:2].count(0)
    half = len(data[:512]) // 4
    if odd > half and even * 8 < odd:
        return "utf-16-le"
    return "utf-16-be" if even > half and odd * 8 < even else None


def head_text(path: Path, head: bytes, encoding: str | None) -> str:
    """The start of a file, decoded well enough to recognise its format."""
    text = head.decode(_marked(head) or encoding or "utf-8", "replace")
    if "\0" in text[:1024]:
        raise FormatError(f"{path} is neither text nor in a known binary format")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def as_utf8(path: Path, data: bytes, encoding: str | None) -> bytes:
    """Valid UTF-8 without a byte-order mark. A line ends with LF or CRLF."""
    known = _marked(data) or encoding
    if known is not None or not data.isascii():
        try:
            data = data.decode(known or "utf-8").lstrip("\ufeff").encode()
        except UnicodeError as error:
            start = getattr(error, "start", 0)
            line = data[:start].decode(known or "utf-8", "replace").count("\n") + 1
            if known is not None or _has_utf8_letters(data):
                raise FormatError(
                    f"{path}, line {line}: the text is not valid {known or 'utf-8'}; "
                    f"{_OPTION} names another encoding"
                ) from None
            notice(
                f"{path}, line {line}: the text is not UTF-8, so it was read as Windows-1252; "
                f"if names look wrong, {_OPTION} names another code page"
            )
            data = codecs.charmap_decode(data, "strict", _WINDOWS)[0].encode()
    first = data.find(b"\n")
    if first < 0 or (first >= len(data) - 1 and data.count(b"\r") > 1):
        data = data.replace(b"\r", b"\n")
    return data.rstrip(b"\x1a") if data.endswith(b"\x1a") else data


def _has_utf8_letters(data: bytes) -> bool:
    """Whether most bytes past ASCII do form UTF-8, which makes the others damage."""
    text = data[: 1 << 20].decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) > 2 * broken


# Latin-1 stands in for the five bytes that Windows-1252 leaves undefined.
_WINDOWS = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
