"""One view and one flow, as each format writes them."""

import gzip
import json

from sketchstream.inputs.flows.values import ACK, FIN, SYN
from tests.support.reading import ms

VIEW = (ms("2024-03-14T15:04:05Z"), "/a", "10.0.0.7")
GOOD = '{"ts":"2024-03-14T15:04:05Z","item":"/a","viewer":"10.0.0.7"}'
REQUEST = '[14/Mar/2024:16:04:05 +0100] "GET /a?from=feed HTTP/1.1" 200 512'
SAME_VIEW = {
    "JSON": GOOD,
    "array": f" [ {GOOD} ] ",
    "printed over lines": json.dumps(json.loads(GOOD), indent=2),
    "usual names": '{"Timestamp":1710428645000,"videoId":"\\/a","USER_ID":"10.0.0.7"}',
    "nested names": '{"time":1710428645,"page":{"path":"/a"},"user":{"id":"10.0.0.7"}}',
    "nginx": '{"time_local":"14/Mar/2024:15:04:05 +0000","host":"a.example","user":"-",'
    '"remote_addr":"10.0.0.7","request":"GET /a?q=\\x22 HTTP/2.0"}',
    "nginx with a url": '{"msec":"1710428645.000","remote_addr":"10.0.0.7","url":"/a?b"}',
    "Caddy": '{"ts":1710428645.0,"request":{"remote_ip":"10.0.0.7","uri":"/a?b"},"user_id":""}',
    "early Caddy": '{"ts":1710428645,"request":{"remote_addr":"10.0.0.7:5000","uri":"/a"}}',
    "a client beside the server": '{"ts":1710428645,"host":"a.ex","src_ip":"10.0.0.7","uri":"/a"}',
    "a request with a url": '{"ts":1710428645,"client_ip":"10.0.0.7","method":"GET","status":200,'
    '"url":"/a?b"}',
    "log with the host second": f"10.0.0.7 a.example - - {REQUEST}",
    "log with ports": f"10.0.0.7:5000 - - {REQUEST}",
    "log through grep": f"access.log.1:10.0.0.7 - - {REQUEST}",
    "S3": '79a5 bucket [14/Mar/2024:15:04:05 +0000] 10.0.0.7 79a5 3E5 REST.GET k "GET /a" 200',
    "CSV with nulls": "user_id,user,ip,time,url\nNULL,\\N,10.0.0.7,1710428645,/a",
    "common log": f"10.0.0.7 - - {REQUEST}",
    "combined log, cut short": f'10.0.0.7 - frank {REQUEST} "-" "Mozilla/5.0 (X11\n',
    "log with a virtual host": f"a.example:443 10.0.0.7 - - {REQUEST}",
    "log through syslog": f"Mar 14 16:04:05 web nginx[7]: 10.0.0.7 - - {REQUEST}",
    "log with a user's full name": f"10.0.0.7 - Jane Doe {REQUEST}",
    "log without users": f"10.0.0.7 {REQUEST}",
    "log with proxies": f"10.0.0.7, 10.9.9.9 - - {REQUEST}",
    "IIS": "#Fields: date time cs-uri-stem cs-uri-query c-ip\n2024-03-14 15:04:05 /a b=1 10.0.0.7",
    "CSV": "time,user,page\r\n2024-03-14 15:04:05,10.0.0.7,/a\r\n",
    "CSV with an unknown user": "host,user,time,url\n10.0.0.7,-,1710428645,/a",
    "TSV, date and time apart": "Date\tTime\tClient IP\tURL\n14.03.2024\t15:04:05\t10.0.0.7\t/a",
    "byte-order mark": GOOD.encode("utf-8-sig"),
    "UTF-16": GOOD.encode("utf-16"),
    "gzip": gzip.compress(GOOD.encode()),
}

