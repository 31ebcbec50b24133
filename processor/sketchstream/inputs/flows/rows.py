"""The kernel that turns the cells of flows into their typed columns."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sketchstream.inputs.flows import values
from sketchstream.inputs.flows.addresses import parse_address
from sketchstream.inputs.flows.evidence import from_argus, from_replies, from_vpc, from_zeek
from sketchstream.inputs.flows.values import (
    first_word,
    hexadecimal,
    is_filled,
    is_hexadecimal,
    logged_flags,
    port_number,
    protocol_number,
    seconds_ms,
    truth,
    whole_number,
)
from sketchstream.inputs.scan.clients import address_in
from sketchstream.inputs.scan.rows import CellRows, rank_of, span_of
from sketchstream.inputs.scan.text import COLON, DOT, digits, packed, peek
from sketchstream_core.arrays import U8, U64, I8Out, I32Out, I64Out, U8Out, U64Out
from sketchstream_core.compiled import kernel, leaf

#: The first slots of a row, in the order that the kernel reads them.
SLOTS = (
    *("src_ip", "dst_ip", "src_port", "dst_port", "proto", "answered", "tcp_flags"),
    *("icmp_type", "icmp_code", "duration", "conn_state", "history", "reply_packets"),
    *("reply_flags", "argus_state", "argus_direction", "argus_packets"),
    *("event_type", "log_status", "zeek_log", "action"),
    *("packets", "bytes", "sampling_rate", "src_ipv6", "dst_ipv6"),
)
_SRC_IP, _DST_IP, _SRC_PORT, _DST_PORT, _PROTO, _ANSWERED, _FLAGS = range(7)
_ICMP_TYPE, _ICMP_CODE, _DURATION, _CONN_STATE, _HISTORY, _REPLY_PACKETS = range(7, 13)
_REPLY_FLAGS, _ARGUS_STATE, _ARGUS_DIRECTION, _ARGUS_PACKETS = range(13, 17)
_EVENT_TYPE, _LOG_STATUS, _ZEEK_LOG, _ACTION = range(17, 21)
_PACKETS, _BYTES, _SAMPLING_RATE, _SRC_IPV6, _DST_IPV6 = range(21, 26)

#: A row's outcome is one of these, or the slot that cannot be read.
SOUND, OTHER_EVENT, NO_DATA, NOT_IP = range(100, 104)

_FLOW, _CONN, _NODATA, _SKIPDATA = map(packed, ("flow", "conn", "nodata", "skipdata"))
_UNSPECIFIED = packed("0.0.0.0")
#: A name that only one tool uses says in whose terms the row's other fields are.
_ZEEK, _VPC, _SURICATA, _HEX_FLAGS, _HEX_REPLY_FLAGS = (1 << bit for bit in range(5))
_TELLING_NAMES = {
    _ZEEK: ("src_ip", ("id.orig_h", "id_orig_h")),
    _VPC: ("src_ip", ("src_addr",)),
    _SURICATA: ("dst_ip", ("dest_ip",)),
    _HEX_FLAGS: ("tcp_flags", ("tcp.tcp_flags_ts", "tcp.tcp_flags")),
    _HEX_REPLY_FLAGS: ("reply_flags", ("tcp.tcp_flags_tc",)),
}


def tool_hints(names: Mapping[str, tuple[str, ...]]) -> U8:
    """By a name's rank in its slot, the bits of `_TELLING_NAMES` that it sets."""
    hints = np.zeros(256, np.uint8)
    for bit, (role, telling) in _TELLING_NAMES.items():
        hints[[rank for rank, name in enumerate(names[role]) if name in telling]] |= bit
    return hints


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


def flow_columns(
    data: U8, rows: CellRows, hints: U8, one_way: bool
) -> tuple[FlowColumns, I64Out, U8Out]:
    """The columns, how long each flow lasted if its time is Zeek's start, and the outcomes."""
    dtypes = (*[np.uint64] * 4, np.int32, np.int32, np.uint8, np.int8, np.int32, *[np.int64] * 3)
    columns = FlowColumns._make(np.zeros(rows.size, dtype) for dtype in dtypes)
    lasted_ms = np.zeros(rows.size, np.int64)
    outcomes = np.empty(rows.size, np.uint8)
    if rows.size:
        _read_all(data, rows.cells, hints, one_way, columns, lasted_ms, outcomes)
    return columns, lasted_ms, outcomes


@kernel
def _read_all(
    data: U8,
    cells: U64,
    hints: U8,
    one_way: bool,
    out: FlowColumns,
    lasted_ms: I64Out,
    outcomes: U8Out,
) -> None:
    slots = len(cells) // len(outcomes)
    for row in range(len(outcomes)):
        first = row * slots
        tool = _tool(cells, first, hints)
        outcome = _passed_over(data, cells, first, tool)
        if outcome == SOUND:
            outcome = _read_tuple(data, cells, first, out, row)
        if outcome == SOUND:
            outcome = _read_answer(data, cells, first, tool, one_way, out, row)
        out.packets[row] = max(whole_number(data, _cell(cells, first, _PACKETS)), -1)
        out.bytes[row] = max(whole_number(data, _cell(cells, first, _BYTES)), -1)
        out.sampling_rate[row] = max(whole_number(data, _cell(cells, first, _SAMPLING_RATE)), 1)
        if tool & _ZEEK:
            lasted_ms[row] = seconds_ms(data, _cell(cells, first, _DURATION))
        outcomes[row] = outcome


@leaf
def _cell(cells: U64, first: int, slot: int) -> np.uint64:
    return cells[np.uint64(first + slot)]  # type: ignore[no-any-return]


