"""Put the cases to the configured model, and record whether it is fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import aiohttp
import anyio

from revise_proxy.config.errors import ConfigError
from revise_proxy.config.load import Settings
from revise_proxy.conversation.notices import shorten
from revise_proxy.conversation.questions import NoVerdict, Verdict
from revise_proxy.models.codec import ModelError, Reply, objects_in, parse_object, string_in
from revise_proxy.models.fitness import ANY_MODEL, UnfitModels
from revise_proxy.models.generation import ModelRequest
from revise_proxy.models.pool import Pool, open_pool
from revise_proxy.models.replicas import Affinity
from revise_proxy.session import asking
from revise_proxy.setup.review_check import prompts
from revise_proxy.setup.review_check.cases import Case
from revise_proxy.setup.review_check.scoring import Score

_NO_MODEL = """\
no model is configured: set `model.replicas` in revise.yaml.
If `revise-proxy run` uses your agent's own vendor, put that vendor in a file such as vendor.yaml:

  model:
    kind: generic
    replicas: https://api.openai.com/v1  # the base URL that the agent uses
    api_key: ${OPENAI_API_KEY}

Then run `revise-proxy check --review --config vendor.yaml --model NAME`, with the name that the
agent sends. The result also holds under `run`, unless a config sets `state_dir`."""
_REFUSES_THE_KEY = (401, 403)


class CheckFailed(Exception):
    """The check could not be finished, which says nothing about the model's judgement."""


@dataclass(frozen=True, slots=True)
class Result:
    model: str
    servers: list[str]
    score: Score


async def try_model(
    settings: Settings, model: str | None, cases: Sequence[Case], on_answer: Callable[[], object]
) -> Result:
    """Raises `CheckFailed` if the server fails, and then leaves every mark as it was."""
    if not settings.config.model.replicas:
        raise ConfigError(_NO_MODEL)
    seconds, score = settings.config.review_timeout, Score()
    async with open_pool(settings.config.model) as pool:
        affinity = Affinity()
        try:
            with anyio.fail_after(seconds):
                listed = await _list_models(pool, affinity, required=model is None)
            model = model or listed[0]
            await pool.detect()
            for case in cases:  # one at a time, or a wait in the server's queue would time out
                with anyio.fail_after(seconds):
                    score.add(case, await _ask(pool, affinity, model, case))
                on_answer()
        except TimeoutError:
            raise _failure(
                f"the model server gave no full answer within {seconds:g} s",
                "If it is only slow, raise `review_timeout`, which also limits real reviews",
            ) from None
        except ModelError as error:
            raise _failure(shorten(str(error), 400), _fix_for(error)) from None
    result = Result(model, [str(replica) for replica in pool.replicas], score)
    _record(settings, result, ANY_MODEL if len(listed) == 1 else model)
    return result


async def _list_models(pool: Pool, affinity: Affinity, required: bool) -> list[str]:
    try:
        async with pool.forward("GET", "models", {}, b"", affinity) as response:
            status, body = response.status, await response.read()
    except aiohttp.ClientError as error:
        raise ModelError(502, f"the model server's list of models broke off: {error}") from None
    entries = objects_in(parse_object(body) or {}, "data") if status == 200 else []
    names = [name for entry in entries if (name := string_in(entry, "id"))]
    if names or not required:  # some servers answer requests, but have no list
        return names
    if status in _REFUSES_THE_KEY or status >= 500:
        raise ModelError(status, f"the model server answered {status} when asked for its models")
    raise _failure(
        f"the model server listed no models (it answered {status})",
        "Name one with `--model`, or check the URL in `model.replicas`",
    )


async def _ask(pool: Pool, affinity: Affinity, model: str, case: Case) -> Verdict | NoVerdict:
    inline = pool.config.corrections == "inline"
    try:
        return await asking.ask(
            partial(_send, pool, affinity),
            prompts.last_request(case.turn, model),
            prompts.question(case),
            shown=prompts.shown(case.turn, inline),
            inline=inline,
            constrain=pool.is_sglang,
        )
    except NoVerdict as confusion:
        return confusion


async def _send(pool: Pool, affinity: Affinity, request: ModelRequest) -> Reply:
    response = request.api.parse(request.body).response()
    response.begin_leg()
    async with pool.generate(request, affinity) as generation:
        while not response.complete and (events := await generation.read()):
            for event in events:
                response.feed(event)
        generation.ended = True
    return response.reply()


def _record(settings: Settings, result: Result, model: str) -> None:
    file, unfit = settings.home.unfit_models, bool(result.score.why_unfit)
    try:
        for server in result.servers:
            UnfitModels(file).set(server, model, unfit)
    except OSError as error:
        raise CheckFailed(
            f"{result.model} is {'unfit' if unfit else 'fit'} to review, but that could not be "
            f"recorded in {file}: {error.strerror}. Make its folder writable, and check again."
        ) from None


def _fix_for(error: ModelError) -> str:
    if error.status in _REFUSES_THE_KEY:
        return "Set `model.api_key` to a key that the server accepts"
    if error.status == 429:
        return "Check the key's quota, or try again when the server is less busy"
    if error.status >= 500:
        return "Check that the server in `model.replicas` is up"
    return "Check `--model`, `model.kind` and `model.corrections` against what the server takes"


def _failure(cause: str, fix: str) -> CheckFailed:
    return CheckFailed(f"{cause}\n{fix}. The check did not finish, so nothing was recorded.")
