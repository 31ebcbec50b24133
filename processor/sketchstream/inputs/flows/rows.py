"""The kernel that turns the cells of flows into their typed columns."""

from typing import NamedTuple

import numpy as np

from sketchstream.inputs.flows import values
from sketchstream.inputs.flows.addresses import parse_address
from sketchstream.inputs.flows.evidence import from_argus, from_suricata, from_vpc, from_zeek
from sketchstream.inputs.flows.values import (
    first_word,
    is_filled,
    is_hexadecimal,
    logged_flags,
    port_number,
    protocol_number,
    seconds_ms,
    truth,
    whole_number,
)
from sketchstream.inputs.names import FLOW_NAMES
from sketchstream.inputs.scan.rows import Rows, rank_of, span_of
from sketchstream.inputs.scan.text import DOT, digits, packed, peek
from sketchstream_core.arrays import U8, U64, I8Out, I32Out, I64Out, U8Out, U64Out
from sketchstream_core.compiled import kernel, leaf

#: The first slots of a row, in the order that the kernel reads them.
SLOTS = (
    *("src_ip", "dst_ip", "src_port", "dst_port", "proto", "answered", "tcp_flags"),
    *("icmp_type", "icmp_code", "duration", "conn_state", "history", "reply_packets"),
    *("reply_flags", "argus_state", "argus_direction", "argus_packets"),
    *("event_type", "log_status", "zeek_log", "action"),
    *("packets", "bytes", "sampling_rate"),
)
_SRC_IP, _DST_IP, _SRC_PORT, _DST_PORT, _PROTO, _ANSWERED, _FLAGS = range(7)
_ICMP_TYPE, _ICMP_CODE, _DURATION, _CONN_STATE, _HISTORY, _REPLY_PACKETS = range(7, 13)
_REPLY_FLAGS, _ARGUS_STATE, _ARGUS_DIRECTION, _ARGUS_PACKETS = range(13, 17)
_EVENT_TYPE, _LOG_STATUS, _ZEEK_LOG, _ACTION = range(17, 21)
_PACKETS, _BYTES, _SAMPLING_RATE = range(21, 24)

#: A row's outcome is one of these, or the slot that cannot be read.
SOUND, OTHER_EVENT, NO_DATA, NOT_IP = range(100, 104)

_FLOW, _CONN, _NODATA, _SKIPDATA = map(packed, ("flow", "conn", "nodata", "skipdata"))
_ZEEK_ADDRESSES = FLOW_NAMES["src_ip"].index("id.orig_h"), FLOW_NAMES["src_ip"].index("id_orig_h")
_VPC_ADDRESS = FLOW_NAMES["src_ip"].index("src_addr")
_SURICATA_ADDRESS = FLOW_NAMES["dst_ip"].index("dest_ip")


class FlowColumns(NamedTuple):
    """As in `FlowBatch`."""

    src_high: U64Out
    src_low: U64Out
    dst_high: U64Out
    dst_low: U64Out
    src_port: I32Out
    dst_port: I32Out
    proto: U8Out
    answered: I8Out
    tcp_flags: I32Out
    packets: I64Out
    bytes: I64Out
    sampling_rate: I64Out


def flow_columns(data: U8, rows: Rows) -> tuple[FlowColumns, I64Out, U8Out]:
    """The columns, how long each flow lasted if its time is Zeek's start, and the outcomes."""
    dtypes = (*[np.uint64] * 4, np.int32, np.int32, np.uint8, np.int8, np.int32, *[np.int64] * 3)
    columns = FlowColumns._make(np.zeros(rows.size, dtype) for dtype in dtypes)
    lasted_ms, outcomes = np.zeros(rows.size, np.int64), np.empty(rows.size, np.uint8)
    if rows.size:
        _read_all(data, rows.cells, columns, lasted_ms, outcomes)
    return columns, lasted_ms, outcomes


@kernel
def _read_all(data: U8, cells: U64, out: FlowColumns, lasted_ms: I64Out, outcomes: U8Out) -> None:
    slots = len(cells) // len(outcomes)
    for row in range(len(outcomes)):
        first = row * slots
        outcome = _passed_over(data, cells, first)
        if outcome == SOUND:
            outcome = _read_tuple(data, cells, first, out, row)
        if outcome == SOUND:
            outcome = _read_answer(data, cells, first, out, row)
        out.packets[row] = max(whole_number(data, _cell(cells, first, _PACKETS)), -1)
        out.bytes[row] = max(whole_number(data, _cell(cells, first, _BYTES)), -1)
        out.sampling_rate[row] = max(whole_number(data, _cell(cells, first, _SAMPLING_RATE)), 1)
        if _is_zeek(cells, first):
            lasted_ms[row] = seconds_ms(data, _cell(cells, first, _DURATION))
        outcomes[row] = outcome


@leaf
def _cell(cells: U64, first: int, slot: int) -> np.uint64:
    return cells[np.uint64(first + slot)]  # type: ignore[no-any-return]


