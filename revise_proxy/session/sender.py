"""Sends effects, and their undos, to MCP servers or the workspace, and says how that went."""

import json
from dataclasses import dataclass, field

import anyio

from revise_proxy.conversation.notices import result_text, shorten
from revise_proxy.core.effects import Effect, Kind, Trigger
from revise_proxy.core.gate import Gate
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.footprint import tool_names
from revise_proxy.policy.rules import UndoRule
from revise_proxy.policy.undo import CannotUndo, undo_arguments
from revise_proxy.runtime.ports import Outcome
from revise_proxy.session.file_watch import FileWatch
from revise_proxy.session.files import Files, step_of
from revise_proxy.session.toolbox import Toolbox
from revise_proxy.tools.errors import Lost, NotSent, TurnedAway, UpstreamError
from revise_proxy.tools.protocol import Peer, needs_input
from revise_proxy.tools.upstream import Upstream

_JOURNALLED_RESULT_BYTES = 64 * 1024
_REASON_LIMIT = 1000
_ASKS_FOR_INPUT = "the server has a question for the user, so the agent must make the call again"
# A cancelled call is in doubt, so after `stop` each gets a moment to finish.
STOP_GRACE_SECONDS = 1.0


@dataclass(slots=True)
class Waiting:
    """A client that is waiting for an effect's result."""

    peer: Peer
    params: JsonObject
    scope: anyio.CancelScope = field(default_factory=anyio.CancelScope)
    answer: JsonObject | UpstreamError | None = None


