from tests.support.commands import eventually
from tests.support.guides import Guide
from tests.support.requirements import data_file


def test_the_crawl_guide_goes_from_a_warc_to_decisions_and_leases(tmp_path, broker, app_name):
    with Guide("crawl.md", tmp_path, broker, app_name) as guide:
        guide.give({"crawl.warc.gz": data_file("pages/warc/iana.warc.gz")})
        listed, crawled, *_ = guide.follow()
        assert '"keep":true' in listed
        assert [line.split()[0] for line in crawled.splitlines()] == ["keep", "drop"]
        eventually(lambda: "fetch http" in guide.step(-1))
