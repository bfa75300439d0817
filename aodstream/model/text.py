"""Decodes text in whichever encoding it was saved, and makes a user's text safe to print."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("aodstream-legacy", _legacy)


def encoding_of(head: bytes) -> tuple[str, str]:
    """Return the codec and the error handler for a file that begins with `head`.

    Bytes that are not UTF-8 are read as Windows-1252, which covers Latin-1. The numbers and names that matter are ASCII
    in all of these.
    """
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, "replace"
    # Without a mark, UTF-16 shows by a zero in nearly every other byte.
    even, odd = head[:400:2], head[1:400:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.2 * len(low):
            return name, "replace"
    return "utf-8-sig", "aodstream-legacy"


def decode(data: bytes) -> str:
    """Return bytes as text, in the encoding that they seem to have. This never fails."""
    return data.decode(*encoding_of(data))


def printable(text: str) -> str:
    """Replace the control characters in a user's text, so that it cannot drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def brief(value: object, length: int = 60) -> str:
    """Return a user's value in quotes and cut short, to fit into a message of one line."""
    text = repr(value[: length + 1] if isinstance(value, str | bytes | list) else value)
    return text if len(text) <= length else text[: length - 1] + "…"
