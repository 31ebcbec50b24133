"""Whether a flow was answered, and its sender's TCP flags, from what each tool logs.

A refusal is no answer: a reset in reply to a SYN is what a scanner gets from a closed port.
"""

import numpy as np

from sketchstream.inputs.flows.values import (
    ACK,
    FIN,
    FLAG_LETTERS,
    PSH,
    RST,
    SYN,
    TCP,
    first_word,
    is_filled,
    letter_bits,
    letter_table,
    whole_number,
)
from sketchstream.inputs.scan.rows import span_of
from sketchstream.inputs.scan.text import find, packed
from sketchstream_core.arrays import U8
from sketchstream_core.compiled import leaf

_ZEEK_SENT = {"S": SYN, "H": SYN | ACK, "A": ACK, "D": PSH | ACK, "F": FIN, "R": RST}
_ZEEK_SENDER = letter_table(_ZEEK_SENT)
_ZEEK_RESPONDER = letter_table({letter.lower(): bits for letter, bits in _ZEEK_SENT.items()})
_S0, _REJ, _RSTOS0, _RSTRH, _SH, _OTH = map(packed, ("s0", "rej", "rstos0", "rstrh", "sh", "oth"))
_INT, _REQ, _TIM, _RST, _BOTH_WAYS = map(packed, ("int", "req", "tim", "rst", "<->"))
_REJECT = packed("reject")
_UNDERSCORE = ord("_")
#: Three tries, each refused. Argus's state RST does not say whether a handshake came first.
_REFUSAL_PACKETS = 6


@leaf
def _accepts(reply_flags: int) -> int:
    return 1 if reply_flags & (SYN | PSH) or reply_flags & (ACK | RST) == ACK else 0


@leaf
def from_zeek(
    data: U8, proto: int, state: np.uint64, history: np.uint64, reply_packets: int
) -> tuple[int, int]:
    start, end = span_of(history)
    flags = letter_bits(data, start, end, _ZEEK_SENDER)
    if proto == TCP and end > start:
        # Zeek gives a reset a letter of its own, so an ACK here is a packet that was not one.
        return (1 if letter_bits(data, start, end, _ZEEK_RESPONDER) & ~RST else 0), flags
    word = first_word(data, state)
    if word == _OTH or not is_filled(state):
        return (1 if reply_packets > 0 else 0), flags
    return (0 if word in (_S0, _REJ, _RSTOS0, _RSTRH, _SH) else 1), flags


@leaf
def from_argus(
    data: U8, proto: int, state: np.uint64, direction: np.uint64, packets: np.uint64
) -> tuple[int, int]:
    start, end = span_of(state)
    middle = find(data, start, end, _UNDERSCORE)
    if middle < end:
        replied = letter_bits(data, middle, end, FLAG_LETTERS)
        return _accepts(replied), letter_bits(data, start, middle, FLAG_LETTERS)
    if proto != TCP:
        return (1 if first_word(data, direction) == _BOTH_WAYS else 0), 0
    word = first_word(data, state)
    if word == _RST:
        return (1 if whole_number(data, packets) > _REFUSAL_PACKETS else 0), 0
    return (0 if word in (_INT, _REQ, _TIM) else 1), 0


@leaf
def from_replies(flags: int, reply_flags: int, reply_packets: int) -> int:
    """From a count of the packets that came back. `flags` may be those of both directions."""
    if reply_flags:
        return _accepts(reply_flags)
    refused = reply_packets == 1 and flags & (SYN | RST | PSH | FIN) == SYN | RST
    return 1 if reply_packets > 0 and not refused else 0


@leaf
def from_vpc(data: U8, action: np.uint64, flags: int) -> tuple[int, int]:
    if first_word(data, action) == _REJECT:
        return 0, flags
    # These logs leave out ACK except in a SYN-ACK, so a lone SYN may be a whole connection.
    return -1, flags | ACK if flags & ~SYN else 0
