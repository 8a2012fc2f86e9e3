"""These tests also run on other Pythons and LangGraphs, where nothing else of `tests` loads."""

import pytest


@pytest.fixture
def anyio_backend():
    return "asyncio"
