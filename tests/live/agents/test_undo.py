"""Undo in a real agent. The model and its review are scripted."""

import re

import pytest

from tests.live.agents.homes import Claude, Codex, OpenCode


async def test_only_the_file_that_the_user_names_goes_back(desk):
    agent, names = desk.agent, ("a.py", "b.py", "c.py")
    for name in names:
        (agent.project / name).write_text(f"# {name}\nold = 1\n")
    model = ("-m", "gpt-6.2-sol") if agent.name == "codex" else ()
    request = await desk.begin("Rename old to new.", *model)
    request = await desk.answer(request, *map(agent.read, names))
    request = await desk.answer(
        request, *(agent.edit(name, "old = 1", "new = 1") for name in names)
    )
    request.text("Now the rest.\n\n")
    await desk.window.shows("Now the rest.")

    await desk.window.enter("leave b.py alone")
    review = await desk.model.review()
    held = {file: effect for effect, file in re.findall(r"- (e\d) .*\[files: (\S+)", review.prompt)}
    assert set(held) == set(names)
    review.verdict(keep=[held["a.py"], held["c.py"]], drop=[held["b.py"], "reply"])
    corrected = await desk.request_with("[files: b.py")

    lines = [(agent.project / name).read_text().splitlines()[1] for name in names]
    assert lines == ["new = 1", "old = 1", "new = 1"]
    assert "[files: b.py (changed)]: undone" in corrected.prompt
    await desk.window.shows("b.py +1 -1")
    await desk.conclude(corrected)
    assert "-old = 1\n+new = 1" in await desk.command("diff", held["b.py"])
    await desk.command("restore", held["b.py"])
    assert "new = 1" in (agent.project / "b.py").read_text()


@pytest.mark.parametrize("kind", [Claude, Codex], ids=lambda kind: kind.name)
async def test_a_turn_that_ends_right_after_a_correction_shows_its_receipt_once(desk):
    request = await desk.answer(await desk.begin(), desk.agent.shell("echo x > b.py"))
    await desk.stream(request, "Now the rest.")
    await desk.window.enter("no, leave out b.py")
    await desk.review("b.py")
    await desk.conclude(await desk.request_with("[files: b.py"))
    if desk.agent.name == "codex":  # which folds the first receipt away
        await desk.window.shows("Taken back in this turn")
        await desk.window.no_longer_shows("Correction 1")

    await desk.window.enter("Something else.")  # so that the stop hook has had its say
    await desk.stream(await desk.request_with("else."), "The next turn.")
    assert (await desk.window.screen()).count("undone e1") == 1


@pytest.mark.parametrize("kind", [Claude, Codex, OpenCode], ids=lambda kind: kind.name)
async def test_the_receipt_outlasts_the_turn_and_controls_work_in_the_box(desk):
    agent = desk.agent
    request = await desk.begin("Add the files.")
    for name in ("a.py", "b.py"):
        request = await desk.answer(request, agent.shell(f"echo x > {name}"))
    await desk.stream(request, "Now the rest.")
    await desk.window.enter("no, leave out b.py")
    await desk.review("b.py")
    request = await desk.answer(await desk.request_with("[files: b.py"), agent.shell("touch c.py"))

    await desk.stream(request, "Nearly there.")
    await desk.window.enter("revise: drop e3")
    await desk.window.shows("undone e3")
    if agent.cuts_at_enter:
        request = await desk.request()
    await desk.window.press("C-u")  # Claude Code leaves the message in its box
    await desk.conclude(request)
    await desk.window.shows("Taken back in this turn: - undone e2")
    assert desk.files == {"a.py"}

    await desk.window.enter("revise: undo" if agent.name == "codex" else "/revise undo")
    await desk.window.shows("restore --turn 1")
    assert not desk.files
    await desk.window.enter("Something else.")
    assert "a.py (created)]: undone by the user" in (await desk.request_with("else.")).prompt
    assert not any(re.search(r"revise:? (undo|drop)", each.prompt) for each in desk.model.exchanges)