class Sender:
    """Carries out the ledger's `Send` commands."""

    def __init__(self, toolbox: Toolbox, files: Files, gate: Gate) -> None:
        self.watch: FileWatch | None = None
        self._waiting: dict[str, Waiting] = {}
        # By effect. A server may keep state for a connection, so a send or an undo reuses it.
        self._upstreams: dict[str, Upstream] = {}
        self._under_way: set[anyio.CancelScope] = set()
        self._toolbox = toolbox
        self._files = files
        self._gate = gate

    def expect(self, effect: Effect, upstream: Upstream, client: Waiting | None) -> None:
        """Note an effect's connection and its waiting client, before the effect is sent."""
        self._upstreams[effect.id] = upstream
        if client is not None:
            self._waiting[effect.id] = client

    def end_calls(self) -> None:
        """The user said `stop`: give up on each send or undo that its server leaves unanswered."""
        for scope in self._under_way:
            scope.deadline = min(scope.deadline, anyio.current_time() + STOP_GRACE_SECONDS)

    async def send(self, effect: Effect) -> Outcome:
        write = effect.write
        if step_of(effect):  # a restore brings back the very changes, and runs nothing again
            return await self._note_rewritten_files(effect, await self._files.redo(effect))
        if write.undone_by_snapshot:
            snapshot = await self._files.begin(write)
            outcome = await self._send_call(effect)
            if outcome.trigger is Trigger.BOUNCE:  # with a step, the next send would be a redo
                await self._files.discard(snapshot)
                return outcome
            outcome = await self._files.end(snapshot, write, outcome)
        else:
            outcome = await self._send_call(effect)
        if self.watch is not None:
            await self.watch.wrote(write)
        self._toolbox.services.hold_config_edit(write)
        return outcome

    async def undo(self, effect: Effect) -> Outcome:
        if effect.write.undone_by_snapshot:
            return await self._note_rewritten_files(effect, await self._files.undo(effect))
        return await self._undo_call(effect)

    async def _note_rewritten_files(self, effect: Effect, outcome: Outcome) -> Outcome:
        if self.watch is not None and outcome.trigger is Trigger.SUCCEED:
            await self.watch.rewrote(effect)
        return outcome

    async def _send_call(self, effect: Effect) -> Outcome:
        write = effect.write
        waiting = self._waiting.pop(effect.id, None)
        if waiting is None:
            if objection := self._why_not_to_send(effect):
                return Outcome(Trigger.FAIL, reason=objection)
            params = {**write.delivery.get("params", {}), "arguments": write.arguments}
            answer = await self._call(effect, params | {"name": write.tool})
            if isinstance(answer, TurnedAway):  # no client is there to try again, so we keep it
                return Outcome(Trigger.BOUNCE, reason=shorten(str(answer), _REASON_LIMIT))
        else:
            answer = Lost("it was cancelled, but the server may have run it all the same")
            with waiting.scope:
                answer = await self._call(effect, waiting.params, waiting.peer)
            waiting.answer = answer
        if isinstance(answer, dict) and needs_input(answer):
            if effect.approved and write.kind is not Kind.STAGED:  # so that the approval stands
                return Outcome(Trigger.BOUNCE, reason=_ASKS_FOR_INPUT)
            if waiting is not None:
                return Outcome(Trigger.DEFER, reason="the server asked the client for input first")
        return _outcome(answer, keep_whole="undo" in write.delivery)

    async def _undo_call(self, effect: Effect) -> Outcome:
        write = effect.write
        rule = UndoRule.model_validate(write.delivery["undo"])
        if forbidden := self._gate.forbidding(tool_names(write.server, rule.tool)):
            return Outcome(Trigger.FAIL, reason=f"its undo is forbidden by {forbidden!r}")
        structured = (effect.result or {}).get("structuredContent")
        try:
            arguments = undo_arguments(
                rule, write.arguments, structured, result_text(effect.result)
            )
        except CannotUndo as error:
            return Outcome(Trigger.FAIL, reason=str(error))
        if arguments is None:
            return Outcome(Trigger.SUCCEED, reason="it had changed nothing, so no undo was sent")
        return _outcome(await self._call(effect, {"name": rule.tool, "arguments": arguments}))

    async def _call(
        self, effect: Effect, params: JsonObject, peer: Peer | None = None
    ) -> JsonObject | UpstreamError:
        if_stopped: UpstreamError = NotSent("the user stopped it while its server was starting")
        with anyio.CancelScope() as scope:
            self._under_way.add(scope)
            try:
                upstream = self._upstream_of(effect)
                await upstream.connection()
                if_stopped = Lost("the user stopped it, but the server may have run it already")
                with self._toolbox.services.cache.writing(effect.write):
                    return await upstream.request("tools/call", params, peer)
            except UpstreamError as error:
                return error
            finally:
                self._under_way.discard(scope)
        return if_stopped

    def _upstream_of(self, effect: Effect) -> Upstream:
        upstream = self._upstreams.get(effect.id)
        if upstream is None or upstream.retired:
            return self._toolbox.upstream(effect.write.server)
        return upstream

    def _why_not_to_send(self, effect: Effect) -> str | None:
        """Why a staged call may no longer be sent, if the policy has become stricter."""
        write = effect.write
        try:
            match = self._toolbox.policy(write.server).decide(write.tool, write.arguments)
        except NotSent as error:
            return f"not sent: {error}"
        if not self._toolbox.servers[write.server].enables(write.tool):
            return "not sent: it is no longer among the server's `enabled_tools`"
        if match.rule.effect == "deny":
            return f"not sent: the policy now denies it ({match.source})"
        if match.rule.approve and not effect.approved:
            return (
                f"not sent: it now needs approval, which `revise-proxy restore {effect.id}` gives"
            )
        return None


def _outcome(answer: JsonObject | UpstreamError, keep_whole: bool = False) -> Outcome:
    if isinstance(answer, Lost):
        return Outcome(Trigger.LOSE, reason=str(answer))
    if isinstance(answer, TurnedAway):
        return Outcome(Trigger.FAIL, reason=shorten(f"not run: {answer}", _REASON_LIMIT))
    if isinstance(answer, UpstreamError):
        return Outcome(Trigger.FAIL, reason=shorten(str(answer), _REASON_LIMIT))
    if needs_input(answer):
        reason = "the server wants input that only a waiting client can give; make it `immediate`"
        return Outcome(Trigger.FAIL, reason=reason)
    text = result_text(answer)
    if answer.get("isError"):
        return Outcome(Trigger.FAIL, reason=shorten(text, _REASON_LIMIT) or "it returned an error")
    if not keep_whole and len(json.dumps(answer)) > _JOURNALLED_RESULT_BYTES:
        answer = {
            "content": [{"type": "text", "text": shorten(text, _JOURNALLED_RESULT_BYTES // 4)}]
        }
    return Outcome(Trigger.SUCCEED, answer)
