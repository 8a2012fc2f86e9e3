import pytest

from tests.support.tree import Tree


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)