END_MS = 1_710_428_645_000
TUPLE = ("10.0.0.5", "10.0.1.9", "40000", "22", "tcp")
ZEEK = "1710428643.5 C1 10.0.0.5 40000 10.0.1.9 22 tcp - 1.5 0 0 REJ {}0 Sr 1 60 1 40 -".replace(
    " ", "\t"
)
VPC = "2 123456789010 eni-1 10.0.0.5 10.0.1.9 40000 22 6 1 60 1710428600 1710428645 {} OK"
NFDUMP = "2024-03-14 15:04:03,2024-03-14 15:04:05,2.0,10.0.0.5,10.0.1.9,{},0,0,1,60"
ARGUS = "2024/03/14 15:04:05.000100,1.5,{},0,0,2,120"
#: One probe of a closed port, with what each tool knows of the answer and the flags.
SAME_FLOW = {
    "ours": (
        '{"ts":1710428645,"src_ip":"10.0.0.5","dst_ip":"::ffff:10.0.1.9","src_port":40000,'
        '"dst_port":"22","proto":6,"answered":false,"duration":9}',
        (0, -1),
    ),
    "Zeek": (ZEEK.format("T\tF\t"), (0, SYN)),
    "Bro": (ZEEK.format("-\t"), (0, SYN)),
    "Zeek with its own columns": (
        "#separator \\x09\n"
        "#fields\tproto\tts\tid.resp_h\tid.resp_p\tid.orig_h\tid.orig_p\tconn_state"
        "\ntcp\t1710428645\t10.0.1.9\t22\t10.0.0.5\t40000\tS0\n#close\t2024",
        (0, -1),
    ),
    "Zeek JSON": (
        '{"ts":"2024-03-14T15:04:04Z","id":{"orig_h":"10.0.0.5","orig_p":40000,"resp_h":"10.0.1.9",'
        '"resp_p":22},"proto":"tcp","duration":1.0,"conn_state":"REJ","history":"Sr"}',
        (0, SYN),
    ),
    "Suricata": (
        '{"timestamp":"2020-01-01T00:00:00+0000","event_type":"flow","src_ip":"10.0.0.5",'
        '"src_port":40000,"dest_ip":"10.0.1.9","dest_port":22,"proto":"TCP","flow":{'
        '"pkts_toclient":1,"end":"2024-03-14T17:04:05.000000+0200"},'
        '"tcp":{"tcp_flags":"16","tcp_flags_ts":"02","tcp_flags_tc":"14"}}',
        (0, SYN),
    ),
    "goflow": (
        '{"TimeReceived":1710428645,"TimeFlowEnd":0,"SrcAddr":"10.0.0.5","DstAddr":"10.0.1.9",'
        '"SrcPort":40000,"DstPort":22,"Proto":6,"TCPFlags":0}',
        (-1, -1),
    ),
    "goflow2": (
        '{"time_received_ns":1,"time_flow_end_ns":1710428645000999999,"src_addr":"10.0.0.5",'
        '"dst_addr":"10.0.1.9","proto":"TCP","src_port":40000,"dst_port":22,"tcp_flags":2}',
        (-1, SYN),
    ),
    "nfdump": (NFDUMP.format("40000,22,TCP,......S."), (-1, SYN)),
    "nfdump 1.7": (
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
        "2024-03-14 15:04:05.000,0.000,6,10.0.0.5,40000,10.0.1.9,22,1,60,1",
        (-1, -1),
    ),
    "nfdump 1.6 JSON": (
        '{"t_first":"2024-03-14T15:04:03.000","t_last":"2024-03-14T15:04:05.000","proto":6,'
        '"src4_addr":"10.0.0.5","dst4_addr":"10.0.1.9","src_port":40000,"dst_port":22}',
        (-1, -1),
    ),
    "Argus": (ARGUS.format("tcp,10.0.0.5,40000,   ->,10.0.1.9,ssh,S_RA"), (0, SYN)),
    "VPC, accepted": (VPC.format("ACCEPT"), (-1, -1)),
    "VPC, from CloudWatch": ("2024-03-14T15:05:00.000Z " + VPC.format("REJECT"), (0, -1)),
    "VPC with a header": (
        "srcaddr dstaddr srcport dstport protocol tcp-flags start end action\n"
        "10.0.0.5 10.0.1.9 40000 22 6 3 1710428600 1710428645 ACCEPT",
        (-1, SYN | FIN | ACK),
    ),
}
