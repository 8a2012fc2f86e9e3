"""The paths that one call reads and writes."""

import posixpath
from pathlib import PurePosixPath

from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.templates import fill_path

FILE = "file"


def footprint(
    templates: tuple[str, ...] | None, arguments: JsonObject, server: str, root: str, cwd: str = ""
) -> tuple[Selector, ...]:
    """Fill a rule's `reads:` or `writes:`. Omitted, they stand for the whole server."""
    if templates is None:
        return (Selector(server),)
    filled = (path for template in templates for path in fill_path(template, arguments, server))
    return tuple(dict.fromkeys(_normalised(path, root, cwd) for path in filled))


def parse_path(text: str, root: str, cwd: str = "") -> Selector:
    """Read a path that a user typed, which names a file unless it says otherwise."""
    selector = Selector.parse(text, FILE)
    if selector.artifact != FILE:
        return selector
    return file_selector(text.removeprefix(f"{FILE}:"), root, cwd)


def file_selector(path: str, root: str, cwd: str = "") -> Selector:
    """One spelling for each file: relative inside `root`, and absolute outside it."""
    absolute = PurePosixPath(posixpath.normpath(posixpath.join(root, cwd, path)))
    if absolute.is_relative_to(root):
        return Selector(FILE, absolute.relative_to(root).parts)
    if PurePosixPath(root).is_relative_to(absolute):
        return Selector(FILE)  # a folder that holds the whole workspace
    return Selector(FILE, ("", *absolute.parts[1:]))


def _normalised(selector: Selector, root: str, cwd: str) -> Selector:
    if selector.artifact == FILE:
        return file_selector("/".join(selector.path), root, cwd if selector.path else "")
    rooted = selector.path[:1] == ("",)
    return Selector(selector.artifact, selector.path[1:]) if rooted else selector


def tool_names(server: str, tool: str) -> tuple[str, ...]:
    """Each way in which a user may have seen the tool named, and so may forbid it."""
    return tool, f"{server}.{tool}", f"{server}_{tool}", f"mcp__{server}__{tool}"


def file_names(writes: tuple[Selector, ...]) -> tuple[str, ...]:
    """The files written, as `forbid` rules are matched against them."""
    return tuple(dict.fromkeys(str(each) for each in writes if each.artifact == FILE and each.path))
