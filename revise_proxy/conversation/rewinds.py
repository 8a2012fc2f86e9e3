"""Tell a history that the user has rewound from one that the agent has compacted.

Both lose their latest messages. After a compaction the lost corrections still hold, and must
be told again. After a rewind they never happened.
"""

from typing import NamedTuple

from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.history import History
from revise_proxy.conversation.profile import GENERIC, Profile
from revise_proxy.conversation.transcript import Transcript


class Rewind(NamedTuple):
    last_kept: str | None  # the attempt of the latest reply that is left, if any is


def find_rewind(
    transcript: Transcript, profile: Profile, history: History, arrival: Arrival
) -> Rewind | None:
    """A rewound history is a true start of the last one, followed by a new message."""
    main = transcript.main
    if main is None or not arrival.said or transcript.compacting:
        return None
    if {main.last_said, transcript.last_answered} <= {None, *history.positions}:
        return None
    if any(message.text.lstrip().startswith(profile.summary_marks) for message in history.messages):
        return None
    if history.last_answer < 0:
        # Back to the very start. Any other client may simply have begun another chat.
        is_fresh = len(arrival.said) == len(history.user_positions())
        return Rewind(None) if profile is not GENERIC and is_fresh else None
    last_kept = transcript.answers.get(history.last_prompt or "")
    return Rewind(last_kept) if last_kept and history.root == main.root else None
