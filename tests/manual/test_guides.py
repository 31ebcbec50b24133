"""The guides, followed as written. Those of alerts and the crawl are tested with them."""

import gzip
import re

from tests.support.commands import eventually
from tests.support.guides import Guide
from tests.support.requirements import data_file, program


def test_the_viewers_guide_gives_the_same_count_from_the_file_and_from_kafka(
    tmp_path, broker, app_name
):
    log = gzip.decompress(data_file("views/apache_logs.log.gz").read_bytes())
    (tmp_path / "access.log").write_bytes(log)
    with Guide("viewers.md", tmp_path, broker, app_name) as guide:
        from_file = re.search(r"viewers: ([\d,]+) distinct", guide.follow()[0])[1].replace(",", "")
        assert int(from_file) > 500
        eventually(lambda: guide.step(-1).startswith(f"{from_file} viewers"))


def test_a_plain_faust_agent_feeds_flows_and_hears_of_the_scan(tmp_path, broker, app_name):
    program("kcat")
    own_names = {'"guard"': f'"{app_name}-guard"', '"firewall"': f'"{app_name}-firewall"'}
    own_names["-t firewall"] = f"-t {app_name}-firewall"
    with Guide("faust.md", tmp_path, broker, app_name, own_names) as guide:
        assert guide.follow()[-1].startswith("203.0.113.9 ")
