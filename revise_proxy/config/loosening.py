"""Whether an edit to the config may let an agent do more than before."""

from revise_proxy.config.schema import Config
from revise_proxy.policy.matching import RuleTable
from revise_proxy.policy.rules import Rule


def may_loosen(old: Config, new: Config) -> bool:
    """False only if the edit adds bans and nothing else.

    Almost any key can loosen something: a new server runs a program, and a new model gets the
    prompts. So every other change counts.
    """
    servers = {
        name: server.model_copy(update={"tools": old.servers[name].tools})
        if name in old.servers and _only_adds_bans(old.servers[name].tools, server.tools)
        else server
        for name, server in new.servers.items()
    }
    without_new_bans: dict[str, object] = {"servers": servers}
    if set(old.forbid) <= set(new.forbid):
        without_new_bans["forbid"] = old.forbid
    added = (rule for text, rule in new.commands.items() if text not in old.commands)
    keeps_the_old = all(new.commands.get(text) == rule for text, rule in old.commands.items())
    if keeps_the_old and not any(rule.interrupt for rule in added):
        without_new_bans["commands"] = old.commands
    if not _only_adds_bans(old.agent_tools, new.agent_tools):
        return True
    without_new_bans["agent_tools"] = old.agent_tools
    # Equal tables may differ in the order of their globs, which decides the rule that applies.
    reordered = any(
        list(server.tools) != list(old.servers[name].tools)
        for name, server in servers.items()
        if name in old.servers
    )
    return reordered or vars(new) | without_new_bans != vars(old)


def _only_adds_bans(old: RuleTable, new: RuleTable) -> bool:
    if [name for name in new if name in old] != list(old):
        return False
    return all(_is_as_strict(old.get(name, ()), rules) for name, rules in new.items())


def _is_as_strict(old: tuple[Rule, ...], new: tuple[Rule, ...]) -> bool:
    denies_all = new[0].effect == "deny" and not new[0].when
    return denies_all or tuple(r for r in new if r.effect != "deny" or r in old) == old
