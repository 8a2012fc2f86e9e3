import pytest


@pytest.fixture
def database(postgres):
    return postgres.new_database()
