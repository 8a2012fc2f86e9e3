"""How the user words a message. Each has a mark, by which it is found in a prompt or a status."""

import re
from functools import lru_cache

_MARK = re.compile(r"\bM(\d+)\b|\bok(!+) thanks")


def worded(kind, mark):
    # Any other word would spoil an acknowledgement, so its number is in its punctuation.
    return {
        "correction": f"no, {mark}",
        "unclear": mark,
        "acknowledgement": f"ok{'!' * int(mark[1:])} thanks",
        "addition": f"+ {mark}",
        "stop": "stop",
    }[kind]


@lru_cache(maxsize=256)
def marks_in(text):
    return frozenset(f"M{number or len(signs)}" for number, signs in _MARK.findall(text))
