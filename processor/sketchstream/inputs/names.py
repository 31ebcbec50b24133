"""The usual names of each role, best first. Letter case and `_`, `-` or a space do not matter."""


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = "ts"
#: The day, where a table keeps it apart from the time of day.
DATE = "date"

FLOW_TUPLE = ("src_ip", "dst_ip", "src_port", "dst_port", "proto")

_TIMES = _names("""
    ts timestamp @timestamp event_time event_timestamp event_ts time_iso8601 datetime date_time
    time time_local msec viewed_at occurred_at created_at timestamp_ms ts_ms time_ms epoch
    unix_time unix_timestamp utc_time time_utc timestamp_utc start_utc edge_start_timestamp
    query_time start_time started_at
""")

#: These hold a request line or a request's target, of which the item is the path.
REQUEST_NAMES = _names("""
    request_uri request.uri request_path client_request_uri cs_uri_stem url.path uri request
    request_line http_request http_request.request_url
""")
#: With one of these as its viewer, an event is from an access log, whatever its item is called.
CLIENT_NAMES = _names("remote_addr remote_ip remote_host remote_address remote")
_OTHER_CLIENTS = _names("""
    client_ip client_host client_addr c_ip request.client_ip request.remote_ip request.remote_addr
    http_request.remote_ip client.ip source.ip src_ip source_ip ip ip_address real_ip x_real_ip
    x_forwarded_for http_x_forwarded_for
""")
#: These hold a client's address, which may come with a port or with a list of proxies.
ADDRESS_NAMES = (*CLIENT_NAMES, *_OTHER_CLIENTS)
#: The client in some logs, and the server in others.
HOST_NAMES = _names("host hostname")
#: An event with both of these is from an access log too.
HTTP_NAMES = {
    "method": _names("method request_method http_method"),
    "status": _names("status status_code http_status response_code"),
}

EVENT_NAMES = {
    TIME: (*_TIMES, DATE),
    "item": (
        *_names("""
            item item_id video_id content_id article_id product_id movie_id page_id post_id
            track_id media_id asset_id video article product sku page page_path path page_url url
            page_location
        """),
        *REQUEST_NAMES,
        *_names("resource item.id video.id page.path page.url properties.path"),
        *_names("url_path uri_path pathname resource_path"),
    ),
    "viewer": (
        *_names("viewer viewer_id user_id visitor_id user.id viewer.id"),
        *CLIENT_NAMES,
        *_names("""
            user visitor uid username user_name customer_id member_id distinct_id anonymous_id
            anon_id user_pseudo_id client_id device_id cookie_id cookie client
        """),
        *_OTHER_CLIENTS,
        "session_id",
        *HOST_NAMES,
    ),
}

#: What else a view may say. Each is read only if a metric or a feature asks for it.
OPTIONAL_NAMES = {
    "user_agent": _names("""
        user_agent http_user_agent user_agent.original cs(user-agent) cs_user_agent
        http_request.user_agent client_request_user_agent request_user-agent context.user_agent
        request.headers.user-agent agent ua
    """),
    "referrer": _names("""
        referrer referer http_referer http_referrer http.request.referrer cs(referer) cs_referer
        http_request.referer client_request_referer request_referer page_referrer
        request.headers.referer properties.referrer
    """),
    "method": _names("""
        method request_method http_method http.request.method request.method cs_method verb
        http_request.request_method client_request_method
    """),
    "status": _names("""
        status status_code http_status response_code http.response.status_code sc_status
        http_request.status edge_response_status downstream_status response.status
    """),
    "event_type": _names("event_type event_name event"),
    #: A URL or a request's target, with its query unless the log keeps that in `query_string`.
    "full_url": _names("""
        full_url request_uri request.uri client_request_uri url.full url.original
        http_request.request_url page_location page_url properties.url url request request_line
        request_path uri cs_uri_stem path page url_path uri_path pathname
    """),
    "query_string": _names("query_string cs_uri_query url.query url_query uri_query args"),
    "client_address": ("client_address", *ADDRESS_NAMES, "client"),
    "site_host": _names("""
        site_host vhost http_host server_name request.host request_host authority x_host_header
        cs_host cs(host) domain_name client_request_host url.domain req.headers.host uri_host
        page_urlhost host hostname
    """),
}
#: Where trackers keep what `visits.shaping` would work out. They are read where it cannot.
DERIVED_NAMES = {
    "@referrer": _names("referring_site"),
    "@campaign": _names("""
        utm_campaign campaign context.campaign.name properties.utm_campaign mkt_campaign
        event_params.campaign
    """),
    "@device": _names("device.category device_type properties.$device_type device"),
    "@browser": _names("browser device.web_info.browser properties.$browser br_family"),
    "@system": _names("os os_name device.operating_system properties.$os os_family"),
    "@country": _names("""
        country_code country geo.country geo_country properties.$geoip_country_code
        properties.mp_country_code client_country cf_ipcountry http_cf_ipcountry c_country
        source.geo.country_iso_code geoip.country_code2
    """),
}
#: These hold the client's address as a proxy passed it on.
FORWARDED_NAMES = _names("""
    forwarded_for x_forwarded_for http_x_forwarded_for xff real_ip x_real_ip http_x_real_ip
    cf_connecting_ip http_cf_connecting_ip true_client_ip req.headers.x-forwarded-for
""")

