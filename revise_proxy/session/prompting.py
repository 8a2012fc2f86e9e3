"""The prompt of one model request: the agent's history, with what the proxy adds and cuts."""

import re
from dataclasses import replace
from itertools import takewhile

from revise_proxy.conversation import notices, rewrite
from revise_proxy.conversation.classify import Arrival
from revise_proxy.conversation.connection import Via
from revise_proxy.conversation.history import History
from revise_proxy.conversation.records import Placed, Record, Trimmed
from revise_proxy.conversation.threads import MAIN
from revise_proxy.conversation.words import read_control
from revise_proxy.core.selectors import Selector
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import Cut, Message, Prompt, Response, Role
from revise_proxy.models.generation import ModelRequest
from revise_proxy.runtime.runtime import Recorder
from revise_proxy.session.briefing import LastRequest
from revise_proxy.session.session import Session

# After one more user message these models' chat templates render the whole turn differently,
# some of them even if it has no reasoning.
_RERENDERS_THE_TURN = re.compile(r"qwen-?3|glm-?[45]|gemma-?4|nemotron", re.IGNORECASE)


def history_of(session: Session, prompt: Prompt) -> History:
    return History(session.profile.as_heard(prompt.messages))


def edited(session: Session, prompt: Prompt, history: History, compacts: bool) -> JsonObject:
    """The request with the edits that have been journalled so far."""
    edits = rewrite.edits_for(session.transcript, history, compacts)
    edits.inline = session.services.pool.config.corrections == "inline"
    if leaves_controls_out(session):
        for position in history.user_positions()[1:]:  # the first may be a sub-agent's task
            if read_control(text := history.messages[position].text) is not None:
                edits.cuts[position] = Cut(before=text)
    return prompt.edited(edits)


def leaves_controls_out(session: Session) -> bool:
    """Whether the proxy cuts `revise:` controls from prompts, so no hook need block them."""
    connection = session.connection
    has_hooks_and_route = (
        connection.hears_messages is Via.HOOK and connection.tells_model is Via.MODEL_ROUTE
    )
    return session.profile.blocking_ends_the_turn and has_hooks_and_route


async def inherit(session: Session, edits: list[Record]) -> None:
    """Journal the edits of the session that this one was forked from."""
    async with session.runtime.locked() as recorder:
        for edit in edits:
            recorder.note(edit)


