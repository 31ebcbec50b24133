"""Generated flows, and a harness that runs the alerts pipeline alone."""

import ipaddress

from sketchstream.alerts.pipeline import PIPELINE, ROUTER
from sketchstream.inputs.files import FileReader
from tests.support.harness import NOW_MS, Harness, only
from tests.support.requirements import data_file

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
#: Midnight, ten days before the harness's clock.
START = NOW_MS - 10 * DAY - 10 * HOUR


def alerting(folder, **options):
    return Harness(folder, topology=only(ROUTER, PIPELINE), **options)


def address(first, number):
    return str(ipaddress.ip_address(first) + number)


def flow(ts, src, dst, dst_port=443, *, src_port=40_000, proto="tcp", answered=True, **more):
    event = {"ts": ts, "src_ip": src, "dst_ip": dst, "src_port": src_port, "dst_port": dst_port}
    return event | {"proto": proto, **({} if answered is None else {"answered": answered}), **more}


def sweep(ts, hosts, *, gap=100, src="10.9.9.9", first="10.1.0.1", port=22, **more):
    more = {"answered": False} | more
    return [flow(ts + n * gap, src, address(first, n), port, **more) for n in range(hosts)]


def port_scan(ts, ports, *, gap=100, src="10.9.9.9", dst="10.1.0.1", **more):
    more = {"answered": False} | more
    return [flow(ts + n * gap, src, dst, 1 + n, **more) for n in range(ports)]


def flood(ts, sources, *, gap=10, dst="10.2.0.1", first="100.64.0.1", **more):
    more = {"answered": False} | more
    return [flow(ts + n * gap, address(first, n), dst, **more) for n in range(sources)]


def heartbeat(start, end, gap=MINUTE):
    return [flow(ts, "10.0.0.1", "10.0.0.2") for ts in range(start, end, gap)]


def in_order(*parts):
    return sorted((each for part in parts for each in part), key=lambda each: each["ts"])


def capture(config, name):
    """The batches of a public capture."""
    chunks = FileReader(config, "flows").read(str(data_file(f"flows/{name}")))
    return [chunk.decoded.batch for chunk in chunks]


async def play(harness, events, *, batch=10_000):
    """Feed flows in batches, with a few seconds of wall time between them."""
    for first in range(0, len(events), batch):
        await harness.feed("flows", events[first : first + batch])
        harness.now_ms += 3 * SECOND
        await harness.settle()


async def alerts_of(folder, events, **options):
    """The final word on each incident of a bounded run."""
    async with alerting(folder, bounded=True, **options) as harness:
        await harness.feed("flows", events)
        await harness.finish()
        return harness.latest("alerts")


def named(alerts):
    return sorted((alert["rule"], alert["subject"]) for alert in alerts)
