"""What a flow says: who reached whom, whether it was a probe, and whether it answers one.

One-way formats list replies as flows too, so without this a busy server, or the victim of a flood,
would look like a scanner.
"""

import numpy as np

from sketchstream_core.compiled import leaf

#: The sender reached the destination; it may be probing hosts; it may be probing ports.
REACHES, SWEEPS, SCANS = 1, 2, 4
#: The probe is known to be unanswered. Without this, a reply in another record may cancel it.
CERTAIN = 8
#: The flow, turned round, cancels a probe. These are SWEEPS and SCANS, shifted.
ANSWER_SHIFT = 3
ANSWERS_SWEEP, ANSWERS_SCAN = SWEEPS << ANSWER_SHIFT, SCANS << ANSWER_SHIFT
#: It is plainly a reply, which shows that the stream lists them.
REPLY = 64

ICMP, TCP, UDP, ICMP6 = 1, 6, 17, 58
_SYN, _RST, _ACK = 0x02, 0x04, 0x10
_FIRST_EPHEMERAL_PORT = 32_768
#: traceroute sends each of its probes, up to 90, to the next UDP port.
_FIRST_TRACE_PORT, _LAST_TRACE_PORT = 33_434, 33_534
_SERVICE_PORTS = np.zeros(65_536, np.bool_)
_SERVICE_PORTS[1:1024] = True
_SERVICE_PORTS[[1194, 1433, 1521, 1723, 1883, 1900, 2049, 3128, 3306, 3389, 3478, 4500]] = True
_SERVICE_PORTS[[5060, 5353, 5355, 5432, 5671, 5672, 5900, 6379, 8000, 8080, 8443, 8883]] = True
_SERVICE_PORTS[[9092, 9200, 11211, 27017]] = True


@leaf
def _icmp_role(proto: int, kind: int, answered: int) -> int:
    if proto == ICMP:
        asks = kind == 8 or kind == 13 or kind == 15 or kind == 17
        answers = kind == 0 or kind == 14 or kind == 16 or kind == 18
    else:
        asks, answers = kind == 128, kind == 129
    # A format that pairs both directions has the request first, so its type 0 is "not logged".
    if asks or (kind == 0 and answered >= 0):
        return REACHES | (SWEEPS if answered <= 0 else 0) | (CERTAIN if answered == 0 else 0)
    return ANSWERS_SWEEP | REPLY if answers and answered < 0 else 0


@leaf
def _role_by_flags(flags: int, answered: int, towards: int, from_lower_port: bool) -> int:
    if flags & (_SYN | _ACK) == _SYN:
        return REACHES | SWEEPS | SCANS | CERTAIN
    resets = flags & (_SYN | _RST) == _RST
    if towards < 0 or (towards == 0 and (resets or from_lower_port)):
        return REPLY if answered < 0 and towards < 0 else 0
    # Connections that a sleeping laptop left open also end in lone FINs and ACKs, to many hosts.
    # Only to many ports are those a scan.
    if not flags & (_ACK | _RST) or (flags == _ACK and answered == 0):
        return REACHES | SCANS | CERTAIN
    return REACHES


@leaf
def role_of(proto: int, src_port: int, dst_port: int, answered: int, flags: int) -> int:
    """The arguments are a row of `FlowBatch`."""
    if proto in (ICMP, ICMP6):
        return _icmp_role(proto, src_port, answered)
    if answered > 0:
        return REACHES
    towards = (1 if _SERVICE_PORTS[dst_port & 0xFFFF] else 0) - (
        1 if _SERVICE_PORTS[src_port & 0xFFFF] else 0
    )
    if proto == TCP and flags > 0:
        return _role_by_flags(flags, answered, towards, src_port < dst_port)
    # Replies over UDP do reach their destination, for that is what a reflection attack is made of.
    reflected = 0 if proto == TCP else REACHES
    traces = proto == UDP and _FIRST_TRACE_PORT <= dst_port <= _LAST_TRACE_PORT
    probes = REACHES | SWEEPS | (0 if traces else SCANS)
    if answered == 0:
        late_reply = towards < 0 and dst_port >= _FIRST_EPHEMERAL_PORT
        return reflected if late_reply else probes | CERTAIN
    if towards > 0:
        return probes
    if towards == 0:
        return probes | ANSWERS_SWEEP | ANSWERS_SCAN
    # Without flags, the reset from a closed TCP port looks like an answer, and would hide a scan.
    return REPLY | ANSWERS_SWEEP | reflected | (0 if proto == TCP else ANSWERS_SCAN)
