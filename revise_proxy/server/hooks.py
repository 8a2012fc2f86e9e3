"""`/hooks/{agent}`: the agent's own payload in, and the answer in its own format out."""

from starlette.requests import Request
from starlette.responses import Response

from revise_proxy.conversation.hooks import HookAnswer, MessageTyped
from revise_proxy.core.errors import Cause
from revise_proxy.handlers import hooks
from revise_proxy.hosting.switchboard import Caller, Switchboard
from revise_proxy.server.http.bodies import read_json
from revise_proxy.server.http.responses import HttpError, json_response


async def serve(switchboard: Switchboard, caller: Caller, agent: str, request: Request) -> Response:
    if (profile := switchboard.profiles.get(agent)) is None:
        known = ", ".join(switchboard.profiles)
        raise HttpError(404, f"no profile is named {agent!r}; use one of: {known}", Cause.NOT_FOUND)
    payload = await read_json(request)
    try:
        hook = profile.read_hook(payload)
    except (KeyError, TypeError, AttributeError) as error:
        raise HttpError(400, f"this is not the payload of a hook of {agent}: {error!r}") from None
    answer = HookAnswer()
    if hook is not None:
        speaks = isinstance(hook.event, MessageTyped)
        if speaks:
            await switchboard.locate(caller, hook)
        session = await switchboard.for_conversation(caller, profile, hook.session, speaks)
        answer = await hooks.handle(session, hook)
        if speaks and caller.launch and caller.launch.head_start:
            await caller.launch.head_start.wait()
    return json_response(profile.answer_hook(payload, answer))
