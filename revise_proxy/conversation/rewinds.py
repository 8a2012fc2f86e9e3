"""Tell a history that the user has rewound from one that the agent has compacted or trimmed.

Each loses its latest messages. After a compaction the lost corrections still hold, and must be
told again. After a rewind they never happened. A rewound history is known by its shape: it
ends as an earlier request did, in a reply that we have seen, followed by a message of the user's.
"""

from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.history import History, digest
from revise_proxy.conversation.profile import GENERIC, Profile
from revise_proxy.conversation.transcript import Transcript
from revise_proxy.models.codec import Role


def checkpoint_of(profile: Profile, history: History) -> str:
    """A name for the history up to its last reply. Before any reply, it names the summary."""
    if (answer := history.last_answer) >= 0:
        return digest(history.anchors.get(answer, ""), *history.messages[answer].text.split())
    texts = (message.text.strip() for message in history.messages)
    return digest(*(text for text in texts if text.startswith(profile.summary_marks)))


def first_lost_request(
    transcript: Transcript, profile: Profile, history: History, arrival: Arrival
) -> str | None:
    """The attempt that first went on from the point of a rewind. None if there was no rewind."""
    main, spoken = transcript.main, history.user_positions()
    if main is None or transcript.compacting or not spoken or spoken[-1] < history.last_answer:
        return None
    # A late retry of an old request looks the same, but comes with no new word from the user.
    if not (arrival.said or transcript.expects_a_message):
        return None
    if {main.last_said, transcript.last_answered} <= {None, *history.positions}:
        return None
    if not any(message.role is Role.ASSISTANT for message in history.messages):
        # Another client may have begun another chat, and a compaction may keep only user messages.
        if profile is GENERIC or len(spoken) > max(len(arrival.said), 1):
            return None
    elif history.root != main.root:
        return None
    return transcript.checkpoints.get(checkpoint_of(profile, history))
