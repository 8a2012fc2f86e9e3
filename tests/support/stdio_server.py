"""A scripted MCP server over stdio that speaks one generation only: `old` or `new`.

It uses no SDK, so it starts at once, and can misbehave in ways that an SDK would not.
Further arguments name quirks: `noisy`, `fragile`, `stubborn`, `paged`.
"""

import itertools
import json
import os
import queue
import signal
import subprocess
import sys
import threading
from pathlib import Path

NEW, QUIRKS = sys.argv[1] == "new", sys.argv[2:]
META = "io.modelcontextprotocol/"
CAPABILITIES = {
    "tools": {"listChanged": True},
    "resources": {"subscribe": True, "listChanged": True},
    "prompts": {},
    "completions": {},
    "logging": {},
    "experimental": {"invented": {}},
}
RICH_TOOL = {
    "name": "rich",
    "inputSchema": {"type": "object", "invented": 1},
    "outputSchema": {"type": "object", "required": ["n"], "additionalProperties": False,
                     "properties": {"n": {"type": "integer"}}},
    "annotations": {"readOnlyHint": True, "invented": 2},
    "_meta": {"example/tool": 3},
    "invented": {"nothing": None},
}  # fmt: skip
RICH_RESULT = {
    "content": [{"type": "text", "text": "é", "invented": 4}],
    "structuredContent": {"n": 1},
    "isError": False,
    "_meta": {"example/result": 5},
    "invented": [None],
}
QUESTIONS = {
    "roots/list": {},
    "sampling/createMessage": {"messages": [], "maxTokens": 5},
    "elicitation/create": {
        "message": "Name?",
        "requestedSchema": {"type": "object", "properties": {}},
    },
}
READS = [
    *("echo", "big", "count", "pid", "env", "wait", "progress"),
    *("log", "ask", "flip", "change", "touch", "endless", "cancelled"),
]

output, counter, question_ids = threading.Lock(), itertools.count(1), itertools.count(1)
answers, cancellations, listens, subscribed = {}, queue.Queue(), {}, set()
state = {"flipped": False}


def write(data, piece=None):
    with output:
        for start in range(0, len(data), piece or len(data)):
            sys.stdout.buffer.write(data[start : start + (piece or len(data))])
            sys.stdout.buffer.flush()


def send(piece=None, **message):
    write(json.dumps({"jsonrpc": "2.0", **message}).encode() + b"\n", piece)


def text(value):
    return {
        "content": [
            {"type": "text", "text": value if isinstance(value, str) else json.dumps(value)}
        ]
    }


def announce(method, flag, **params):
    if not NEW and (not params or params["uri"] in subscribed):
        send(method=method, params=params)
    for listen, wanted in list(listens.items()):
        if wanted.get(flag) and (not params or params["uri"] in wanted[flag]):
            send(method=method, params=params | {"_meta": {META + "subscriptionId": listen}})


def tools():
    read_only = {name: not (name == "flip" and state["flipped"]) for name in READS}
    listed = [
        {"name": name, "inputSchema": {"type": "object"}, "annotations": {"readOnlyHint": hint}}
        for name, hint in (read_only | {"die": False, "confirm": False}).items()
    ]
    return [*listed, RICH_TOOL, RICH_TOOL | {"name": "rich_write", "annotations": {}}]


def ask(method, params):
    if not NEW:
        answers[key := f"q{next(question_ids)}"] = queue.Queue()
        send(id=key, method=method, params=QUESTIONS[method])
        answer = answers[key].get()
        return text(answer.get("result", answer.get("error")))
    if params.get("requestState") == "asked":
        return text(params["inputResponses"]["q"])
    asked = {"q": {"method": method, "params": QUESTIONS[method]}}
    return {"resultType": "input_required", "inputRequests": asked, "requestState": "asked"}


