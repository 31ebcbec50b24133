"""A flow's small fields, in each tool's spelling. Each reader takes a packed cell."""

import re

import numpy as np

from sketchstream.inputs.scan.instants import milliseconds
from sketchstream.inputs.scan.keys import ROOT, key_below, key_of
from sketchstream.inputs.scan.rows import NESTED, kind_of, span_of
from sketchstream.inputs.scan.text import (
    DOT,
    LOWER_CASE_BIT,
    ZERO,
    digits,
    hex_digit,
    is_digit,
    lower_case,
    packed,
    peek,
    word_at,
)
from sketchstream_core.arrays import U8
from sketchstream_core.compiled import leaf

#: In place of a number: the cell is empty, or holds something else.
ABSENT = -1
UNREADABLE = -2
ICMP = 1
TCP = 6
UDP = 17
ICMPV6 = 58
UNKNOWN_PROTOCOL = 255
#: In place of a protocol: Argus also logs its own status, and what lies below IP.
NOT_IP = -3
FIN, SYN, RST, PSH, ACK, URG, ECE, CWR = (1 << bit for bit in range(8))

PROTOCOL_NAMES = {
    TCP: "tcp",
    UDP: "udp",
    ICMP: "icmp",
    ICMPV6: "ipv6-icmp",
    2: "igmp",
    41: "ipv6",
    46: "rsvp",
    47: "gre",
    50: "esp",
    51: "ah",
    88: "eigrp",
    89: "ospf",
    103: "pim",
    112: "vrrp",
    115: "l2tp",
    132: "sctp",
}
_PROTOCOLS = {
    **{name: number for number, name in PROTOCOL_NAMES.items()},
    "icmp6": ICMPV6,
    "icmpv6": ICMPV6,
    "rtp": UDP,
    "rtcp": UDP,
    "udt": UDP,
    "hopopt": 0,
    "t": TCP,
    "u": UDP,
    **dict.fromkeys(("arp", "rarp", "man", "llc", "lldp", "loop", "ipx/spx", "decnet"), NOT_IP),
}
#: Argus writes names for ports unless it is given -n. They are listed here, and not looked up, so
#: that every machine reads a flow alike.
_SERVICE_LIST = """
    ftp-data=20 ftp=21 ssh=22 telnet=23 smtp=25 whois=43 domain=53 bootps=67 bootpc=68 tftp=69
    finger=79 http=80 www=80 kerberos=88 pop3=110 sunrpc=111 auth=113 nntp=119 ntp=123 epmap=135
    loc-srv=135 netbios-ns=137 netbios-dgm=138 netbios-ssn=139 imap=143 imap2=143 snmp=161
    snmptrap=162 snmp-trap=162 bgp=179 ldap=389 https=443 microsoft-ds=445 submissions=465
    isakmp=500 syslog=514 dhcpv6-client=546 dhcpv6-server=547 rtsp=554 submission=587 ipp=631
    ldaps=636 rsync=873 imaps=993 pop3s=995 socks=1080 openvpn=1194 ms-sql-s=1433 ms-sql-m=1434
    radius=1812 ssdp=1900 nfs=2049 mysql=3306 ms-wbt-server=3389 ipsec-nat-t=4500 sip=5060 mdns=5353
    llmnr=5355 postgresql=5432 redis=6379 ircd=6667 http-alt=8080
"""
_SERVICES = {name: int(port) for name, port in re.findall(r"(\S+)=(\d+)", _SERVICE_LIST)}
_PROTOCOL_WORDS = np.array([packed(name) for name in _PROTOCOLS])
_PROTOCOL_NUMBERS = np.array(list(_PROTOCOLS.values()))
_SERVICE_KEYS = np.array([key_of(name) for name in _SERVICES], np.uint64)
_SERVICE_PORTS = np.array(list(_SERVICES.values()))
_LOWER_A, _LOWER_X, _LOWER_Z = b"axz"
_YES = np.array([packed(word) for word in ("true", "1", "t", "yes", "1.0")])
_NO = np.array([packed(word) for word in ("false", "0", "f", "no", "0.0")])
_NOT_IN_NAMES = np.array([not re.match(rb"[\w/+-]", bytes([n])) for n in range(256)], np.uint8)


