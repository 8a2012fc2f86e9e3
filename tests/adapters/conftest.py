from tests.support.launching import fresh_home  # noqa: F401 - a fixture
