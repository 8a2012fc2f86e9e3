"""What a typed message asks for. This is the only place that reads the user's words.

The two lists here decide only what a message costs. One that neither list knows, in whatever
language, is `UNCLEAR`, and so is fenced like a correction.
"""

import re
from difflib import get_close_matches
from enum import Enum, auto
from typing import NamedTuple


class Intent(Enum):
    """What a message seems to ask for, judged by its words alone."""

    # From the weakest to the strongest. Under `messages: correct` only an addition is free.
    ADDITION = auto()
    ACKNOWLEDGEMENT = auto()
    UNCLEAR = auto()
    CORRECTION = auto()
    STOP = auto()


class Said(NamedTuple):
    """A message, with its intent."""

    intent: Intent
    text: str  # without the mark of an addition; none for a stop


CONTROLS = ("undo", "restore", "status", "diff", "keep", "drop", "commit", "forbid", "help")

_CONTROL = re.compile(r"\s*(?:revise ?:|/(?:revise-proxy:)?revise(?!\S))(.*)", re.I | re.S)
_ADDITION = "+ "
_APPROVAL = (
    r"ok|okay|yes|yep|yeah|sure|good|great|nice|cool|perfect|awesome|lgtm|got it|👍"
    r"|(?:looks|sounds) (?:good|great)(?: to me| so far)?|(?:good|great|nice) (?:job|work)"
    r"|well done|thanks|thank you|thx|ty|please|continue|proceed|go on|go ahead|carry on|keep going"
)
_ACKNOWLEDGEMENT = re.compile(rf"(?:(?:{_APPROVAL})(?:[\s,.!]++|\Z))++")
_CORRECTION = re.compile(
    r"(?!no (?:problem|worries|rush|hurry)|not (?:bad|sure)"
    r"|(?:don'?t|do not) (?:worry|forget|mind))"
    r"(?:please )?(?:no+|nope|not|don'?t|do not|never|wait|actually|stop|instead|oops"
    r"|(?:undo|revert|cancel|abort)(?=\W*\Z| (?:that|it|this|the|those|all|your)\b)"
    r"|hold on|hang on|wrong|scratch that|that'?s (?:wrong|not))(?![\w/-]|\.\w)"
)


def read_control(text: str) -> str | None:
    """What follows `revise:` in a command for the proxy, or None for a message to the model.

    A mistyped command must not reach the model, which would undo by hand. A request such as
    "revise: the intro is too long" must, as must the user's own command `/revise intro.md`.
    """
    if (found := _CONTROL.fullmatch(text)) is None:
        return None
    verb, *rest = found[1].lower().split() or ["help"]
    is_a_slip = len(rest) <= 2 and get_close_matches(verb, CONTROLS, cutoff=0.7)
    is_one_word = not rest and not text.lstrip().startswith("/")
    return found[1] if verb in CONTROLS or is_a_slip or is_one_word else None


def read_message(text: str) -> Said:
    plain = text.strip().lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    if plain.rstrip(".!") == "stop":
        return Said(Intent.STOP, "")
    if text.startswith(_ADDITION):
        return Said(Intent.ADDITION, text.removeprefix(_ADDITION))
    if _ACKNOWLEDGEMENT.fullmatch(plain):
        return Said(Intent.ACKNOWLEDGEMENT, text)
    return Said(Intent.CORRECTION if _CORRECTION.match(plain) else Intent.UNCLEAR, text)


def read_messages(texts: tuple[str, ...]) -> Said:
    """Messages that arrive together are one revision, which fences all that any of them would."""
    intents, kept = zip(*map(read_message, texts), strict=True)
    strongest = max(intents, key=list(Intent).index)
    if intents[-1] is Intent.STOP or strongest in (Intent.ACKNOWLEDGEMENT, Intent.ADDITION):
        return Said(strongest, "\n\n".join(filter(None, kept)))
    # A stop that the user has since followed with more words still takes the earlier work back.
    return Said(Intent.CORRECTION if strongest is Intent.STOP else strongest, "\n\n".join(texts))
