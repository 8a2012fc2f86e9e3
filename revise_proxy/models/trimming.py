"""Take text out of a reply, in whatever form the client has stored it."""

import re


def without_paragraph(text: str, paragraph: str) -> str:
    before, found, after = text.partition(paragraph)
    if not found:
        return text
    return "\n\n".join(filter(None, [before.removesuffix("\n\n"), after.removeprefix("\n\n")]))


def without_lead(parts: list[str], lead: str) -> list[str]:
    # Clients strip white space from what they store, so it cannot be part of the match.
    lead, *bare = ("".join(text.split()) for text in (lead, *parts))
    starts = (at for at in range(len(parts)) if "".join(bare[at:]).startswith(lead))
    kept, left = list(parts), len(lead)
    for at in range(next(starts, len(parts)), len(parts)):
        if left >= len(bare[at]) and left:
            kept[at] = ""
        elif left > 0:
            kept[at] = re.sub(rf"(?:\s*+\S){{{left}}}+\s*", "", parts[at], count=1)
        left -= len(bare[at])
    return kept
