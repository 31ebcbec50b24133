import pytest

from tests.support.pages import Crawl


@pytest.fixture(params=[1, 3], ids=["one shard", "three shards"])
async def crawl(request, tmp_path):
    async with Crawl(tmp_path, shards=request.param) as harness:
        yield harness
