"""Text as UTF-8, whatever it was saved in."""

import codecs

#: Windows-1252, with the Latin-1 character where it has none, so that no two bytes read alike.
_FALLBACK = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def without_marks(text: bytes) -> bytes:
    """Drop byte-order marks: the first, and those left at the start of a line by joining files."""
    if codecs.BOM_UTF8[0] not in text:
        return text
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")


def invalid_at(text: bytes) -> int | None:
    """The position of the first byte that is not UTF-8."""
    try:
        text.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def transcoded(text: bytes, encoding: str | None) -> bytes:
    """A byte that the encoding (UTF-8 if None) does not allow is read as Windows-1252."""
    try:
        decoded = text.decode(encoding or "utf-8", "surrogateescape").translate(_FALLBACK)
    except UnicodeError:
        decoded = text.decode(encoding or "utf-8", "replace")
    return decoded.encode(errors="replace")


def has_bare_returns(text: bytes) -> bool:
    """Whether lines end in CR alone, as on old Macs."""
    return b"\n" not in text and b"\r" in text[:-1]
