"""The console in a real Chromium, on a real proxy. The agent, model and tracker are scripted."""

import pytest

from tests.live.browser import tab
from tests.session.test_files import open_project  # noqa: F401


@pytest.fixture
async def page():
    async with tab() as page:
        yield page


@pytest.fixture
async def project(open_project):  # noqa: F811
    return await open_project(review="none")
