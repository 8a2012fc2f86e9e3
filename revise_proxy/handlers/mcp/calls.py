"""An MCP call enters a session here."""

from collections.abc import Awaitable, Callable
from functools import partial

import anyio

from revise_proxy.core.errors import Refused, require_shallow
from revise_proxy.core.values import JsonObject
from revise_proxy.handlers.mcp import answers, idle, own_tools, reads, writes
from revise_proxy.handlers.mcp.call import Call
from revise_proxy.session.session import Session
from revise_proxy.tools.errors import Lost, NotSent
from revise_proxy.tools.protocol import needs_input


async def call_tool(session: Session, call: Call) -> JsonObject:
    return await _answer(session, partial(_by_policy, session, call))


async def call_own_tool(session: Session, call: own_tools.OwnCall) -> JsonObject:
    return await _answer(session, partial(own_tools.call, session, call))


async def _by_policy(session: Session, call: Call) -> JsonObject:
    require_shallow(call.arguments)
    call.match.check_not_denied()
    if call.match.rule.effect != "read":
        return await writes.write(session, call)
    session.ledger.gate.check_not_forbidden(call.names)
    return await reads.read_tool(session, call)


async def _answer(session: Session, run: Callable[[], Awaitable[JsonObject]]) -> JsonObject:
    result = answers.CANCELLED
    with idle.postponed(session), anyio.CancelScope() as scope:
        session.calls.add(scope)
        try:
            result = await run()
        except Refused as refusal:
            return await answers.refusal(session, refusal)
        except (NotSent, Lost) as error:
            result = answers.error(str(error))
        finally:
            session.calls.discard(scope)
    if session.transcript.mcp_alone and not needs_input(result):
        return await answers.with_news(session, result)
    return result