@leaf
def _tool(cells: U64, first: int, hints: U8) -> int:
    tool = hints[rank_of(_cell(cells, first, _SRC_IP))] & (_ZEEK | _VPC)
    tool |= hints[rank_of(_cell(cells, first, _DST_IP))] & _SURICATA
    tool |= hints[rank_of(_cell(cells, first, _FLAGS))] & _HEX_FLAGS
    return int(tool | hints[rank_of(_cell(cells, first, _REPLY_FLAGS))] & _HEX_REPLY_FLAGS)


@leaf
def _passed_over(data: U8, cells: U64, first: int, tool: int) -> int:
    event_type = _cell(cells, first, _EVENT_TYPE)
    suricata = is_filled(event_type) and (_cell(cells, first, _DST_IP) == 0 or tool & _SURICATA > 0)
    if suricata and first_word(data, event_type) != _FLOW:
        return OTHER_EVENT
    log = _cell(cells, first, _ZEEK_LOG)
    other_log = log != 0 and _cell(cells, first, _CONN_STATE) == 0 and tool & _ZEEK > 0
    if other_log and first_word(data, log) != _CONN:
        return OTHER_EVENT
    status = first_word(data, _cell(cells, first, _LOG_STATUS))
    return NO_DATA if status in (_NODATA, _SKIPDATA) else SOUND


@leaf
def _read_tuple(data: U8, cells: U64, first: int, out: FlowColumns, row: int) -> int:
    proto = protocol_number(data, _cell(cells, first, _PROTO))
    if proto == values.NOT_IP:
        return NOT_IP
    source = port_number(data, _cell(cells, first, _SRC_PORT))
    target = port_number(data, _cell(cells, first, _DST_PORT))
    for slot in range(_SRC_IP, _DST_IP + 1):
        high, low, port = _endpoint(data, _address_cell(data, cells, first, slot))
        if port < 0:
            return slot
        if slot == _SRC_IP:
            out.src_high[row] = high
            out.src_low[row] = low
            source = source or port
        else:
            out.dst_high[row] = high
            out.dst_low[row] = low
            target = target or port
    if proto < 0:
        return _PROTO
    if proto in (values.ICMP, values.ICMPV6):
        source, target = _type_and_code(data, cells, first, proto, source, target)
    elif proto != values.TCP and proto != values.UDP and proto != 0:
        # Other protocols have no ports, and some tools put other numbers there.
        source = max(source, 0)
        target = max(target, 0)
    out.proto[row] = proto
    out.src_port[row] = source
    out.dst_port[row] = target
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
def _address_cell(data: U8, cells: U64, first: int, slot: int) -> np.uint64:
    """A record with columns for both versions of IP fills those that it does not use with zeros."""
    wide = _cell(cells, first, _SRC_IPV6 + slot)
    if is_filled(wide):
        source = first_word(data, _cell(cells, first, _SRC_IP))
        target = first_word(data, _cell(cells, first, _DST_IP))
        if source in (np.uint64(0), _UNSPECIFIED) and target in (np.uint64(0), _UNSPECIFIED):
            return wide
    return _cell(cells, first, slot)


@leaf
def _endpoint(data: U8, cell: np.uint64) -> tuple[np.uint64, np.uint64, int]:
    """An address, and the port that is written with it or 0; or -1 if it is no address."""
    start, end = span_of(cell)
    high = low = np.uint64(0)
    port = 0
    for _ in range(2):
        high, low, sound = parse_address(data, start, end)
        if sound:
            return high, low, port
        bare, bare_end = address_in(data, start, end)
        colon = bare_end + (bare > start)
        port, stop = digits(data, colon + 1, min(end, colon + 6))
        if peek(data, colon, end) != COLON or stop != end or port > 0xFFFF:
            break
        start = bare
        end = bare_end
    return high, low, -1


@leaf
def _flags(data: U8, cell: np.uint64, is_hex: int) -> int:
    if not is_hex:
        return logged_flags(data, cell)
    start, end = span_of(cell)
    return max(hexadecimal(data, start, end), 0)


@leaf
def _read_answer(
    data: U8, cells: U64, first: int, tool: int, one_way: bool, out: FlowColumns, row: int
) -> int:
    proto = int(out.proto[row])
    state = _cell(cells, first, _CONN_STATE)
    history = _cell(cells, first, _HISTORY)
    argus_state = _cell(cells, first, _ARGUS_STATE)
    direction = _cell(cells, first, _ARGUS_DIRECTION)
    action = _cell(cells, first, _ACTION)
    reply_packets = whole_number(data, _cell(cells, first, _REPLY_PACKETS))
    answered = -1
    flags = _flags(data, _cell(cells, first, _FLAGS), tool & _HEX_FLAGS)
    if is_filled(state) or (is_filled(history) and tool & _ZEEK > 0):
        answered, flags = from_zeek(data, proto, state, history, reply_packets)
    elif is_filled(argus_state) and is_filled(direction):
        packets = _cell(cells, first, _ARGUS_PACKETS)
        answered, flags = from_argus(data, proto, argus_state, direction, packets)
    elif reply_packets >= (1 if one_way else 0):
        replied = _flags(data, _cell(cells, first, _REPLY_FLAGS), tool & _HEX_REPLY_FLAGS)
        answered = from_replies(flags, replied, reply_packets)
    elif is_filled(action) and tool & _VPC > 0:
        answered, flags = from_vpc(data, action, flags)
    stated = _cell(cells, first, _ANSWERED)
    if is_filled(stated):
        answered = truth(data, stated)
    # Exporters that do not record flags write zero.
    out.tcp_flags[row] = flags if flags and proto == values.TCP else -1
    out.answered[row] = answered
    return _ANSWERED if answered == values.UNREADABLE else SOUND
