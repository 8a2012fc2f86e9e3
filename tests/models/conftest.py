import pytest

from tests.support.clients import CLIENTS


@pytest.fixture(params=CLIENTS)
def client_type(request):
    return CLIENTS[request.param]


@pytest.fixture
def client(rig, client_type):
    return client_type(rig)
