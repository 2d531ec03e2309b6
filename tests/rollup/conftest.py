import pytest

from tests.rollup import warehouses


@pytest.fixture(scope="session", params=warehouses.ENGINES)
def warehouse(request, tmp_path_factory):
    """A scratch database in each engine in turn."""
    with warehouses.scratch(request.param, tmp_path_factory.mktemp(request.param)) as scratch:
        yield scratch