class Prompter:
    """Journals each edit before the model sees it, so that every later prompt has it too."""

    def __init__(
        self, session: Session, request: ModelRequest, prompt: Prompt, response: Response
    ) -> None:
        self.history = history_of(session, prompt)
        self._session = session
        self._request = request
        self._prompt = prompt
        self._response = response
        self._cut = Cut()
        self._reply_begins: int | None = None  # where the current reply begins in the shown text
        self._abandoned: LastRequest | None = None

    @property
    def inline(self) -> bool:
        """Whether our text joins the message before it, and is not a message of its own."""
        style = self._session.services.pool.config.corrections
        if style != "auto":
            return style == "inline"
        rerenders = _RERENDERS_THE_TURN.search(str(self._request.body.get("model")))
        this_turn = takewhile(lambda m: m.role is not Role.USER, reversed(self._prompt.messages))
        thinks_aloud = any(m.role is Role.ASSISTANT and "</think>" in m.text for m in this_turn)
        return bool(rerenders) or thinks_aloud or self._prompt.has_open_reasoning

    def upstream_request(self, compacts: bool = False) -> ModelRequest:
        body = edited(self._session, self._prompt, self.history, compacts)
        added = body.keys() - self._request.body.keys()
        if not self._request.body.get("stream"):
            added.add("stream")  # OpenAI streams some models only to verified organisations.
        return replace(self._request, body=body, optional=frozenset(added))

    def as_last_request(self, request: ModelRequest) -> LastRequest:
        return LastRequest(
            request,
            self.history,
            self._session.ledger.version,
            self.inline,
            self.text_so_far,
            lambda: [] if self._response.complete else self._response.buffered_calls,
        )

    def text_so_far(self) -> str:
        """What the client has been shown of the current reply, without our own lines."""
        if self._reply_begins is None:
            return ""
        text = self._response.shown.before[self._reply_begins :]
        own_lines = tuple(line for line in self._session.transcript.own_lines if line in text)
        return Cut(lines=own_lines).trim(text).strip()

    def follow(self, last: LastRequest | None) -> None:
        """Note whether the agent abandoned its last reply, as some do when the user speaks."""
        anchor = last.history.tail if last else None
        if anchor in self.history.positions and anchor != self.history.tail:
            self._abandoned = None if self.history.answer_after(anchor) is not None else last

    def add_news(
        self, recorder: Recorder, arrival: Arrival, reads: tuple[Selector, ...], rewound: bool
    ) -> None:
        """Place what the model has yet to hear, after the text that the user was answering."""
        session, ledger, transcript = self._session, self._session.ledger, self._session.transcript
        told = rewrite.all_told(ledger, transcript)
        if rewound:  # the model never made those calls, as far as it knows
            recorder.note(replace(told, version=transcript.knowledge.told.version))
        token = session.token if session.toolbox.servers else None
        news = rewrite.new_text(
            ledger, transcript, self.history, arrival, reads, token, self.inline
        )
        if not rewound:
            self._keep_abandoned_text(recorder)
        if any(placed.anchor == self.history.tail for placed in news):
            self.keep_shown_text(recorder, arrival)
        for placed in news:
            recorder.note(placed)
        if arrival.thread == MAIN and told != transcript.knowledge.told:
            recorder.note(told)

    def keep_shown_text(self, recorder: Recorder, arrival: Arrival) -> None:
        """Keep a cut reply's text in the prompt. A sub-agent's is dropped, as nobody read it."""
        is_read = arrival.thread == MAIN or not self._session.connection.known_agent
        if is_read and (text := self.text_so_far()):
            message = notices.of_unfinished_reply(text, self.inline)
            if message.role is Role.ASSISTANT and self._response.reasoning:
                message = replace(message, reasoning="")  # It was cut, but the field is wanted.
            recorder.note(Placed(self._notice_id("shown"), self.history.tail, message))
        self._reply_begins = None

    def keep_answer(self, recorder: Recorder, text: str) -> None:
        """Keep a final answer in the prompt, unmarked, when the response goes on after it."""
        if text:
            message = Message(Role.ASSISTANT, text, reasoning=self._response.reasoning)
            recorder.note(Placed(self._notice_id("answer"), self.history.tail, message))
        self._reply_begins = None

    def tell(self, recorder: Recorder, kind: str, text: str) -> None:
        message = Message(Role.USER, text, inline=self.inline)
        recorder.note(Placed(self._notice_id(kind), self.history.tail, message))

    def begin_leg(self, recorder: Recorder) -> None:
        """Start another reply in this response. Text already sent is cut from later histories."""
        shown = self._response.shown
        self._reply_begins = len(shown.before)
        self._note_cut(recorder, shown)

    def end_with(self, recorder: Recorder, line: str) -> None:
        """The response ends with our line, in place of the rest of the reply."""
        text = self.text_so_far()
        stand_in = f"{text} {notices.CUT_SHORT}" if text else ""
        self._note_cut(recorder, replace(self._response.shown, after=line, stand_in=stand_in))

    def _keep_abandoned_text(self, recorder: Recorder) -> None:
        """Keep an abandoned reply's text after a correction. A mere remark changes no prompt."""
        last, self._abandoned, revisions = self._abandoned, None, self._session.ledger.revisions
        if last is None or revisions.pending:
            return
        corrected = any(revision.delta for revision in revisions.since(last.version))
        if corrected and (text := last.text_so_far()):
            message = notices.of_unfinished_reply(text, inline=False)
            recorder.note(Placed(self._notice_id("given-up"), last.history.tail, message))

    def _note_cut(self, recorder: Recorder, cut: Cut) -> None:
        if cut != self._cut:
            self._cut = cut
            recorder.note(Trimmed(self.history.tail, cut))

    def _notice_id(self, kind: str) -> str:
        return f"{kind}-{len(self._session.ledger.attempts.by_id)}"
