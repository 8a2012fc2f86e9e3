"""A real agent edits three files, and one goes back. The model and its review are scripted."""

import re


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
