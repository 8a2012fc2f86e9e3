"""Whether an agent's entry for a server has been seen to lead to the proxy."""

from tests.support.launch import KEY, launched


async def test_only_a_client_with_the_launchs_key_counts_for_the_launch(rig):
    async with launched(rig):
        toolbox = rig.proxy.registry["one"].toolbox
        await rig.agent.rpc("tools/list", endpoint="mcp/tracker")
        assert (toolbox.has_had_client("tracker"), toolbox.has_had_client("own")) == (False, False)
        await rig.http.post(f"{rig.url}/k/{KEY}/mcp/tracker", json={})
        assert (toolbox.has_had_client("tracker"), toolbox.has_had_client("own")) == (True, True)
