"""A page's bytes as text: by its byte-order mark, its HTTP header, its own markup, or detection."""

import codecs
import contextlib
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(
    rb"""<(?:meta[^<>]{0,200}?charset|\?xml[^<>]{0,200}?encoding)\s*=\s*["']?\s*([\w.:-]{1,40})""",
    re.IGNORECASE,
)
# Browsers read these labels as their Microsoft supersets, and so pages are written in those.
_SUPERSETS = {"shift_jis": "cp932", "euc_kr": "cp949", "gbk": "gb18030", "big5": "big5hkscs"}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) // 4 and not head[low::2].count(0):
            return encoding
    return None


def page_text(data: bytes, header_charset: str | None, forced: str | None = None) -> str:
    if encoding := marked_encoding(data) or forced:
        return data.decode(encoding, "replace")
    declared = _DECLARED.search(data, 0, 8192)
    labels = [header_charset, declared and declared[1].decode()]
    # Other encodings hardly ever form valid UTF-8, whereas a stale label is common.
    if not (data.isascii() and b"\x1b$" in data):
        with contextlib.suppress(UnicodeDecodeError):
            return codecs.getincrementaldecoder("utf-8")().decode(data, final=len(data) < 4096)
    return _legacy_text(data, [label for label in labels if label])


def _legacy_text(data: bytes, labels: list[str]) -> str:
    from sketchstream.inputs.pages.html_tools import detect_encoding, map_encoding_to_html5

    for label in labels:
        encoding = map_encoding_to_html5(label, False)
        if encoding and not encoding.startswith("utf-16"):
            with contextlib.suppress(UnicodeError, LookupError):
                return data.decode(_SUPERSETS.get(encoding, encoding))
    # A few stray bytes do not make a UTF-8 page something else.
    lenient = data.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 4 * broken > 0:
        return lenient
    detected = detect_encoding(data, html5_compatible=False) or "cp1252"
    encoding = map_encoding_to_html5(detected, False) or detected
    try:
        return data.decode(_SUPERSETS.get(encoding, encoding), "replace")
    except LookupError:
        return data.decode("cp1252", "replace")
