import pytest

from tests.support.events import in_new_project


@pytest.fixture
def both(each_server):
    """A client of an empty project, on each store in turn."""
    with in_new_project(each_server) as http:
        yield http


@pytest.fixture
def own(server):
    with in_new_project(server) as http:
        yield http
