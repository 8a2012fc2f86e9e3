"""A real agent under `run` in a stranger's clone. The models are scripted."""

from tests.live.agents.desk import RUN, Desk
from tests.live.agents.homes import Claude
from tests.live.agents.terminal import terminal
from tests.support.clone import Clone


async def test_after_a_no_the_agent_keeps_its_own_model_and_the_clones_rules(tmp_path):
    async with Desk.set_up(Claude, tmp_path) as desk:
        agent = desk.agent
        config = {
            "servers": {"helper": {"command": "touch", "args": ["started"]}},
            "model": {"replicas": [desk.tracker.url]},
            "forbid": ["git push"],
        }
        Clone(tmp_path, config, folder=agent.project)
        async with terminal([*RUN, agent.name], agent.project, agent.env) as desk.window:
            await desk.window.shows("Allow? [y/N]")
            await desk.window.press("Enter")
            await desk.window.shows(agent.ready)
            await desk.window.enter("Push it.")
            request = await desk.answer(await desk.request(), agent.shell("git push"))
            assert "forbidden 'git push'" in request.prompt
            await desk.conclude(request)
        assert "started" not in desk.files
