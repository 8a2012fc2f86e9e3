"""Edits to the config while a session runs."""

import pytest

from tests.support.mcp import proxied, scripted
from tests.support.rig import comment


class TestAnEditToTheConfig:
    async def test_is_noticed_announced_and_leaves_the_server_running(self, start):
        rig = await start(servers={"s": scripted()})
        async with proxied(rig.file) as client:
            await client.call("count")
            rig.config["servers"]["s"]["tools"] = {"echo": "deny"}
            rig.save()
            await client.notification("notifications/tools/list_changed")
            assert (await client.call("echo")).refused == "denied"
            assert (await client.call("count")).text == "2"

    async def test_can_add_change_and_remove_servers(self, start):
        rig = await start(servers={"s": scripted()})
        await rig.agent.call("count")
        await rig.agent.call("die")
        rig.config["servers"] = {"s": scripted(env={"NEW": "1"})}
        await rig.reload()
        assert (await rig.agent.call("count")).own == "1"
        rig.config["servers"] = {"tracker": {"url": rig.tracker.url}}
        await rig.reload()
        assert (await rig.agent.call("unruled")).effect["id"] == "e2"
        assert "no longer has a server `s`" in (await rig.commit())["failure"]

    @pytest.mark.parametrize("content", ["servers: [", "", "reveiw: none", None])
    async def test_that_is_bad_keeps_the_old_policy_and_says_so(self, rig, content):
        rig.file.unlink() if content is None else rig.file.write_text(content)
        await rig.proxy.watcher.reload()
        assert "the old policy stays" in rig.proxy.registry.services.config_problem
        assert (await rig.agent.call("delete_issue")).refused == "denied"
        await rig.reload()
        assert rig.proxy.registry.services.config_problem is None

    async def test_that_needs_a_restart_says_so(self, rig):
        rig.config |= {"listen": "127.0.0.1:1", "commit": "manual"}
        await rig.reload()
        assert "`listen` needs a restart" in rig.proxy.registry.services.config_problem
        assert rig.proxy.registry.services.settings.config.commit == "manual"

    @pytest.mark.parametrize("rule", ["deny", {"effect": "staged", "approve": True}])
    async def test_that_is_stricter_reaches_what_is_already_staged(self, rig, rule):
        await rig.agent.step(comment(1))
        rig.config["servers"]["tracker"]["tools"]["comment"] = rule
        await rig.reload()
        assert "not sent" in (await rig.commit())["failure"]
        assert rig.tracker.writes == []
