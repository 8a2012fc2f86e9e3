"""Text that clients add in the user's role, and that no person typed.

To mistake a person's words for this would let them past the fence. So each test accepts only
a short text, all of whose words are on a closed list.
"""

import re

_LONGEST = 200
_CLOCK_LABEL = re.compile(
    r"(?:current|system|local|today's)[ _](?:date|time)|\bnow:|\bit is now \d+:\d\d"
    r"|\b(?:date|time): *\d+[:/-]\d"
    r"|\d{4}-\d\d-\d\d[t ]\d\d:\d\d:"
)
_CLOCK_WORD = re.compile(
    r"the|current|system|local|date|time|datetime|and|it|is|at|now|today|reminder"
    r"|s|st|nd|rd|th|t|z|am|pm|utc|gmt|(?:[ecmpbijk]|[cew]e|ae|nz)[sd]t|[cew]et"
    r"|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_ZONE = re.compile(r"\b(?:africa|america|asia|atlantic|australia|europe|pacific|etc)/[\w/]+")
_CAPTION_WORD = re.compile(
    r"attached|here|this|below|is|are|the|a|from|of|by|for|returned|previous|last|s"
    r"|images?|screenshots?|media|files?|attachments?|tools?|results?|calls?|outputs?"
)


def is_clock(text: str) -> bool:
    """Whether a message is nothing but the date or time, as some clients add to each request."""
    if len(text) > _LONGEST or not _CLOCK_LABEL.search(plain := text.lower()):
        return False
    words = _words(_ZONE.sub("", plain))
    return any(map(str.isdigit, plain)) and all(map(_CLOCK_WORD.fullmatch, words))


def introduces_an_image(text: str) -> bool:
    """Some APIs take no image in a tool's result, so it follows with no text or a bare caption."""
    if not text.strip():
        return True
    words = _words(text.lower()) if len(text) <= _LONGEST else []
    return "tool" in words and all(map(_CAPTION_WORD.fullmatch, words))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text)
