import pytest

from revise_proxy.workflow.values import equal, snapshot


@pytest.mark.parametrize(
    ("left", "right"),
    [(1, True), (1, 1.0), ({1}, {True}), (frozenset({(1,)}), frozenset({(1.0,)})), ({1}, {1, 2})],
)
def test_what_a_node_could_tell_apart_is_unequal(left, right):
    assert not equal(left, right)
    assert equal(left, snapshot(left))
