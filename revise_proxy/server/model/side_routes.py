"""The bodies of requests that pass through. A few hold a history, which needs its edits."""

from starlette.requests import Request

from revise_proxy.hosting import forks
from revise_proxy.hosting.registry import Registry
from revise_proxy.models.apis import APIS
from revise_proxy.models.codec import ModelError, parse_object, without
from revise_proxy.server.http.bodies import read_body, read_within_limits
from revise_proxy.session import prompting
from revise_proxy.session.session import Session
from revise_proxy.wire import json_bytes

_COMPACTS = "responses/compact"
_HOLD_A_HISTORY = ("messages/count_tokens", "responses/input_tokens", _COMPACTS)


async def body_for(
    registry: Registry | None, session: Session, route: str, request: Request
) -> tuple[bytes, dict[str, str]]:
    """The body to send on, and the header for its encoding if it has one."""
    if request.method != "POST" or route not in _HOLD_A_HISTORY:
        encoding = request.headers.get("content-encoding")
        return await read_body(request), {"content-encoding": encoding} if encoding else {}
    raw = await read_within_limits(request)
    body = parse_object(raw) or {}
    try:
        prompt = APIS[route.partition("/")[0]].parse(body)
    except ModelError:
        return raw, {}  # Nothing runs on these routes, so the server may judge it.
    if registry is not None:
        await forks.carry_edits_over(registry, session, prompt)
    history = prompting.history_of(session, prompt)
    edited = prompting.edited(session, prompt, history, compacts=route == _COMPACTS)
    return json_bytes.dumps(body | without(edited, "stream")), {}
