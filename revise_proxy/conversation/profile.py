"""What the proxy needs to know of one kind of agent.

`Profile` itself is the generic one. A package adds a subclass under the entry point group
`revise_proxy.profiles`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from revise_proxy.conversation.boilerplate import introduces_an_image, is_clock
from revise_proxy.conversation.classify import Hints
from revise_proxy.conversation.hooks import Hook, HookAnswer
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import Message, Role
from revise_proxy.policy.matching import RuleTable
from revise_proxy.policy.presets import load_preset
from revise_proxy.processes.info import ProcessInfo, ShellCall


@dataclass(frozen=True, slots=True)
class CallOrigin:
    """Identifies the model reply that an MCP call came from."""

    ids: tuple[str, ...] = ()  # of the model's call, or of its output item
    session: str | None = None


class Profile:
    """Reads one agent's model requests, MCP calls and hooks. One instance serves all sessions."""

    name = "generic"
    mcp_prefix = "mcp__{server}__"  # what the agent puts before the name of a server's tool
    never_hooked: frozenset[str] = frozenset()  # built-in tools for which the agent runs no hook
    # Report unsent calls in the answer to the stop hook, and not in the model's reply. A headless
    # agent may print only a reply's last block, where our line would replace the model's answer.
    tells_by_hook = False
    folds_steps = False  # When a turn ends, its window hides all but the answer's last message.
    cut_marks: tuple[str, ...] = ()  # prefixes of the text that the agent adds after Esc
    summary_marks: tuple[str, ...] = ()  # how the summary begins that it puts in after compaction
    script_tool: str | None = None  # a tool that makes further calls, under ids of their own
    own_files: tuple[str, ...] = ()  # what the agent itself writes in a project: no step's change
    prompting_tools: frozenset[str] = frozenset()  # their `prompt` comes back as if it were typed
    blocking_ends_the_turn = False  # when a hook keeps a message from the model during one
    one_conversation = False  # Starting a conversation ends the previous one.

    @cached_property
    def tools(self) -> RuleTable:
        """The rules for the agent's built-in tools."""
        return load_preset("generic")

    def identify(self, headers: Mapping[str, str]) -> Hints | None:
        """Read a model request's headers. Returns None for another agent's request."""
        return None

    def origin(self, meta: JsonObject) -> CallOrigin | None:
        """Read an MCP call's `_meta`. Returns None for another agent's call."""
        return None

    def words(self, text: str) -> str | None:
        """The human's own words in a user-role text, or None if the agent wrote all of it."""
        return None if is_clock(text) else text

    def as_typed(self, prompt: str) -> str:
        """What a prompt hook reports, without the markup that the agent adds, as round a paste."""
        return prompt

    def carries(self, message: Message, typed: str) -> bool:
        """Whether a message of a request is the one that the user typed."""
        return message.role is Role.USER and _by_lines(typed) in _by_lines(message.text)

    def was_cut(self, heard: Sequence[Message]) -> bool:
        """Whether the user has pressed Esc, and has said nothing since."""
        for message in reversed(heard):
            if message.role is Role.USER:
                return False
            if message.role is not Role.ASSISTANT and message.text.startswith(self.cut_marks):
                return True
        return False

    def read_hook(self, payload: JsonObject) -> Hook | None:
        """Parse a hook, or return None to ignore it. Bad input raises `KeyError` or `TypeError`."""
        return None

    def answer_hook(self, payload: JsonObject, answer: HookAnswer) -> JsonObject:
        """Put the proxy's answer to a hook in the agent's format."""
        return {"refusal": answer.refusal, "message": answer.message}

    def runs(self, process: ProcessInfo, call: ShellCall) -> bool:
        """Whether a process is surely the one that the agent started for this call.

        Its descendants need not be recognised. A call with no process is never paused or ended.
        """
        return False

    def is_of_a_command(self, process: ProcessInfo, call: ShellCall) -> bool:
        """Whether some shell command of the call's conversation surely started this process.

        This is for an agent whose `runs` knows only a call's first shell, which may have gone.
        """
        return False

    def is_agent(self, parent: ProcessInfo, child: ProcessInfo) -> bool:
        """Whether the parent of a command's process is the agent, and not an orphan's adopter."""
        return "REVISE_URL" in parent.env

    def time_limit(self, arguments: JsonObject) -> float | None:
        """After how many seconds the agent gives up on a shell call. No pause outlasts that."""
        return None

    def read_typed(self, line: JsonObject, session: str) -> str | None:
        """The user's message in a line of a hook's `typed_log`, if it is for this conversation."""
        return None

    def as_script(self, tool: str, arguments: JsonObject, script: str) -> str | None:
        """An input for `script_tool` that makes just this one of a script's calls, if any can."""
        return None

    def text_in_shell_call(self, tool: str, arguments: JsonObject) -> str | None:
        """For an agent that asks its hook about a shell command, and again about a part of it.

        Returns the text that the command line would hold if this call were such a part.
        """
        return None

    def as_heard(self, messages: Sequence[Message]) -> list[Message]:
        """The history with only the human's words left in the user's role.

        The agent's own notices come and go, so they count as system text, which has no anchor.
        A notice that is the model's only new input does need an anchor, so it counts as a result.
        """
        heard = list(messages)
        unanswered_notice = None
        previous = Role.ASSISTANT
        for position, message in enumerate(messages):
            words = self.words(message.text) if message.role is Role.USER else message.text
            if (
                message.role is Role.USER
                and previous is Role.TOOL
                and introduces_an_image(message.text)
            ):
                words = None
            if words is None:
                heard[position] = replace(message, role=Role.SYSTEM)
                unanswered_notice = position if previous is Role.ASSISTANT else None
            elif message.role is not Role.SYSTEM:
                if message.role is Role.ASSISTANT and unanswered_notice is not None:
                    heard[unanswered_notice] = replace(heard[unanswered_notice], role=Role.TOOL)
                if words is not message.text:
                    heard[position] = replace(message, text=words)
                previous, unanswered_notice = message.role, None
        if unanswered_notice is not None:
            heard[unanswered_notice] = replace(heard[unanswered_notice], role=Role.TOOL)
        return heard


GENERIC = Profile()


def _by_lines(text: str) -> str:
    """Normalise text so that `in` matches only whole lines: "no" is not in "do not"."""
    return "".join(f"\n{' '.join(line.split())}" for line in text.strip().splitlines()) + "\n"
