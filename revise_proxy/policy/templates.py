"""Templates such as `issues/{id}/comments`, filled from a call's arguments."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from math import prod

from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import Json, canonical

_PLACEHOLDER = re.compile(r"\{([^{}.\s]+(?:\.[^{}.\s]+)*)\}")
_PART = re.compile(r"\{\{|\}\}|" + _PLACEHOLDER.pattern)
_MAX_COMBINATIONS = 10_000  # of the items of several lists


class Missing(LookupError):
    """A placeholder names a value that is not there."""


def is_well_formed(template: str) -> bool:
    return not {"{", "}"} & set(_PART.sub("", template))


def placeholders(template: Json) -> Iterator[str]:
    if isinstance(template, str):
        yield from (match[1] for match in _PART.finditer(template) if match[1])
    elif isinstance(template, dict | list):
        for item in template.values() if isinstance(template, dict) else template:
            yield from placeholders(item)


def look_up(values: Json, name: str) -> Json:
    """Follow a dotted name. Across a list, a number picks one item and a key picks from all."""
    if isinstance(values, dict) and name in values:
        return values[name]
    key, _, rest = name.partition(".")
    if isinstance(values, dict) and key in values:
        found = values[key]
    elif isinstance(values, list) and key.isdecimal() and len(key) < 18 and int(key) < len(values):
        found = values[int(key)]
    elif isinstance(values, list) and not key.isdecimal():
        return [look_up(item, name) for item in values]
    else:
        raise Missing(name)
    return look_up(found, rest) if rest else found


def fill(template: Json, values: Json) -> Json:
    """Fill a JSON template. A string that is one placeholder keeps the value's type."""
    if isinstance(template, dict):
        return {key: fill(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill(item, values) for item in template]
    if not isinstance(template, str):
        return template
    try:
        if whole := _PLACEHOLDER.fullmatch(template):
            return look_up(values, whole[1])
        return _substitute(
            template, {name: look_up(values, name) for name in placeholders(template)}
        )
    except Missing:
        raise Missing(template) from None


def fill_path(template: str, arguments: Json, default_artifact: str) -> list[Selector]:
    """The selectors that a path template stands for: one for each item of a list argument.

    The path stops short at a missing argument, which makes it wider and so errs towards holding.
    So it does where lists would multiply to too many paths.
    """
    start, segments = _parsed(template, default_artifact)
    selectors = [start]
    for segment, names in segments:
        try:
            choices = [_items(look_up(arguments, name)) for name in names]
        except Missing:
            break
        counts = [len(selectors), *map(len, choices)]
        if prod(counts) > max(_MAX_COMBINATIONS, *counts):
            break
        texts = [_substitute(segment, dict(zip(names, c, strict=True))) for c in product(*choices)]
        selectors = [_extend(selector, text) for selector in selectors for text in texts]
    return selectors


@lru_cache(maxsize=1024)
def _parsed(template: str, default_artifact: str) -> tuple[Selector, list[tuple[str, list[str]]]]:
    """The path up to the first placeholder, and each later segment with its placeholders."""
    pattern = Selector.parse(template, default_artifact)
    start = Selector(
        pattern.artifact, ("",) if template.startswith(f"{pattern.artifact}:/") else ()
    )
    segments = [(segment, list(placeholders(segment))) for segment in pattern.path]
    while segments and not segments[0][1]:
        start = _extend(start, _substitute(segments.pop(0)[0], {}))
    return start, segments


def _extend(selector: Selector, text: str) -> Selector:
    # A leading slash is kept as a segment, for whoever resolves file paths.
    if text.startswith("/") and not selector.path:
        selector = Selector(selector.artifact, ("",))
    return selector.child(text)


def _items(value: Json) -> list[Json]:
    if value is None or value == []:
        raise Missing
    return [leaf for item in value for leaf in _items(item)] if isinstance(value, list) else [value]


def _substitute(template: str, values: dict[str, Json]) -> str:
    def replace(part: re.Match[str]) -> str:
        if part[1] is None:
            return part[0][0]
        value = values[part[1]]
        return value if isinstance(value, str) else canonical(value)

    return _PART.sub(replace, template)