def letter_table(bits: dict[str, int]) -> U8:
    return np.array([bits.get(chr(byte), 0) for byte in range(256)], np.uint8)


FLAG_LETTERS = letter_table(dict(zip("FSRPAUEC", (1 << bit for bit in range(8)), strict=True)))


@leaf
def is_filled(cell: np.uint64) -> bool:
    start, end = span_of(cell)
    return end > start


@leaf
def first_word(data: U8, cell: np.uint64) -> np.uint64:
    """A value's first eight bytes in lower case, to compare with `packed` names."""
    start, end = span_of(cell)
    return lower_case(word_at(data, start, end))


@leaf
def letter_bits(data: U8, start: int, end: int, table: U8) -> int:
    bits = 0
    for at in range(start, end):
        bits |= table[data[np.uint64(at)]]
    return bits


@leaf
def hexadecimal(data: U8, start: int, end: int) -> int:
    value = 0
    for at in range(start, end):
        digit = hex_digit(peek(data, at, end))
        if digit < 0 or value > 0xFFFF:
            return UNREADABLE
        value = value * 16 + digit
    return value if end > start else ABSENT


@leaf
def is_hexadecimal(data: U8, cell: np.uint64) -> bool:
    start, end = span_of(cell)
    return peek(data, start, end) == ZERO and peek(data, start + 1, end) == _LOWER_X


@leaf
def whole_number(data: U8, cell: np.uint64) -> int:
    """Written as 22, 22.0 or 0x0016."""
    start, end = span_of(cell)
    if start == end:
        return UNREADABLE if kind_of(cell) == NESTED else ABSENT
    number, at = digits(data, start, min(end, start + 18))
    if at == end:
        return number
    if is_hexadecimal(data, cell):
        return hexadecimal(data, start + 2, end)
    if at == start or peek(data, at, end) != DOT:
        return UNREADABLE
    fraction, at = digits(data, at + 1, min(end, at + 18))
    return number if at == end and fraction == 0 else UNREADABLE


@leaf
def port_number(data: U8, cell: np.uint64) -> int:
    """0 where there is none."""
    number = whole_number(data, cell)
    if number == UNREADABLE:
        start, end = span_of(cell)
        key = key_below(np.uint64(ROOT), data, start, end)
        for index in range(len(_SERVICE_KEYS)):
            if _SERVICE_KEYS[index] == key:
                return _SERVICE_PORTS[index]  # type: ignore[no-any-return]
        return UNREADABLE
    return max(number, 0) if number <= 0xFFFF else UNREADABLE


@leaf
def protocol_number(data: U8, cell: np.uint64) -> int:
    """0 where there is none."""
    start, end = span_of(cell)
    if not _LOWER_A <= peek(data, start, end) | LOWER_CASE_BIT <= _LOWER_Z:
        number = whole_number(data, cell)
        return UNREADABLE if number == UNREADABLE or number > 255 else max(number, 0)
    word = first_word(data, cell)
    for index in range(len(_PROTOCOL_WORDS)):
        if _PROTOCOL_WORDS[index] == word:
            return _PROTOCOL_NUMBERS[index]  # type: ignore[no-any-return]
    return UNREADABLE if letter_bits(data, start, end, _NOT_IN_NAMES) else UNKNOWN_PROTOCOL


@leaf
def truth(data: U8, cell: np.uint64) -> int:
    word = first_word(data, cell)
    for index in range(len(_YES)):
        if word == _YES[index] or word == _NO[index]:
            return 1 if word == _YES[index] else 0
    return UNREADABLE


@leaf
def seconds_ms(data: U8, cell: np.uint64) -> int:
    """A duration. It is 0 if it is absent, or so short that it has an exponent."""
    start, end = span_of(cell)
    seconds, at = digits(data, start, min(end, start + 9))
    fraction, at = milliseconds(data, at, end)
    return seconds * 1000 + fraction if at == end else 0


@leaf
def logged_flags(data: U8, cell: np.uint64) -> int:
    """TCP flags as a number or as letters, such as nfdump's `...AP.S.`."""
    start, end = span_of(cell)
    if is_digit(peek(data, start, end)):
        return max(whole_number(data, cell), 0) & 255
    return letter_bits(data, start, end, FLAG_LETTERS)
