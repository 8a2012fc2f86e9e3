"""Put a review's question to a model. A session and `check --review` both ask in this way."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

import anyio

from revise_proxy.conversation.questions import NoVerdict, Question, Verdict, read_verdict
from revise_proxy.core.values import JsonObject
from revise_proxy.models.codec import Ending, Message, ModelError, Reply, Role
from revise_proxy.models.generation import ModelRequest

PURPOSE_HEADER = "x-revise-purpose"
IDS_HEADER = "x-revise-ids"

_PAUSES_SECONDS = (0.25, 1.0, 4.0)  # before each further try, unless the server names a longer one
_REFUSES_THE_SCHEMA = (400, 422)

Send = Callable[[ModelRequest], Awaitable[Reply]]


async def ask(
    send: Send,
    last: ModelRequest,
    question: Question,
    *,
    shown: Message | None = None,
    inline: bool = False,
    constrain: bool = False,
) -> Verdict:
    """Raises `NoVerdict` or `ModelError`. The caller sets the time limit.

    The question extends `last`, the agent's last request, so that the prompt cache hits.
    `shown` is what the model has written since. With `constrain` the server is given a schema,
    which a vendor would count as a change to the prompt.
    """
    added = [*filter(None, [shown]), Message(Role.USER, question.text, inline=inline)]
    plain = replace(
        last,
        body=last.api.question(last.body, added),
        headers={**last.headers, PURPOSE_HEADER: "review", IDS_HEADER: ",".join(question.ids)},
    )
    requests = [plain]
    if constrain:
        body = last.api.with_schema(plain.body, _schema(question.ids))
        requests.insert(0, replace(plain, body=body))
    reply = await _send_with_retries(send, requests)
    if reply.ending is not Ending.ANSWERED:
        raise NoVerdict("the model's answer was not a verdict: it was cut short, or was a call")
    return read_verdict(reply.text, question.ids)


async def _send_with_retries(send: Send, requests: list[ModelRequest]) -> Reply:
    """Send the first request that the server takes, and try again while it is busy or failing."""
    pauses = list(_PAUSES_SECONDS)
    while True:
        try:
            return await send(requests[0])
        except ModelError as error:
            if error.status in _REFUSES_THE_SCHEMA and len(requests) > 1:
                requests = requests[1:]
            elif (error.status == 429 or error.status >= 500) and pauses:
                again_at = anyio.current_time() + max(pauses.pop(0), _retry_after(error))
                if again_at >= anyio.current_effective_deadline():
                    raise
                await anyio.sleep_until(again_at)
            else:
                raise


def _retry_after(error: ModelError) -> int:
    given = (value for name, value in error.headers.items() if name.lower() == "retry-after")
    seconds = next(given, "")
    return int(seconds) if seconds.isdecimal() else 0


def _schema(ids: tuple[str, ...]) -> JsonObject:
    """The schema bars unknown ids. It allows repeats, so that a confused model is found out."""
    listed = {"type": "array", "items": {"enum": list(ids)}, "maxItems": len(ids)}
    return {
        "type": "object",
        "properties": {"keep": listed, "drop": listed},
        "required": ["keep", "drop"],
        "additionalProperties": False,
    }
