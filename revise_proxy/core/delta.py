"""The structural diff that gives a revision its delta, and RFC 7386 merge patches."""

from collections.abc import Callable, Iterator, Mapping

from revise_proxy.core.selectors import MEMBERS, Selector
from revise_proxy.core.values import Json

Same = Callable[[Json, Json], bool]


def diff(old: Json, new: Json, at: Selector, same: Same | None = None) -> Iterator[Selector]:
    """Yield the narrowest paths below `at` that differ.

    With `same` the values are more than JSON, and so the order of keys counts too.
    """
    if old is new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        yield from _diff_members(old, new, at, same)
    elif isinstance(old, list) and isinstance(new, list):
        yield from _diff_members(dict(enumerate(old)), dict(enumerate(new)), at, same)
    elif not (same or _same_leaf)(old, new):
        yield at


def _diff_members(
    old: Mapping[Json, Json], new: Mapping[Json, Json], at: Selector, same: Same | None
) -> Iterator[Selector]:
    if old.keys() != new.keys() or (same is not None and list(old) != list(new)):
        yield at.child(MEMBERS)
    for key in {**old, **new}:
        if key in old and key in new:
            yield from diff(old[key], new[key], at.child(key), same)
        else:
            yield at.child(key)


def _same_leaf(old: Json, new: Json) -> bool:
    return type(old) is type(new) and bool(old == new)


def merge_patch(target: Json, patch: Json) -> Json:
    """Return `target` with `patch` applied. Neither is changed."""
    if not isinstance(patch, dict):
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge_patch(merged.get(key), value)
    return merged
