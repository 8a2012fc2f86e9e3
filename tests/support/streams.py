"""Streams of the block APIs without a server: scripted, relayed, and read by official clients."""

import json
from contextlib import contextmanager
from types import SimpleNamespace

import anthropic
import httpx2
import openai

from revise_proxy.models.apis import APIS
from revise_proxy.wire.sse import SseParser
from tests.support.chat import ChatExchange
from tests.support.messages import MessagesExchange
from tests.support.responses import ResponsesExchange

AWKWARD = "é界🙂\u2028\u0085"
HI = [{"role": "user", "content": "Hi"}]
REQUESTS = {
    "messages": {"model": "m", "max_tokens": 100, "messages": HI},
    "responses": {"model": "m", "input": HI},
}
_EXCHANGES = {
    "chat/completions": ChatExchange,
    "messages": MessagesExchange,
    "responses": ResponsesExchange,
}


def script(api):
    return _EXCHANGES[api](SimpleNamespace(path_qs="", headers={}), {})


def everything(api, word):
    """A reply with each kind of block, and `word` in every one."""
    exchange = script(api).reasoning(f"{word} thought", f"{word}-seal").text(word).text(AWKWARD)
    if api == "messages":
        exchange.delta("citations_delta", citation={"type": "char_location", "cited_text": word})
        exchange.thinking("", f"{word}-seal-of-no-text")
        exchange.begin("redacted_thinking", data=word)
        exchange.begin("server_tool_use", id=f"srv_{word}", name="web_search", input={})
        exchange.delta("input_json_delta", partial_json=json.dumps({"query": word}))
        exchange.begin("web_search_tool_result", tool_use_id=f"srv_{word}", content=[], invented=1)
    else:
        search = {"id": f"ws_{word}", "type": "web_search_call", "status": "completed"}
        exchange.begin(search).about(search, "web_search_call.searching").done(search)
        exchange.custom_call("patch", f"{word}-call")
    exchange.call("comment", body=f"{word}-call{AWKWARD}").text(f"{word} after").finish()
    return exchange.written()


def events_in(stream):
    return SseParser().feed(stream)


def payloads_in(stream):
    return [json.loads(event.data) for event in events_in(stream)]


def _request(api):
    return REQUESTS.get(api, {"model": "m", "messages": HI})


def response_for(api, stream=True, **fields):
    return APIS[api].parse(_request(api) | {"stream": stream} | fields).response()


def feed_leg(response, events):
    response.begin_leg()
    return b"".join(map(response.feed, events))


def relayed(api, pieces, stream=True):
    response, parser = response_for(api, stream), SseParser()
    sent = feed_leg(response, [event for piece in pieces for event in parser.feed(piece)])
    response.reply()
    return sent + response.finish()


def reply_to(api, exchange):
    response = response_for(api)
    feed_leg(response, events_in(exchange.written()))
    return response.reply()


def assembled(api, stream):
    """What the official client's accumulating helper makes of a stream."""
    with _answering(stream) as http:
        options = {"api_key": "k", "base_url": "http://127.0.0.1", "http_client": http}
        if api == "messages":
            with anthropic.Anthropic(**options).messages.stream(**REQUESTS[api]) as events:
                list(events)
                whole = events.get_final_message()
        elif api == "chat/completions":
            with openai.OpenAI(**options).chat.completions.stream(**_request(api)) as events:
                whole = events.until_done().current_completion_snapshot
        else:
            with openai.OpenAI(**options).responses.stream(**REQUESTS[api]) as events:
                whole = list(events)[-1].response
    return whole.model_dump(exclude_none=True, warnings=False)


def calls_in(api, whole):
    """The id, name and arguments of each call that a client would run."""
    if api == "messages":
        return [(b["id"], b["name"], b["input"]) for b in whole["content"] if "input" in b]
    if api == "responses":
        calls = [(item["call_id"], item) for item in whole["output"] if "arguments" in item]
    else:
        message = whole["choices"][0]["message"]
        calls = [(call["id"], call["function"]) for call in message.get("tool_calls", ())]
    return [(id, call["name"], json.loads(call["arguments"] or "{}")) for id, call in calls]


@contextmanager
def _answering(stream):
    def answer(_):
        return httpx2.Response(200, content=stream, headers={"content-type": "text/event-stream"})

    with httpx2.Client(transport=httpx2.MockTransport(answer), trust_env=False) as http:
        yield http
