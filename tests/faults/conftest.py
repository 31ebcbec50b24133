import os
import zlib

import pytest

from tests.support.kafka_trial import Trial


@pytest.fixture
def seed(request):
    return zlib.crc32(request.node.name.encode())


if os.environ.get("TEST_THREE_BROKERS"):

    @pytest.fixture
    async def application(hosted, app_name, tmp_path):
        async with await hosted.application(app_name, tmp_path) as app:
            yield app


@pytest.fixture
async def trial(application, seed):
    async with Trial(application, seed) as running:
        yield running
