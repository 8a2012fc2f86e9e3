"""Hold a config against its real servers, for `revise-proxy check`."""

import anyio

from revise_proxy.config.load import Settings
from revise_proxy.config.logins import Logins
from revise_proxy.config.server import ServerConfig
from revise_proxy.core.values import JsonObject
from revise_proxy.models.fitness import ANY_MODEL, UnfitModels
from revise_proxy.models.pool import open_pool
from revise_proxy.policy.matching import Match
from revise_proxy.policy.rule_lint import warnings_for
from revise_proxy.tools.catalog import is_read_only
from revise_proxy.tools.errors import UpstreamError
from revise_proxy.tools.health import needs_login, standing_problem
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.surroundings import Surroundings
from revise_proxy.tools.upstream import Upstream


async def survey(settings: Settings) -> JsonObject:
    servers: list[JsonObject] = [{"name": name} for name in settings.servers]
    async with open_pool(settings.config.model) as pool, anyio.create_task_group() as tasks:
        tasks.start_soon(pool.check_health)
        for report in servers:
            tasks.start_soon(_survey_server, settings, report)
    replicas = [{"url": str(replica), "problem": replica.problem} for replica in pool.replicas]
    unfit = _unfit(settings, [str(replica) for replica in pool.replicas])
    return {"servers": servers, "replicas": replicas, "unfit": unfit}


def _unfit(settings: Settings, urls: list[str]) -> list[JsonObject]:
    """With no replicas, an agent under `run` may use any server, so every mark matters."""
    return [
        {"url": url, "model": None if model == ANY_MODEL else model}
        for url, model in UnfitModels(settings.home.unfit_models).marks()
        if url in urls or not urls
    ]


async def _survey_server(settings: Settings, report: JsonObject) -> None:
    name = report["name"]
    config = settings.servers[name]
    report |= {"problem": None, "tools": [], "warnings": []}
    try:
        tools = await tools_of(name, config, Surroundings(settings.home.folder, Logins()))
    except UpstreamError as error:
        report["problem"] = str(error)
    report["needs_login"] = needs_login(name, config, Logins())
    if report["problem"] is None:
        policy = settings.policy(name)
        report["tools"] = [
            {
                "name": tool,
                "rules": [_shown(m) for m in policy.candidates(tool, is_read_only(listed))],
            }
            for tool, listed in tools.items()
        ]
        report["warnings"] = list(dict.fromkeys(warnings_for(config.tools, tools, name)))
        report["warnings"] += [
            f"`enabled_tools` names `{tool}`, which the server does not have"
            for tool in config.enabled_tools or ()
            if tool not in tools
        ]
        if report["needs_login"]:
            report["warnings"].append(standing_problem(name, config, Logins()))


async def tools_of(
    name: str, config: ServerConfig, surroundings: Surroundings
) -> dict[str, JsonObject]:
    """Start a server just to list its tools. Raises `UpstreamError`."""
    async with anyio.create_task_group() as tasks:
        try:
            return await Upstream(name, config, surroundings, Dialect(), tasks).tools()
        except UpstreamError as error:
            failure = error  # Raised outside, or the task group would wrap it.
        finally:
            tasks.cancel_scope.cancel()
    raise failure


def _shown(match: Match) -> JsonObject:
    return match.rule.model_dump(mode="json", exclude_defaults=True) | {"source": match.source}
