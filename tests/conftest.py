import fcntl
import os

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ["RADHEAT_CHECK_COLLECTIVES"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Tests that run alone come first, while the other workers have only short ones to wait for."""
    items.sort(key=lambda item: [not item.get_closest_marker(name) for name in ("alone", "slow")])


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def cores(request, tmp_path_factory):
    """Tests share the cores, but for those that need them all."""
    shared = tmp_path_factory.getbasetemp().parent
    kind = fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH
    with (shared / "cores.lock").open("a") as held:
        with (shared / "queue.lock").open("a") as queue:
            fcntl.flock(queue, fcntl.LOCK_EX)
            fcntl.flock(held, kind)
        yield
