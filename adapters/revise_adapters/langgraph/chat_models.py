"""A LangChain chat model's calls, answered from the run's memory.

LangChain's own code runs on a shallow copy of the model, in which only the four methods that
reach the provider are replaced. So callbacks, caches and parsers work as ever, whoever answers.
"""

import inspect
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import aclosing, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import BaseMessage
from pydantic import BaseModel

from revise_adapters.langgraph import sglang
from revise_adapters.langgraph.generated_ids import Ids
from revise_adapters.langgraph.histories import log_of
from revise_proxy.workflow import recall
from revise_proxy.workflow.fingerprints import Fingerprint, Traits, fingerprint
from revise_proxy.workflow.memory import CallKind, Entry, Request
from revise_proxy.workflow.work import Caller, current_caller

_MADE_UP, _OF_A_RUN = "lc_", "lc_run-"  # how LangChain's own ids begin


@contextmanager
def remembering(model: BaseChatModel) -> Iterator[BaseChatModel]:
    """The model to make one call on. Outside a run it is the model itself."""
    if (caller := current_caller.get()) is None or "_astream" in vars(model):
        yield model
        return
    getattr(model, "_serialized", None)  # so that it is cached on the model, and not on the copy
    call, twin = _ModelCall(model, caller), model.model_copy()
    vars(twin).update(
        _generate=call.generate,
        _agenerate=call.agenerate,
        _stream=call.stream,
        _astream=call.astream,
        rate_limiter=None,  # only a real request waits for it
    )
    try:
        yield twin
    except Exception as error:  # LangChain may find fault with a reply, such as one cut short
        if call.entry is not None:
            call.entry.error = error
        raise


@dataclass
class _Asked:
    """Which model was asked, and what."""

    model: BaseChatModel
    traits: Traits
    messages: list[BaseMessage]

    @cached_property
    def prompt(self) -> Fingerprint:
        return fingerprint(Ids(as_sent=True).removed_from(self.messages))

    def equals(self, other: "_Asked") -> bool:
        same_model = self.model is other.model or self.traits.match(other.traits)
        return same_model and self.prompt == other.prompt


