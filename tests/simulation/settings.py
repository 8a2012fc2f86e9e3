"""The proxy's config for a scenario."""

from functools import cache
from pathlib import Path

from revise_proxy.config.load import Settings
from revise_proxy.config.paths import Home
from revise_proxy.config.schema import Config
from tests.simulation.ports import SERVER
from tests.simulation.tools import TOOLS, UNDO_PREFIX

_NOWHERE = Path("/simulated")  # nothing is there, and nothing is written


@cache
def settings_for(review, messages, commit, commit_after_idle):
    def rules(builtin):
        return {name: _rule(name, tool) for name, tool in TOOLS.items() if tool.builtin == builtin}

    config = Config.model_validate(
        {
            "workspace": "none",
            "review": review,
            "review_timeout": 2,
            "messages": messages,
            "commit": commit,
            "servers": {SERVER: {"command": "never-started", "tools": rules(builtin=False)}},
            "agent_tools": rules(builtin=True),
        }
        | ({"commit_after_idle": commit_after_idle} if commit_after_idle else {})
    )
    return Settings(config, Home(_NOWHERE / "revise.yaml", _NOWHERE, _NOWHERE / "state"))


def _rule(name, tool):
    rule = {"effect": tool.effect, "approve": tool.approve}
    for use, parts in (("reads", tool.reads), ("writes", tool.writes)):
        rule[use] = [f"{SERVER}:issues/{{id}}/{part}" for part in parts]
    if tool.effect == "undoable":
        rule["undo"] = {"tool": UNDO_PREFIX + name, "args": {"id": "{id}", "serial": "{serial}"}}
    return rule
