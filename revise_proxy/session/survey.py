"""Hold a config against its real servers, for `revise-proxy check`."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

import anyio

from revise_proxy.config.load import Settings
from revise_proxy.core.values import JsonObject
from revise_proxy.models.pool import open_pool
from revise_proxy.policy.fields import suggest
from revise_proxy.policy.matching import Match, RuleTable
from revise_proxy.policy.rules import Rule
from revise_proxy.policy.templates import placeholders
from revise_proxy.tools.catalog import is_read_only
from revise_proxy.tools.errors import UpstreamError
from revise_proxy.tools.protocol import Dialect
from revise_proxy.tools.upstream import Upstream


async def survey(settings: Settings) -> JsonObject:
    servers: list[JsonObject] = [{"name": name} for name in settings.servers]
    async with open_pool(settings.config.model) as pool, anyio.create_task_group() as tasks:
        tasks.start_soon(pool.check_health)
        for report in servers:
            tasks.start_soon(_survey_server, settings, report)
    replicas = [{"url": str(replica), "problem": replica.problem} for replica in pool.replicas]
    return {"servers": servers, "replicas": replicas}


async def _survey_server(settings: Settings, report: JsonObject) -> None:
    name = report["name"]
    config = settings.servers[name]
    report |= {"problem": None, "tools": [], "warnings": []}
    async with anyio.create_task_group() as tasks:
        upstream = Upstream(name, config, settings.home.folder, Dialect(), tasks)
        try:
            tools = await upstream.tools()
        except UpstreamError as error:
            report["problem"] = str(error)
        tasks.cancel_scope.cancel()
    if report["problem"] is None:
        policy = settings.policy(name)
        report["tools"] = [
            {
                "name": tool,
                "rules": [_shown(m) for m in policy.candidates(tool, is_read_only(listed))],
            }
            for tool, listed in tools.items()
        ]
        report["warnings"] = list(dict.fromkeys(misfits(config.tools, tools)))


def misfits(rules: RuleTable, tools: dict[str, JsonObject]) -> Iterator[str]:
    """Where rules speak of tools or arguments that the server does not have."""
    for pattern, listed in rules.items():
        matched = [tool for tool in tools if tool == pattern or fnmatchcase(tool, pattern)]
        if not matched:
            yield f"the rule `{pattern}` matches no tool; {suggest(pattern, tools)}"
            continue
        schemas = (tools[tool].get("inputSchema") or {} for tool in matched)
        arguments = [name for schema in schemas for name in schema.get("properties") or ()]
        for rule in listed:
            if rule.undo is not None and rule.undo.tool not in tools:
                undo = rule.undo.tool
                yield f"`{pattern}` is undone by `{undo}`, which is no tool; {suggest(undo, tools)}"
            for name in _arguments_named(rule):
                if arguments and name not in arguments:
                    yield f"`{pattern}` has no argument `{name}`; {suggest(name, arguments)}"


def _arguments_named(rule: Rule) -> list[str]:
    named = [*rule.when, *placeholders([*(rule.reads or ()), *(rule.writes or ())])]
    if rule.undo is not None:
        named += [n for n in placeholders(rule.undo.args) if n.partition(".")[0] != "result"]
    return [name.partition(".")[0] for name in named]


def _shown(match: Match) -> JsonObject:
    return match.rule.model_dump(mode="json", exclude_defaults=True) | {"source": match.source}