FLOW_NAMES = {
    # The end of a flow is close to when it was logged, and so nearly in order.
    TIME: (
        *_names("flow.end te time_flow_end_ns time_flow_end_ms time_flow_end"),
        *_TIMES,
        *_names("end last t_last last_seen end_time flow_end_milliseconds flow_end_seconds"),
        *_names("first_seen date_first_seen stime first t_first start"),
        DATE,
    ),
    "src_ip": _names("""
        src_ip id.orig_h id_orig_h src_addr sa source_ip source.ip src4_addr src6_addr ip_src
        ipv4_src_addr ipv6_src_addr source_address source_ipv4_address source_ipv6_address
        src_ip_addr orig_h saddr sip src source
    """),
    "dst_ip": _names("""
        dst_ip id.resp_h id_resp_h dest_ip dst_addr da destination_ip destination.ip dst4_addr
        dst6_addr ip_dst ipv4_dst_addr ipv6_dst_addr destination_address destination_ipv4_address
        destination_ipv6_address dst_ip_addr resp_h daddr dip dst dest destination
    """),
    #: Read where the IPv4 columns are empty or zero.
    "src_ipv6": _names("ipv6_src_addr src6_addr source_ipv6_address"),
    "dst_ipv6": _names("ipv6_dst_addr dst6_addr destination_ipv6_address"),
    "src_port": _names("""
        src_port id.orig_p id_orig_p sport sp source_port source.port port_src l4_src_port
        source_transport_port src_pt orig_p
    """),
    "dst_port": _names("""
        dst_port id.resp_p id_resp_p dest_port dport dp destination_port destination.port port_dst
        dsport l4_dst_port destination_transport_port dst_pt resp_p
    """),
    "proto": _names("ip_proto proto pr protocol network.transport protocol_identifier pro"),
    "answered": ("answered",),
    "tcp_flags": _names("tcp.tcp_flags_ts tcp_flags flg tcp_control_bits flags"),
    "packets": _names("""
        packets orig_pkts flow.pkts_toserver ipkt in_packets in_pkts src_pkts packet_delta_count
    """),
    "bytes": _names("""
        bytes orig_ip_bytes orig_bytes flow.bytes_toserver ibyt in_bytes src_bytes octet_delta_count
    """),
    "sampling_rate": _names("sampling_rate sampling_interval"),
    "icmp_type": ("icmp_type",),
    "icmp_code": ("icmp_code",),
    # What follows is evidence in one tool's own terms.
    "duration": ("duration",),
    #: Stands in for an end that is missing or zero.
    "started": (),
    "received": _names("time_received_ns time_received"),
    "conn_state": ("conn_state",),
    "history": ("history",),
    "reply_packets": _names("""
        resp_pkts flow.pkts_toclient reply_packets dst_pkts dpkts rcvdpkt packets_received
        pkts_received reverse_packet_delta_count responder_packets
    """),
    "reply_flags": ("tcp.tcp_flags_tc",),
    "argus_state": ("state",),
    "argus_direction": ("dir",),
    "argus_packets": ("tot_pkts",),
    "event_type": ("event_type",),
    "action": ("action",),
    "log_status": ("log_status",),
    "zeek_log": _names("""
        _path trans_id trans_depth query established note name auth_attempts fuid stratum
    """),
}
