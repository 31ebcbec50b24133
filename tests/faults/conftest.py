import zlib

import pytest

from tests.support.kafka_trial import Trial


@pytest.fixture
def seed(request):
    return zlib.crc32(request.node.name.encode())


@pytest.fixture
async def trial(application, seed):
    async with Trial(application, seed) as running:
        yield running
