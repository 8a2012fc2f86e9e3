"""Twins of the features that start, carry on or shorten a conversation. The model is scripted."""

import json

from tests.live.agents.twins import end_turn, headless_turn, play_twice

RESUME = {"codex": ["resume", "--last", "--skip-git-repo-check"]}
CLEAR = {"claude": "/clear", "codex": "/clear", "opencode": "/new", "pi": "/new"}


def fork_arguments(agent):
    """What forks the only conversation so far."""
    if agent.name == "claude":
        return ["--continue", "--fork-session"]
    if agent.name == "opencode":
        return ["--continue", "--fork"]
    [log] = agent.home.glob(f".{agent.name}/**/sessions/**/*.jsonl")
    if agent.name == "pi":
        return ["--fork", str(log)]
    session = json.loads(log.read_text().splitlines()[0])["payload"]["id"]
    return ["fork", "--skip-git-repo-check", session]


def last_prompt(twins):
    return json.dumps(twins.proxied.prompts[-1])


async def test_headless_mode_and_resume(kind, tmp_path):
    async def scenario(desk):
        shell, resume = desk.agent.shell, RESUME.get(kind.name, ["--continue"])
        return [
            await headless_turn(desk, "First task.", calls=[shell("echo 1 > one")]),
            await headless_turn(desk, "Second task.", *resume, calls=[shell("cp one two")]),
        ]

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"one": "1\n", "two": "1\n"}
    assert "Finished: First task." in last_prompt(twins)


async def test_fork(kind, tmp_path):
    async def scenario(desk):
        shell = desk.agent.shell
        await headless_turn(desk, "First task.", calls=[shell("echo 1 > one")])
        fork = fork_arguments(desk.agent)
        return await headless_turn(desk, "Second task.", *fork, calls=[shell("cp one two")])

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert twins.proxied.files == {"one": "1\n", "two": "1\n"}
    assert "Finished: First task." in last_prompt(twins)


async def first_turn(desk):
    request = await desk.answer(await desk.begin("First task."), desk.agent.shell("echo 1 > one"))
    await end_turn(desk, request, "First is done.")


async def last_turn(desk):
    await desk.window.enter("Last task.")
    request = await desk.request_with("Last task.")
    await desk.conclude(await desk.answer(request, desk.agent.shell("echo 3 > three")))


async def test_compaction(kind, tmp_path):
    async def scenario(desk):
        await first_turn(desk)
        await desk.window.enter("/compact")
        (await desk.request()).text("<summary>It was about numbers.</summary>").finish()
        await desk.window.shows(desk.agent.compacted)
        await last_turn(desk)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert "It was about numbers." in last_prompt(twins)
    assert "three" in twins.proxied.files


async def test_clear(kind, tmp_path):
    async def scenario(desk):
        await first_turn(desk)
        await desk.window.enter(CLEAR[kind.name])
        await desk.window.no_longer_shows("First is done.")
        await desk.window.shows(desk.agent.ready)
        await last_turn(desk)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert "First task." not in last_prompt(twins)
    assert "three" in twins.proxied.files


async def go_back_in_pis_tree(window, messages):
    await window.enter("/tree")
    await window.shows("Session Tree")
    await window.press("Up", "Enter")
    await window.shows("Summarize branch?")
    await window.press("Enter")
    await window.shows("Navigated to selected point")
    await window.press("C-u")
    await window.no_longer_shows(messages[-1])


async def test_rewind(kind, tmp_path):
    async def scenario(desk):
        await first_turn(desk)
        await desk.window.enter("Second task.")
        await end_turn(desk, await desk.request(), "Second is done.")
        rewind = go_back_in_pis_tree if kind.name == "pi" else desk.agent.rewind
        await rewind(desk.window, ["Second task."])
        await last_turn(desk)

    twins = await play_twice(kind, tmp_path, scenario)
    twins.assert_alike()
    assert "First is done." in last_prompt(twins)
    assert "Second task." not in last_prompt(twins)
