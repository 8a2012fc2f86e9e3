"""What the server's routes do with a session, without HTTP. Each gives the caller's answer."""

import json

from revise_proxy.conversation.classify import Hints
from revise_proxy.conversation.notices import result_text
from revise_proxy.conversation.profile import Profile
from revise_proxy.conversation.transcript import MAIN
from revise_proxy.core.revisions import Op
from revise_proxy.handlers import hooks, user
from revise_proxy.handlers.mcp import calls, own_tools
from revise_proxy.handlers.model.relay import Relay
from revise_proxy.models.chat import CHAT
from revise_proxy.models.generation import ModelRequest
from revise_proxy.receipts import views
from revise_proxy.session import committing, judging, presence, revising
from revise_proxy.tools.protocol import EFFECT_META
from tests.simulation.ports import SERVER

_OFFERED = [{"type": "function", "function": {"name": "comment"}}]


class _HookedProfile(Profile):
    name = "simulated"


HOOKED = _HookedProfile()


class _Client:
    def __init__(self):
        self.text = ""
        self.calls = []

    def adopt(self, headers):
        pass

    async def send(self, data):
        for line in data.split(b"\n\n"):
            if line.startswith(b"data: {"):
                delta = json.loads(line[6:])["choices"][0]["delta"]
                self.text += delta.get("content") or ""
                self.calls += delta.get("tool_calls", ())


async def model_request(messages, hooked, session, exchange):
    thread = exchange["thread"]
    if hooked:
        await presence.identify(session, HOOKED)
    body = {"model": "m", "messages": messages, "tools": _OFFERED, "stream": True}
    prompt, client = CHAT.parse(body), _Client()
    request = ModelRequest(CHAT, body, {"asked-as": str(exchange.began)})
    hints = Hints(thread if hooked or thread != MAIN else None)
    await Relay(session, request, prompt, hints, prompt.response(), client).run()
    return {"role": "assistant", "content": client.text, "tool_calls": client.calls}


async def tool_call(ids, session, exchange):
    name, arguments = exchange["tool"], exchange["arguments"]
    if name in own_tools.NAMES:
        result = await calls.call_own_tool(session, name, arguments, ids)
    else:
        params = {"name": name, "arguments": arguments, "_meta": {"exchange": exchange.began}}
        match = session.toolbox.policy(SERVER).decide(name, arguments)
        call = calls.ToolRequest(
            session.toolbox.upstream(SERVER), {}, name, params, None, match, ids
        )
        result = await calls.call_tool(session, call)
    return {"text": result_text(result), **result.get("_meta", {}).get(EFFECT_META, {})}


async def hook(event, session, exchange):
    await presence.identify(session, HOOKED)
    return (await hooks.handle(session, event)).refusal


async def look(session, exchange):
    whole = views.whole(session)
    del whole["attempts"]  # the checker must not lean on the proxy's own account of who knew what
    return whole


async def say(session, exchange):
    about = [f"{SERVER}:issues/{exchange['about']}"] if exchange["about"] else []
    draft = user.in_words(session, Op(exchange["op"]), exchange["mark"], about)
    return views.receipt(session, await revising.revise(session, draft))


async def chat(session, exchange):
    draft = user.as_message(session, exchange["text"])
    return views.receipt(session, await revising.revise(session, draft))


async def set_rule(session, exchange):
    rule = exchange["tool"]
    forbid, lift = (rule, None) if exchange.what == "forbid" else (None, rule)
    draft = user.as_rule(session, forbid, lift)
    return views.receipt(session, await revising.revise(session, draft))


async def verdict(session, exchange):
    lists = (tuple(exchange[name]) for name in ("keep", "drop", "restore"))
    effects = await judging.for_user(session, *lists, exchange["base_version"])
    return {"effects": [views.effect(session, effect) for effect in effects]}


async def commit(session, exchange):
    effects = (await committing.for_user(session)).effects
    return {"effects": [views.effect(session, effect) for effect in effects]}
