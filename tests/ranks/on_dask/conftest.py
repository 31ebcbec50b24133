import logging

import pytest

from tests.support.dask_cluster import DaskCluster


@pytest.fixture(scope="package")
def dask(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask"), 2) as cluster:
        yield cluster


@pytest.fixture
def killing(dask, caplog):
    """A third worker, which is killed in the third round of the next solve."""
    dask.add_workers(1)

    def kill_in_third_round(record):
        if record.args[0] == 3 and len(dask.workers) == 3:
            dask.kill_worker()
        return True

    logger = logging.getLogger("sketchstream.ranks.on_dask.solving")
    caplog.set_level(logging.DEBUG, logger.name)
    logger.addFilter(kill_in_third_round)
    yield
    logger.removeFilter(kill_in_third_round)
    assert len(dask.workers) == 2
