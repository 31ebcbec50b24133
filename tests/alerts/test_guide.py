"""The guide, with a public capture, a real Alertmanager and a real broker."""

import gzip

from benchmarks.alerts.receiver import PROGRAMS, active_alerts, alertmanager
from sketchstream.runtime.kafka.dev_broker.local_broker import free_port
from tests.support.commands import eventually
from tests.support.guides import Guide
from tests.support.requirements import data_file, program


def test_the_guide_goes_from_a_log_to_a_page(tmp_path, broker, app_name):
    program(*PROGRAMS)
    log = gzip.decompress(data_file("flows/nmap.zeek.json.gz").read_bytes())
    (tmp_path / "conn.log").write_bytes(log)
    with (
        alertmanager(tmp_path, free_port()) as url,
        Guide("alerts.md", tmp_path, broker, app_name, {"http://127.0.0.1:9093": url}) as guide,
    ):
        printed = guide.follow()
        assert 'sources = ["172.16.1.11"]' in printed[0]
        paged = {
            (each["labels"]["subject"], each["labels"]["severity"]) for each in active_alerts(url)
        }
        assert paged == {("172.16.1.11", "critical")}
        eventually(lambda: '"network":"office"' in guide.step(-1))