@leaf
def _is_zeek(cells: U64, first: int) -> bool:
    return rank_of(_cell(cells, first, _SRC_IP)) in _ZEEK_ADDRESSES


@leaf
def _passed_over(data: U8, cells: U64, first: int) -> int:
    event_type, target = _cell(cells, first, _EVENT_TYPE), _cell(cells, first, _DST_IP)
    suricata = is_filled(event_type) and (target == 0 or rank_of(target) == _SURICATA_ADDRESS)
    if suricata and first_word(data, event_type) != _FLOW:
        return OTHER_EVENT
    log = _cell(cells, first, _ZEEK_LOG)
    other_log = log != 0 and _cell(cells, first, _CONN_STATE) == 0 and _is_zeek(cells, first)
    if other_log and first_word(data, log) != _CONN:
        return OTHER_EVENT
    status = first_word(data, _cell(cells, first, _LOG_STATUS))
    return NO_DATA if status in (_NODATA, _SKIPDATA) else SOUND


@leaf
def _read_tuple(data: U8, cells: U64, first: int, out: FlowColumns, row: int) -> int:
    proto = protocol_number(data, _cell(cells, first, _PROTO))
    if proto == values.NOT_IP:
        return NOT_IP
    for slot in range(_SRC_IP, _DST_IP + 1):
        start, end = span_of(_cell(cells, first, slot))
        high, low, sound = parse_address(data, start, end)
        if not sound:
            return slot
        if slot == _SRC_IP:
            out.src_high[row], out.src_low[row] = high, low
        else:
            out.dst_high[row], out.dst_low[row] = high, low
    if proto < 0:
        return _PROTO
    source = port_number(data, _cell(cells, first, _SRC_PORT))
    target = port_number(data, _cell(cells, first, _DST_PORT))
    if proto in (values.ICMP, values.ICMPV6):
        source, target = _type_and_code(data, cells, first, proto, source, target)
    elif proto != values.TCP and proto != values.UDP and proto != 0:
        # Other protocols have no ports, and some tools put other numbers there.
        source, target = max(source, 0), max(target, 0)
    out.proto[row], out.src_port[row], out.dst_port[row] = proto, source, target
    if source < 0:
        return _SRC_PORT
    return _DST_PORT if target < 0 else SOUND


@leaf
def _type_and_code(
    data: U8, cells: U64, first: int, proto: int, source: int, target: int
) -> tuple[int, int]:
    stated = whole_number(data, _cell(cells, first, _ICMP_TYPE))
    if 0 < stated <= 255:
        return stated, max(whole_number(data, _cell(cells, first, _ICMP_CODE)), 0) & 255
    # Argus keeps both in the source port, the type in its low byte.
    if (
        proto == values.ICMP
        and source >= 0
        and is_hexadecimal(data, _cell(cells, first, _SRC_PORT))
    ):
        return source & 255, source >> 8
    # NetFlow keeps both in the destination port, which nfdump prints as 771 or as 3.3.
    start, end = span_of(_cell(cells, first, _DST_PORT))
    kind, dot = digits(data, start, min(end, start + 3))
    if source == 0 and peek(data, dot, end) == DOT and kind <= 255:
        return kind, digits(data, dot + 1, min(end, dot + 4))[0]
    return (target >> 8, target & 255) if source == 0 and target > 255 else (source, target)


@leaf
def _read_answer(data: U8, cells: U64, first: int, out: FlowColumns, row: int) -> int:
    proto = int(out.proto[row])
    state, history = _cell(cells, first, _CONN_STATE), _cell(cells, first, _HISTORY)
    argus_state, sent = _cell(cells, first, _ARGUS_STATE), _cell(cells, first, _FLAGS)
    direction, action = _cell(cells, first, _ARGUS_DIRECTION), _cell(cells, first, _ACTION)
    reply_packets = whole_number(data, _cell(cells, first, _REPLY_PACKETS))
    if is_filled(state) or (is_filled(history) and _is_zeek(cells, first)):
        answered, flags = from_zeek(data, proto, state, history, reply_packets)
    elif is_filled(argus_state) and is_filled(direction):
        packets = _cell(cells, first, _ARGUS_PACKETS)
        answered, flags = from_argus(data, proto, argus_state, direction, packets)
    elif reply_packets >= 0:
        replied = _cell(cells, first, _REPLY_FLAGS)
        answered, flags = from_suricata(data, sent, replied, reply_packets)
    elif is_filled(action) and rank_of(_cell(cells, first, _SRC_IP)) == _VPC_ADDRESS:
        answered, flags = from_vpc(data, action, logged_flags(data, sent))
    else:
        answered, flags = -1, logged_flags(data, sent)
    stated = _cell(cells, first, _ANSWERED)
    if is_filled(stated):
        answered = truth(data, stated)
    # Exporters that do not record flags write zero.
    out.answered[row], out.tcp_flags[row] = answered, flags if flags and proto == values.TCP else -1
    return _ANSWERED if answered == values.UNREADABLE else SOUND
