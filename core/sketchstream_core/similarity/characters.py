"""How each Unicode character takes part in words, as a table that the tokeniser reads.

Normalising a text in Python takes longer than all the rest of its signing. Most characters fold
the same in any context, so the table holds their result, and only a text with another kind of
character is normalised whole. Characters are entered as they are met.
"""

import sys
import unicodedata

import numpy as np

#: An entry's low bits are the folded character.
CODE_MASK = 2**21 - 1
KNOWN = 1 << 21
IN_WORD = 1 << 22
#: A word by itself.
ALONE = 1 << 23
#: It combines with the character before, or folds to several.
CONTEXTUAL = 1 << 24

_UNSPACED_SCRIPTS = (
    (0x0E00, 0x109F),  # Thai, Lao, Tibetan, Myanmar
    (0x1780, 0x17FF),  # Khmer
    (0x1950, 0x19DF),  # Tai Le, New Tai Lue
    (0x1A20, 0x1AAF),  # Tai Tham
    (0x3005, 0x312F),  # ideographic marks, Hiragana, Katakana, Bopomofo
    (0x31A0, 0x31FF),  # their extensions
    (0x3400, 0xA4CF),  # Han, Yi
    (0xF900, 0xFAFF),  # Han, compatibility forms
    (0x1AFF0, 0x1B16F),  # Kana supplements
    (0x20000, 0x3FFFF),  # Han extensions
)
_HANGUL_VOWELS_AND_FINALS = range(0x1160, 0x1200)

TABLE = np.zeros(sys.maxunicode + 1, np.uint32)


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def learn(text: str) -> None:
    """Enter the text's characters in the table."""
    for character in set(text):
        if not TABLE[ord(character)]:
            TABLE[ord(character)] = _entry(character)


def _entry(character: str) -> int:
    folded = fold(character)
    if not any(map(_combines, character + folded)):
        if len(folded) == 1:
            return _plain_entry(folded)
        if not any(_plain_entry(each) & IN_WORD for each in folded):
            return _plain_entry(" ")
    return _plain_entry(character) | CONTEXTUAL


def _combines(character: str) -> bool:
    is_mark = unicodedata.category(character).startswith("M")
    return is_mark or ord(character) in _HANGUL_VOWELS_AND_FINALS


def _plain_entry(character: str) -> int:
    code = ord(character)
    if not (character.isalnum() or character == "_"):
        return KNOWN | code
    alone = any(first <= code <= last for first, last in _UNSPACED_SCRIPTS)
    return KNOWN | IN_WORD | (ALONE if alone else 0) | code


learn("".join(map(chr, range(128))))
