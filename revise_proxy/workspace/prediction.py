"""Whether a file's change is the one that a call's arguments ask for.

If it is not, someone else may have saved the file while the call ran. Tools name their
arguments alike, so this goes by those names. A call with none of them is taken at its word.
"""

import re
from collections import Counter

from revise_proxy.core.values import Json, JsonObject

_WHOLE = ("content", "contents", "file_text")
_PAIRS = (("old_string", "new_string"), ("oldString", "newString"), ("oldText", "newText"))
_PATCH = re.compile(r"^\*\*\* (?:Add|Update|Delete) File: ", re.M)


def explains(
    arguments: JsonObject, old: bytes | None, new: bytes | None, deleted: bytes = b""
) -> bool:
    """`deleted` is what the call's deleted files held, since a new file may be one of them."""
    before, after = (_tidy((content or b"").decode(errors="replace")) for content in (old, new))
    if texts := [arguments[name] for name in _WHOLE if isinstance(arguments.get(name), str)]:
        return after == _tidy(texts[0])
    edits = arguments["edits"] if isinstance(arguments.get("edits"), list) else [arguments]
    if replacements := [found for edit in edits if (found := _replacement(edit))]:
        expected = (old or b"").decode(errors="replace").replace("\r\n", "\n")
        for wanted, instead, count in replacements:
            expected = expected.replace(wanted, instead, count)
        return after == _tidy(expected)
    patches = [text for text in arguments.values() if isinstance(text, str) and _PATCH.search(text)]
    if not patches or new is None:
        return True
    if old is None and "*** Move to: " in patches[0]:
        moved = _lines(deleted.decode(errors="replace"))
        return _lines(after).keys() <= moved.keys() | _signed(patches[0], "+")
    came, went = _lines(after) - _lines(before), _lines(before) - _lines(after)
    return came.keys() <= _signed(patches[0], "+") and went.keys() <= _signed(patches[0], "-")


def _replacement(edit: Json) -> tuple[str, str, int] | None:
    for names in _PAIRS if isinstance(edit, dict) else ():
        wanted, instead = map(edit.get, names)
        if isinstance(wanted, str) and isinstance(instead, str):
            everywhere = edit.get("replace_all") or edit.get("replaceAll")
            return wanted.replace("\r\n", "\n"), instead, -1 if everywhere else 1
    return None


def _lines(text: str) -> Counter[str]:
    return Counter(line for line in _tidy(text).split("\n") if line)


def _signed(patch: str, sign: str) -> set[str]:
    return {line[1:].rstrip() for line in patch.split("\n") if line.startswith(sign)}


def _tidy(text: str) -> str:
    """Tools differ in what they do to the ends of lines."""
    return "\n".join(line.rstrip() for line in text.removeprefix("\ufeff").split("\n")).rstrip()
