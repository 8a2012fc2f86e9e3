"""A fork: a new session whose history was made, and edited, in another.

The model's signed reasoning is bound to the edited history, so the fork needs the same edits.
"""

from collections.abc import Iterable
from dataclasses import replace

from revise_proxy.conversation.history import History
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.records import Narrated, Record, Trimmed
from revise_proxy.conversation.rewinds import checkpoint_of
from revise_proxy.conversation.rewrite import placed_in
from revise_proxy.conversation.transcript import Transcript


def inherited_edits(
    others: Iterable[Transcript], profile: Profile, history: History
) -> list[Record]:
    """The records that give `history` the edits of the conversation that it comes from."""
    checkpoint = checkpoint_of(profile, history)
    parents = (t for t in others if checkpoint in t.checkpoints or _ends_within(t, history))
    return max((_edits_of(parent, history) for parent in parents), key=len, default=[])


def _ends_within(parent: Transcript, history: History) -> bool:
    last = parent.last_answered or (parent.main and parent.main.last_said)
    if last is None or last not in history.positions:
        return False
    # Sharing the first message is not enough, since unrelated chats often open alike.
    return last != history.root or bool(_own_lines_in(parent, history))


def _own_lines_in(parent: Transcript, history: History) -> list[str]:
    text = "\n".join(message.text for message in history.messages)
    return [line for line in sorted(parent.own_lines) if line in text]


def _edits_of(parent: Transcript, history: History) -> list[Record]:
    # What the parent was told after the fork's last reply is no part of the fork.
    later = {anchor for at, anchor in history.anchors.items() if at >= history.last_answer}
    records: list[Record] = [
        # Renamed, since the fork numbers its own revisions from the start.
        replace(placed, notice=f"inherited-{placed.notice}")
        for placed in placed_in(parent, history).values()
        if placed.message is not None and placed.anchor not in later
    ]
    for anchor, cuts in parent.cuts.items():
        if anchor not in history.positions:
            records += [Trimmed(anchor, cut) for cut in cuts if cut.unfinished]
        elif anchor not in later:
            records += [Trimmed(anchor, cut) for cut in cuts]
    return records + [Narrated(line) for line in _own_lines_in(parent, history)]
