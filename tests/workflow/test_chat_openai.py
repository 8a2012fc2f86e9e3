"""A plain `ChatOpenAI` in a graph, against a scripted server that is or is not SGLang."""

import pytest
from aiohttp import web
from langchain_openai import ChatOpenAI

from revise_adapters.langgraph import revisable, sglang
from revise_proxy.workflow import memory
from tests.support import model as scripted
from tests.support.graphs import CITY, TRIP, chain
from tests.support.web import serving, soon


@pytest.mark.parametrize(
    ("owner", "in_a_thread"), [("sglang", False), ("sglang", True), ("another", False)]
)
async def test_a_stale_request_is_aborted_on_sglang_and_closed_elsewhere(
    owner, in_a_thread, monkeypatch
):
    async def handle(request):
        if request.path == "/v1/models":
            return web.json_response({"data": [{"id": "m", "owned_by": owner}]})
        return await server.handle(request)

    async def awaiting(state):
        return {"out": (await model.ainvoke(state["plan"]["city"])).text}

    def blocking(state):
        return {"out": model.invoke(state["plan"]["city"]).text}

    monkeypatch.setattr(memory, "GRACE_SECONDS", 0)
    monkeypatch.setattr(sglang, "_is_sglang", {})  # another test's server may have had this port
    server, graph = (
        scripted.Model(),
        chain(("ask", blocking if in_a_thread else awaiting)).compile(),
    )
    async with serving(handle) as url:
        options = {"streaming": True, "stream_usage": True, "extra_body": {"top_k": 3}}
        model = ChatOpenAI(base_url=f"{url}/v1", api_key="secret", model="m", **options)
        async with revisable(graph).start(TRIP) as run:
            stale = await server.request()
            await run.revise(CITY)
            await soon(stale.aborted.wait() if owner == "sglang" else stale.closed.wait())
            fresh = await server.request()
            fresh.text("Warm").finish()
            assert (await run.result())["out"] == "Warm"
    assert set(server.aborts) == ({(stale.rid, "Bearer secret")} if owner == "sglang" else set())
    assert (fresh.body["top_k"], "rid" in fresh.body) == (3, owner == "sglang")
    assert run.report()["tokens"]["prompt"] == 30
