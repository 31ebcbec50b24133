"""Text to hashed shingles, without a Python object for any word."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sketchstream_core.arrays import U8, U32, U64, U32Out, U64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.murmur import mix64
from sketchstream_core.similarity.characters import (
    ALONE,
    CODE_MASK,
    CONTEXTUAL,
    IN_WORD,
    KNOWN,
    TABLE,
    fold,
    learn,
)
from sketchstream_core.similarity.seeds import mix_all

_SPACE = ord(" ")
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_DONE, _NORMALISE, _LEARN = range(3)
_ASCII_LETTERS = mix_all(TABLE[:128].astype(np.uint64) & np.uint64(CODE_MASK))
_ASCII_MASKS = np.where(TABLE[:128] & IN_WORD, ~np.uint64(0), np.uint64(0))


class Shingled(NamedTuple):
    """A text as hashes."""

    #: The distinct shingles as 32-bit hashes, ascending.
    hashes: U32
    #: The hash of each word, or character, in the order of the text.
    units: U64
    words: int


@dataclass(frozen=True)
class Shingler:
    """Cuts text into overlapping runs of `size` words or characters.

    The text is put in NFKC and case-folded. A word is a run of letters, digits and `_`, or one
    character of a script that is written without spaces. Character shingles run over the words,
    with one space wherever anything parted them. A text with fewer units is one shingle.
    """

    size: int = 5
    unit: Literal["words", "characters"] = "words"

    def __post_init__(self) -> None:
        if self.size < 1 or self.unit not in ("words", "characters"):
            raise ValueError('a shingle is one or more "words" or "characters"')

    def __call__(self, text: str) -> Shingled:
        data = _utf8(text)
        folded = False
        by_character = self.unit == "characters"
        while True:
            units = np.empty(len(data) + 1, np.uint64)
            obstacle, count, words = _split(data, TABLE, folded, by_character, units)
            if obstacle == _DONE:
                break
            if obstacle == _NORMALISE:
                text = fold(text)
                data = _utf8(text)
                folded = True
            else:
                learn(text)
        size = min(self.size, count)
        hashes = np.empty(count - size + 1 if count else 0, np.uint32)
        _hash_runs(units, size, hashes)
        hashes.sort()
        return Shingled(hashes[: _drop_repeats(hashes)], units[:count], words)


def _utf8(text: str) -> U8:
    return np.frombuffer(text.encode(errors="replace"), np.uint8)


@leaf
def _decode(data: U8, at: int) -> tuple[int, int]:
    """The character at a position of valid UTF-8, and its length."""
    code = int(np.int64(data[np.uint64(at)]))
    if code < 0x80:
        return code, 1
    length = 2 if code < 0xE0 else 3 if code < 0xF0 else 4
    code &= 0x7F >> length
    for index in range(1, length):
        code = code << 6 | int(np.int64(data[np.uint64(at + index)])) & 0x3F
    return code, length


@leaf
def _extend(word: np.uint64, letter: np.uint64) -> np.uint64:
    # The letters are random already, so a factor that takes one cycle will do.
    return word * np.uint64(5) + letter


@leaf
def _ascii_words(
    data: U8, at: int, units: U64Out, count: int, word: np.uint64
) -> tuple[int, int, np.uint64]:
    """Go on to the next other byte. Word ends cannot be predicted, so this has no branch."""
    while at < len(data) and data[np.uint64(at)] < 0x80:
        byte = data[np.uint64(at)]
        units[np.uint64(count)] = word
        count += int(word & ~_ASCII_MASKS[byte] != 0)
        word = _extend(word, _ASCII_LETTERS[byte]) & _ASCII_MASKS[byte]
        at += 1
    return at, count, word


@leaf
def _letter(entry: int) -> np.uint64:
    return mix64(np.uint64(entry & CODE_MASK))


@kernel
def _split(
    data: U8, table: U32, folded: bool, by_character: bool, units: U64Out
) -> tuple[int, int, int]:
    """Hash each unit. Returns `_DONE` or what must be done first, then the units and the words."""
    at = count = words = 0
    word = np.uint64(0)
    before = 0
    while at < len(data):
        if not by_character:
            at, count, word = _ascii_words(data, at, units, count, word)
            if at == len(data):
                break
        code, length = _decode(data, at)
        at += length
        entry = int(np.int64(table[np.uint64(code)]))
        if not entry & KNOWN:
            return _LEARN, 0, 0
        if entry & CONTEXTUAL and not folded:
            return _NORMALISE, 0, 0
        if by_character:
            count = _add_character(units, count, entry, before)
            if entry & IN_WORD and ((entry | before) & ALONE or not before & IN_WORD):
                words += 1
            before = entry
        else:
            count, word = _add_to_word(units, count, entry, word)
    if word:
        units[count] = word
        count += 1
    return _DONE, count, words if by_character else count


@leaf
def _add_to_word(units: U64Out, count: int, entry: int, word: np.uint64) -> tuple[int, np.uint64]:
    if entry & (IN_WORD | ALONE) == IN_WORD:
        return count, _extend(word, _letter(entry))
    if word:
        units[count] = word
        count += 1
    if entry & ALONE:
        units[count] = _letter(entry)
        count += 1
    return count, np.uint64(0)


@leaf
def _add_character(units: U64Out, count: int, entry: int, before: int) -> int:
    if not entry & IN_WORD:
        return count
    if count and not before & IN_WORD:
        units[count] = _letter(_SPACE)
        count += 1
    units[count] = _letter(entry)
    return count + 1


@kernel
def _hash_runs(units: U64, size: int, hashes: U32Out) -> None:
    """A rolling polynomial hash, mixed and cut to 32 bits."""
    run = np.uint64(0)
    leaving = np.uint64(1)
    for index in range(size - 1):
        run = run * _STRIDE + units[index]
        leaving *= _STRIDE
    for first in range(len(hashes)):
        run = run * _STRIDE + units[np.uint64(first + size - 1)]
        hashes[first] = mix64(run) >> np.uint64(32)
        run -= units[first] * leaving


@kernel
def _drop_repeats(ascending: U32Out) -> int:
    kept = 0
    last = -1
    for value in ascending:
        ascending[np.uint64(kept)] = value
        kept += int(value != last)
        last = int(np.int64(value))
    return kept
