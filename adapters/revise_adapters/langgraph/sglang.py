"""Aborting a `ChatOpenAI` request on SGLang.

SGLang aborts a request by an id that the request itself has named, and other servers refuse that
field. So each server is asked once what it is, through the model's own client and credentials.
"""

import asyncio
import logging
import threading
from typing import Any
from uuid import uuid4

from revise_proxy.workflow.memory import Entry

logger = logging.getLogger(__name__)

_VENDORS = ("openai.com", "azure.com")
_TIMEOUT_SECONDS = 2
# SGLang loses an abort that overtakes its request, and never says so. Hence the repeats.
_ABORT_ROUNDS = 4
_ABORT_ROUND_SECONDS = 0.25

_is_sglang: dict[str, bool] = {}  # by base URL
_detecting = threading.Lock()


def detect(model: Any) -> None:
    if not _is_unknown(model):
        return
    with _detecting:
        if _is_unknown(model) and (found := _says_it_is_sglang(_quick(model))) is not None:
            _is_sglang[_url(model)] = found


async def adetect(model: Any) -> None:
    if _is_unknown(model):
        await asyncio.to_thread(detect, model)


def abortable(model: Any, entry: Entry, options: dict[str, Any]) -> dict[str, Any]:
    """The request's options. On SGLang they name it, and cancelling `entry` aborts it."""
    if not _is_sglang.get(_url(model)):
        return options
    extra = options.get("extra_body") or getattr(model, "extra_body", None) or {}
    if "rid" in extra:
        return options
    request_id, ended = uuid4().hex, threading.Event()

    def abort() -> None:
        aborting = asyncio.to_thread(_abort, _quick(model), request_id, ended)
        entry.memory.attend(asyncio.ensure_future(aborting))

    entry.on_end.append(ended.set)
    entry.on_cancel.insert(0, abort)
    # Chat completions take the first name, and Responses the second.
    return options | {"extra_body": {**extra, "rid": request_id, "request_id": request_id}}


def _url(model: Any) -> str:
    return str(getattr(vars(model).get("root_client"), "base_url", ""))


def _is_unknown(model: Any) -> bool:
    url = _url(model)
    return bool(url) and url not in _is_sglang and not any(name in url for name in _VENDORS)


def _quick(model: Any) -> Any:
    return model.root_client.with_options(timeout=_TIMEOUT_SECONDS, max_retries=0)


def _says_it_is_sglang(client: Any) -> bool | None:
    """None if it is not up yet."""
    try:
        return any(each.owned_by == "sglang" for each in client.models.list().data)
    except Exception as error:  # the request itself will say what is wrong, if anything is
        return None if type(error).__name__ == "APIConnectionError" else False


def _abort(client: Any, request_id: str, ended: threading.Event) -> None:
    root = str(client.base_url).rstrip("/").removesuffix("/v1")
    for _ in range(_ABORT_ROUNDS):
        try:
            client.post(f"{root}/abort_request", body={"rid": request_id}, cast_to=str)
        except Exception as error:
            logger.warning("SGLang did not abort a stale request, which may run on: %s", error)
            return
        if ended.wait(_ABORT_ROUND_SECONDS):
            return