def call(request_id, params):
    name, arguments, meta = params["name"], params.get("arguments", {}), params.get("_meta", {})
    if name in ("progress", "wait") and "progressToken" in meta:
        for step in (1, 2):
            progress = {"progressToken": meta["progressToken"], "progress": step, "invented": 6}
            send(method="notifications/progress", params=progress)
    if name == "log" and (not NEW or META + "logLevel" in meta):
        for level in ("debug", "error"):
            send(method="notifications/message", params={"level": level, "data": level})
    if name == "change":
        state["flipped"] = True
        announce("notifications/tools/list_changed", "toolsListChanged")
    if name == "touch":
        for uri in arguments["uris"]:
            announce("notifications/resources/updated", "resourceSubscriptions", uri=uri)
    if name == "wait":
        state["waiting"] = request_id
        threading.Event().wait()
    if name == "die":
        with Path("died").open("a") as record:
            record.write("once\n")
        print("out of cheese", file=sys.stderr, flush=True)
        os._exit(3)
    while name == "endless":
        write(b"x" * 65536)
    return {
        "echo": lambda: text(params),
        "big": lambda: text(arguments.get("text", "x") * arguments["size"]),
        "count": lambda: text(next(counter)),
        "pid": lambda: text([os.getpid(), *state.get("children", [])]),
        "env": lambda: text(dict(os.environ)),
        "cancelled": lambda: text(cancellations.get() == state["waiting"]),
        "ask": lambda: ask(arguments["method"], params),
        "confirm": lambda: ask("elicitation/create", params),
        "rich": lambda: RICH_RESULT,
        "rich_write": lambda: RICH_RESULT,
    }.get(name, lambda: text("ok"))()


def answer(request_id, method, params):
    greeting = {"capabilities": CAPABILITIES, "instructions": "Be kind."}
    info = {"name": "scripted", "version": "1"}
    match method:
        case "initialize" if not NEW:
            return greeting | {"protocolVersion": params["protocolVersion"], "serverInfo": info}
        case "server/discover" if NEW:
            return greeting | {
                "supportedVersions": ["2026-07-28"],
                "_meta": {META + "serverInfo": info},
            }
        case "server/discover" if "fragile" in QUIRKS:
            os._exit(1)
        case "tools/list" if "paged" in QUIRKS:
            first = "cursor" not in params
            return {"tools": tools()[:2], "nextCursor": "2"} if first else {"tools": tools()[2:]}
        case "tools/list":
            return {"tools": tools()}
        case "tools/call":
            return call(request_id, params)
        case "resources/list":
            return {"resources": [{"uri": f"{sys.argv[1]}://note", "name": "note", "invented": 7}]}
        case "resources/templates/list":
            return {
                "resourceTemplates": [{"uriTemplate": sys.argv[1] + "://pages/{n}", "name": "page"}]
            }
        case "resources/read" if "missing" not in params["uri"]:
            return {"contents": [{"uri": params["uri"], "text": sys.argv[1]}]}
        case "resources/read":
            raise LookupError(-32602 if NEW else -32002)
        case "prompts/list":
            return {"prompts": [{"name": "greet"}]}
        case "prompts/get":
            said = {"type": "text", "text": f"{params['name']} from {sys.argv[1]}"}
            return {"messages": [{"role": "user", "content": said}]}
        case "completion/complete":
            return {"completion": {"values": [sys.argv[1], params["ref"].get("name", "")]}}
        case "logging/setLevel" if not NEW:
            return {}
        case "resources/subscribe" | "resources/unsubscribe" if not NEW:
            (subscribed.discard if "unsub" in method else subscribed.add)(params["uri"])
            return {}
        case "subscriptions/listen" if NEW:
            listens[request_id] = params["notifications"]
            acknowledged = params | {"_meta": {META + "subscriptionId": request_id}}
            send(method="notifications/subscriptions/acknowledged", params=acknowledged)
            threading.Event().wait()
    raise LookupError(-32601)


def handle(message):
    params = message.get("params", {})
    try:
        enveloped = META + "protocolVersion" in params.get("_meta", {})
        if enveloped != NEW and message["method"] != "server/discover":
            raise LookupError(-32022 if NEW else -32600)
        result = answer(message["id"], message["method"], params)
    except LookupError as refusal:
        send(
            id=message["id"],
            error={"code": refusal.args[0], "message": "No", "data": {"invented": 8}},
        )
        return
    envelope = {"resultType": "complete", "ttlMs": 60000, "cacheScope": "public"} if NEW else {}
    send(params.get("arguments", {}).get("piece"), id=message["id"], result=envelope | result)


if "noisy" in QUIRKS:
    write(b"starting\n\n42\n\xff\n")
    sys.stderr.write("log " * 2**18)
if "stubborn" in QUIRKS:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # its child inherits this, and its output too
    state["children"] = [subprocess.Popen(["sleep", "600"]).pid]

for line in sys.stdin:
    message = json.loads(line)
    if "method" not in message:
        answers[message["id"]].put(message)
    elif "id" in message:
        threading.Thread(target=handle, args=(message,), daemon=True).start()
    elif message["method"] == "notifications/cancelled":
        cancelled = message["params"]["requestId"]
        if listens.pop(cancelled, None) is None:
            cancellations.put(cancelled)
if "stubborn" in QUIRKS:
    threading.Event().wait()
os._exit(0)
