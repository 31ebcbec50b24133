"""The words of an alert: its subject, its peers, and its sentence."""

import ipaddress

from sketchstream.alerts.routing.flow_rows import address_of, flow_from
from sketchstream.alerts.routing.orientation import ICMP, ICMP6, TCP, UDP
from sketchstream.alerts.rules import Rule, RuleShape
from sketchstream_core.anomaly.detector import Finding
from sketchstream_core.anomaly.rule import Counting

#: The subject of a rule on a metric that has no key.
WHOLE_STREAM = "*"
#: A scanner's other ports or hosts are counted up to here.
MOST_OTHERS = 100
_PROTOCOLS = {ICMP: "icmp", TCP: "tcp", UDP: "udp", ICMP6: "ipv6-icmp", 132: "sctp"}
_MEASURES = {
    RuleShape.SWEEP: "hosts",
    RuleShape.SCAN: "ports",
    RuleShape.FAN_IN: "sources",
    RuleShape.FLOWS: "flows",
}
_UNITS = ((3_600_000, "h", "hour"), (60_000, "m", "minute"), (1000, "s", "second"))


def window_ms(rule: Rule, finding: Finding) -> int:
    return int(rule.settings.window) * max(finding.span, 1)


def duration_texts(duration_ms: int) -> tuple[str, str]:
    """As the configuration spells it, and in words."""
    size_ms, symbol, word = next((unit for unit in _UNITS if not duration_ms % unit[0]), _UNITS[-1])
    amount = duration_ms / size_ms
    return f"{amount:g}{symbol}", f"{amount:g} {word}{'' if amount == 1 else 's'}"


def measure_of(rule: Rule) -> str:
    return _MEASURES.get(rule.shape, rule.settings.measure)


def subject_of(rule: Rule, label: bytes) -> str:
    if rule.shape == RuleShape.METRIC:
        return label.decode(errors="replace") or WHOLE_STREAM
    flow = flow_from(label)
    if rule.counting == Counting.ATTEMPTS:
        return str(address_of(flow.src_high, flow.src_low))
    address = address_of(flow.dst_high, flow.dst_low)
    if rule.counting != Counting.SPREAD:
        return str(address)
    return str(ipaddress.ip_network((address, rule.prefixes[address.version == 6]), strict=False))


def peer_text(rule: Rule, high: int, low: int) -> str:
    return (
        _service(low >> 16, low & 0xFFFF)
        if rule.shape == RuleShape.SCAN
        else str(address_of(high, low))
    )


def peers_in_label(rule: Rule, label: bytes) -> list[str]:
    """A label is the flow that made its key notable, so it has one peer."""
    if rule.shape == RuleShape.METRIC:
        return []
    flow = flow_from(label)
    if rule.shape == RuleShape.SCAN:
        return [_service(flow.proto, flow.dst_port)]
    if rule.shape == RuleShape.SWEEP:
        return [str(address_of(flow.dst_high, flow.dst_low))]
    return [str(address_of(flow.src_high, flow.src_low))]


def summary(rule: Rule, subject: str, finding: Finding, others: int) -> str:
    """One sentence. `others` is how many more of the subject's keys crossed the threshold."""
    about = "" if finding.low == finding.high else "about "
    count, window = f"{about}{finding.distinct:,}", duration_texts(window_ms(rule, finding))[1]
    normal = f"a normal {finding.baseline:,} and " if finding.baseline else ""
    against = f"against {normal}a threshold of {finding.threshold:,}"
    if rule.counting == Counting.ATTEMPTS:
        return _scan_summary(rule, finding.label, count, window, against, others)
    only = "" if finding.span else "only "
    if rule.shape == RuleShape.METRIC:
        things = "events" if rule.counting == Counting.EVENTS else "distinct values"
        whose = "The whole stream" if subject == WHOLE_STREAM else f"The key {subject}"
        metric = rule.settings.metric
        return f"{whose} had {only}{count} {things} of {metric} in {window}, {against}."
    besides = ", besides its busiest host," if rule.counting == Counting.SPREAD else ""
    if rule.shape == RuleShape.FAN_IN:
        return f"{subject}{besides} was reached by {only}{count} sources in {window}, {against}."
    return f"{subject}{besides} received {only}{count} distinct flows in {window}, {against}."


def _scan_summary(
    rule: Rule, label: bytes, count: str, window: str, against: str, others: int
) -> str:
    flow = flow_from(label)
    if rule.shape == RuleShape.SWEEP:
        what, other = f"{count} hosts on {_service(flow.proto, flow.dst_port)}", "port"
    else:
        what, other = f"{count} ports on {address_of(flow.dst_high, flow.dst_low)}", "host"
    more = f"{MOST_OTHERS} or more" if others >= MOST_OTHERS else others
    also = f", and did the same on {more} other {other}{'s' * (others > 1)}" if others else ""
    source = address_of(flow.src_high, flow.src_low)
    return f"{source} got no answer from {what} in {window}, {against}{also}."


def _service(proto: int, port: int) -> str:
    name = _PROTOCOLS.get(proto, f"protocol {proto}" if proto else "port")
    if proto in (ICMP, ICMP6) or not port:
        return name
    return f"{name}/{port}" if proto else f"{name} {port}"
