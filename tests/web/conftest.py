import pytest

from tests.web.served import prepared


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with prepared(tmp_path_factory.mktemp("served")) as served:
        served.start()
        yield served


@pytest.fixture
def daemon(running):
    """Shared by a module's tests, each of which finds it with no override."""
    yield running
    running.end_overrides()
