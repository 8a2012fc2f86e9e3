import pytest
from hypothesis import given
from hypothesis import strategies as st

from revise_proxy.core.certificate import Mode
from revise_proxy.core.delta import diff, merge_patch
from revise_proxy.core.readers import ReaderIndex
from revise_proxy.core.selectors import EVERYTHING, MEMBERS, Selector, any_overlap
from revise_proxy.core.values import same

keys = st.sampled_from(["a", "b", "0", "1", "a/b", ""])
values = st.recursive(
    st.sampled_from([None, True, False, 0, 1, "1"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=8,
)
selectors = st.builds(
    Selector, st.sampled_from("xy"), st.lists(st.sampled_from("ab"), max_size=3).map(tuple)
) | st.just(EVERYTHING)


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ({"a": 1}, {"a": True}, ["x:a"]),
        ({"a": [0]}, {"a": [False]}, ["x:a/0"]),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}, []),
        ({"a": {"b": 1, "c": 1}}, {"a": {"b": 2, "c": 1}}, ["x:a/b"]),
        ({"a": 1}, {"a": 1, "b": None}, ["x:#members", "x:b"]),
        ([1, 2], [1], ["x:#members", "x:1"]),
        ({"a": {}}, {"a": []}, ["x:a"]),
    ],
)
def test_diff(old, new, changed):
    assert [str(path) for path in diff(old, new, Selector("x"))] == changed


@pytest.mark.parametrize(
    ("left", "right", "overlap"),
    [
        ("x:a", "x:a/b", True),
        ("x", "x:a", True),
        ("*", "x:a", True),
        ("x:a", "x:ab", False),
        ("x:a", "y:a", False),
        ("x:a/#members", "x:a/b", False),
        ("x:a/#members", "x:a", True),
    ],
)
def test_overlap_is_ancestry(left, right, overlap):
    left, right = Selector.parse(left), Selector.parse(right)
    assert left.overlaps(right) is right.overlaps(left) is overlap


def members(value):
    if isinstance(value, list):
        return dict(enumerate(value))
    return value if isinstance(value, dict) else None


def changed_reads(old, new, at):
    """Every read of `old` that would see something else in `new`, found by brute force."""
    if not same(old, new):
        yield at
    if members(old) is not None:
        now = members(new) if type(old) is type(new) else None
        if now is None or now.keys() != members(old).keys():
            yield at.child(MEMBERS)
        for key, value in members(old).items():
            yield from changed_reads(value, (now or {}).get(key, "gone"), at.child(key))


@given(values, values)
def test_the_delta_reaches_every_read_that_would_differ(old, new):
    delta = list(diff(old, new, Selector("x")))
    assert bool(delta) is not same(old, new)
    assert all(any_overlap([read], delta) for read in changed_reads(old, new, Selector("x")))


@given(st.lists(selectors), selectors)
def test_the_reader_index_finds_exactly_the_overlapping_readers(reads, changed):
    index = ReaderIndex()
    for number, read in enumerate(reads):
        index.add(str(number), [read], Mode.COMPLETE)
    assert index.readers_of([changed]) == {
        str(n) for n, r in enumerate(reads) if r.overlaps(changed)
    }


@pytest.mark.parametrize(
    ("target", "patch", "merged"),
    [
        ({"a": {"b": 1, "c": 2}}, {"a": {"b": None, "d": 3}}, {"a": {"c": 2, "d": 3}}),
        ({"a": [1, 2]}, {"a": [3]}, {"a": [3]}),
        ("text", {"a": {"b": None}}, {"a": {}}),
        ({"a": 1}, [1], [1]),
    ],
)
def test_merge_patch(target, patch, merged):
    before = repr(target)
    assert merge_patch(target, patch) == merged
    assert repr(target) == before