class _ModelCall:
    """One call of a model, by whichever of its methods LangChain chooses."""

    def __init__(self, model: BaseChatModel, caller: Caller) -> None:
        self.entry: Entry | None = None  # if the call is really made
        self._model, self._caller = model, caller
        self._reply_id: str | None = None

    def generate(self, messages: Any, run_manager: Any = None, **options: Any) -> Any:
        def body(entry: Entry) -> Any:
            method = self._prepared(entry, self._model._generate, run_manager, options)
            return self._noted(method(messages))

        return recall.answer_blocking(self._caller, self._request("sync", messages, options), body)

    async def agenerate(self, messages: Any, run_manager: Any = None, **options: Any) -> Any:
        async def body(entry: Entry) -> Any:
            method = await self._aprepared(entry, self._model._agenerate, run_manager, options)
            return self._noted(await method(messages))

        return await recall.answer(self._caller, self._request("async", messages, options), body)

    def stream(self, messages: Any, run_manager: Any = None, **options: Any) -> Iterator[Any]:
        def body(entry: Entry) -> Iterator[Any]:
            method = self._prepared(entry, self._model._stream, run_manager, options)
            return map(self._noted_chunk, method(messages))

        request = self._request("sync stream", messages, options)
        return recall.stream_blocking(self._caller, request, body)

    def astream(self, messages: Any, run_manager: Any = None, **options: Any) -> AsyncIterator[Any]:
        async def body(entry: Entry) -> AsyncIterator[Any]:
            method = await self._aprepared(entry, self._model._astream, run_manager, options)
            async with aclosing(method(messages)) as chunks:
                async for chunk in chunks:
                    yield self._noted_chunk(chunk)

        return recall.stream(self._caller, self._request("async stream", messages, options), body)

    def _request(self, way: str, messages: list[BaseMessage], options: dict[str, Any]) -> Request:
        model = self._model
        settings = _description_of(model), {name: _by_shape(v) for name, v in options.items()}
        # The whole history is compared only with a call that ends as this one does.
        ending = len(messages), Ids(as_sent=True).removed_from(messages[-1:])
        asked = _Asked(model, _traits_of(model), log_of(self._caller.memory).frozen(messages))
        key = way, type(model), fingerprint((settings, ending))
        return Request(
            CallKind.MODEL, key, asked, lambda other: asked.equals(other.request.details)
        )

    def _prepared(self, entry: Entry, method: Any, manager: Any, options: Any) -> Any:
        if (limiter := self._model.rate_limiter) is not None:
            limiter.acquire(blocking=True)
        sglang.detect(self._model)
        return self._bound(entry, method, manager, options)

    async def _aprepared(self, entry: Entry, method: Any, manager: Any, options: Any) -> Any:
        if (limiter := self._model.rate_limiter) is not None:
            await limiter.aacquire(blocking=True)
        await sglang.adetect(self._model)
        return self._bound(entry, method, manager, options)

    def _bound(self, entry: Entry, method: Any, manager: Any, options: Any) -> Callable[..., Any]:
        self.entry = entry
        options = sglang.abortable(self._model, entry, options)
        if entry.cancelled:  # while it waited for its turn
            raise RuntimeError("the call was cancelled before it was sent")
        if manager is not None and "run_manager" in _parameters(method):
            options = options | {"run_manager": manager}
        return partial(method, **options)

    def _noted(self, result: Any) -> Any:
        for generation in result.generations:
            if _lacks_an_id(generation.message):
                generation.message.id = _new_id()
        for generation in result.generations[:1]:  # each has the whole request's usage
            self._count(generation.message)
        return result

    def _noted_chunk(self, chunk: Any) -> Any:
        if _lacks_an_id(chunk.message):
            chunk.message.id = self._reply_id or _new_id()
        self._reply_id = chunk.message.id
        self._count(chunk.message)
        return chunk

    def _count(self, message: BaseMessage) -> None:
        assert self.entry is not None
        if usage := getattr(message, "usage_metadata", None):
            counts = {
                "prompt_tokens": usage["input_tokens"],
                "cached_tokens": usage.get("input_token_details", {}).get("cache_read"),
                "completion_tokens": usage["output_tokens"],
            }
            for name, count in counts.items():
                self.entry.usage[name] = self.entry.usage.get(name, 0) + (count or 0)


def _description_of(model: BaseChatModel) -> str:
    """LangChain caches it, and so misses a setting changed since, even by `model_copy`."""
    if model.is_lc_serializable():
        vars(model := model.model_copy()).pop("_serialized", None)
    return model._get_llm_string()


def _traits_of(model: BaseChatModel) -> Traits:
    """A model that cannot be serialised may have settings that its description leaves out."""
    if model.is_lc_serializable():
        return Traits(dict)
    declared = type(model).model_fields
    settings = {name: getattr(model, name) for name in declared if not declared[name].exclude}
    return Traits(lambda: settings)


def _by_shape(option: Any) -> Any:
    """A node may define its output's schema itself, and so anew in each pass."""
    if isinstance(option, type) and issubclass(option, BaseModel):
        return option.model_json_schema()
    return option


def _parameters(method: Any) -> tuple[str, ...]:
    """Read from its code, since `inspect.signature` evaluates annotations on Python 3.14."""
    code = getattr(inspect.unwrap(method), "__code__", None)
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount] if code else ()


def _lacks_an_id(message: BaseMessage) -> bool:
    """LangChain would then give it the id of its run, which is another in each pass."""
    own = message.id or _MADE_UP
    return own.startswith(_MADE_UP) and not own.startswith(_OF_A_RUN)


def _new_id() -> str:
    return f"{_OF_A_RUN}-{uuid4()}"
