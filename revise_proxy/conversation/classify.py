"""Whose request is this, and does it hold anything new from the user?"""

from dataclasses import dataclass

from revise_proxy.conversation.history import History, digest
from revise_proxy.conversation.records import Heard
from revise_proxy.conversation.threads import MAIN, SIDE, branch_name
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.core.selectors import Selector

COMPACTION = "compaction"


@dataclass(frozen=True, slots=True)
class Hints:
    """What the client says of its own request."""

    thread: str | None = None
    purpose: str | None = None  # of a side request
    reads: tuple[Selector, ...] | None = None
    session: str | None = None
    turns_have_tools: bool = False  # so a request with none is a side request


@dataclass(frozen=True, slots=True)
class Arrival:
    """What a model request turned out to be, and what is new in it."""

    thread: str
    follows_instructions: bool = True  # so a correction cancels it, and is put in its prompt
    heard: Heard | None = None
    said: tuple[str, ...] = ()  # the user's new messages
    text_anchor: str = ""
    compacts: bool = False


def classify(
    transcript: Transcript, history: History, has_tools: bool, hints: Hints, main_busy: bool
) -> Arrival:
    thread = _thread(transcript, history, has_tools, hints, main_busy)
    if thread == SIDE:
        main_root = transcript.main and transcript.main.root
        if hints.purpose == COMPACTION:
            return Arrival(SIDE, follows_instructions=False, compacts=True)
        return Arrival(SIDE, has_tools or history.root == main_root)
    if thread != MAIN:
        return Arrival(thread)

    marks, new = [], []
    last_answer, starts_over = history.last_answer, _starts_over(transcript, history)
    spoken = history.user_positions()
    # Compaction may keep the user's messages and drop every answer between them.
    compacted = transcript.last_answered not in (None, *history.positions) and not starts_over
    # Some clients rewrite an old message in each request, so one that is answered is new only
    # if the history has gained a message.
    gained = transcript.main is not None and len(spoken) > transcript.main.spoken
    for position in spoken:
        anchor, words = history.anchors[position], digest(history.messages[position].text.strip())
        if anchor in transcript.marks and not starts_over:
            continue
        marks += [anchor, words]
        # Trimming a history moves every anchor, so known words that were answered are not new.
        unanswered = position > last_answer and (not compacted or position == spoken[-1])
        if unanswered or (gained and words not in transcript.marks):
            new.append(position)
    if starts_over:  # or it is a task that never got its answer, sent again with the next message
        new = [at for at in new if history.anchors[at] not in transcript.marks] or new

    last_said = history.anchors[spoken[-1]] if spoken else None
    heard = Heard(history.root, has_tools, tuple(marks), starts_over, len(spoken), last_said)
    main = transcript.main
    changed = marks or main is None or (main.root, main.has_tools) != (heard.root, has_tools)
    if not new:
        return Arrival(MAIN, heard=heard if changed else None)
    said = tuple(history.messages[at].text.strip() or "(a message with no text)" for at in new)
    return Arrival(MAIN, True, heard, said, history.anchors[new[-1]])


def _thread(
    transcript: Transcript, history: History, has_tools: bool, hints: Hints, main_busy: bool
) -> str:
    if hints.purpose is not None or (hints.turns_have_tools and not has_tools):
        return SIDE
    if hints.thread is not None:
        return hints.thread
    main = transcript.main
    if main is None or history.root == main.root:
        return MAIN
    if hints.reads is not None:
        # Requests that declare their reads come from a program, which may run several at once.
        branch = branch_name(history.root)
        return branch if main_busy or branch in transcript.knowledge.prompted else MAIN
    if has_tools:
        return MAIN
    # A client that never offers tools has gone back to an earlier chat, or has begun another.
    changes_chat = history.root in transcript.roots or not main_busy
    return MAIN if changes_chat and not main.has_tools else SIDE


def _starts_over(transcript: Transcript, history: History) -> bool:
    """Whether this is a new chat that happens to open as a finished one did."""
    is_retry = history.tail == transcript.last_answered
    opening = history.last_answer < 0 and history.root in transcript.answered_roots
    return opening and not transcript.turn_open and not is_retry
