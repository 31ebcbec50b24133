"""Formats that one line gives away, since a Kafka record often holds no more than that."""

import re

from sketchstream.inputs.layout import ACCESS_LOG, JSON, Layout


def _log(columns: str, delimiter: str) -> Layout:
    names = tuple(columns.split())
    return Layout(syntax="table", columns=names, delimiter=delimiter, log_marks=True)


_ZEEK = """
    ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto service duration orig_bytes resp_bytes
    conn_state local_orig {} missed_bytes history orig_pkts orig_ip_bytes resp_pkts resp_ip_bytes
    tunnel_parents
"""
_VPC = """
    version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start
    end action log-status
"""
_NFDUMP = "ts te td sa da sp dp pr flg fwd stos ipkt ibyt opkt obyt in out sas das"
_ARGUS = "StartTime Dur Proto SrcAddr Sport Dir DstAddr Dport State sTos dTos TotPkts TotBytes"
#: The columns that each tool writes unless it is told otherwise.
DEFAULT_ROWS = {
    "zeek": _log(_ZEEK.format("local_resp"), "\t"),
    "aws-vpc": _log(_VPC, " "),
    "nfdump": _log(_NFDUMP, ","),
    "argus": _log(_ARGUS, ","),
}

_ADDRESS = rb"[0-9a-fA-F.:]+"
_ZEEK_LINE = rb"[^\t]+\t\S+(?:\t%s\t\d+){2}\t[a-z_]+(?:\t[^\t]*){4}\t[A-Z][A-Z0-3]+\t" % _ADDRESS
_VPC_LINE = rb"\d (?:\S+ ){9}\d{9,} \d{9,} (?:ACCEPT|REJECT|-) [A-Z]+\s*$"
_DATE = rb"\d{4}[/-]\d\d[/-]\d\d[ T][\d:.]+"

_JSON_LINE = rb"\s*(?:[\[,]\s*)?\{|\s*\[\s*\]?\s*$"
_ACCESS_LINE = rb"[^\t\"]{1,400}? \[\d\d?/\w{3}/\d{4}:[^\]]*\][^\"]*\"|\S+ \S+ \S+ \[[^\]]+\] \""
_EVENT_LINES = [(_JSON_LINE, JSON), (_ACCESS_LINE, ACCESS_LOG)]
_FLOW_LINES = [
    (_JSON_LINE, JSON),
    (_ZEEK_LINE + rb"[TF-]\t[TF-]\t", DEFAULT_ROWS["zeek"]),
    (_ZEEK_LINE + rb"[TF-]\t\d", _log(_ZEEK.format(""), "\t")),
    (_VPC_LINE, DEFAULT_ROWS["aws-vpc"]),
    # An export from CloudWatch puts a time of its own first.
    (_DATE + rb"Z " + _VPC_LINE, _log("exported " + _VPC, " ")),
    (
        rb"(?:%s,){2} *[\d.]+(?:, *%s){2}(?:, *[\d.]+){2}," % (_DATE, _ADDRESS),
        DEFAULT_ROWS["nfdump"],
    ),
    (_DATE + rb",[\d.]+,[^,]+,[^,]+,[^,]*, *(?:[<?>-]+|who) *,", DEFAULT_ROWS["argus"]),
]
_LINES = {
    kind: [(re.compile(pattern), layout) for pattern, layout in lines]
    for kind, lines in (("events", _EVENT_LINES), ("flows", _FLOW_LINES))
}


def layout_of_line(line: bytes, kind: str) -> Layout | None:
    for pattern, layout in _LINES[kind]:
        if pattern.match(line):
            return layout
    return None
