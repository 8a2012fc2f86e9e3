"""A real agent is corrected and undone from the console. The model and its review are scripted."""

import pytest
from playwright.async_api import expect

from tests.live.agents.homes import Claude
from tests.live.browser import button, standing, tab, visit


@pytest.fixture
def kind():
    return Claude


async def test_a_correction_a_verdict_and_an_undo_of_the_turn_reach_the_agent(desk):
    agent, names = desk.agent, ("a.py", "b.py")
    for name in names:
        (agent.project / name).write_text("old = 1\n")

    def contents():
        return [(agent.project / name).read_text().strip() for name in names]

    request = await desk.begin("Rename old to new.")
    request = await desk.answer(request, *map(agent.read, names))
    request = await desk.answer(request, *(agent.edit(name, "old", "new") for name in names))
    await desk.stream(request, "Now the rest.")

    async with tab() as page:
        await visit(page, (await desk.command("console", "--print")).strip())
        await expect(page.locator("#addressee")).to_contain_text("claude")
        await expect(page.locator("#sessions .name")).to_have_text(["Rename old to new."])
        await expect(page.locator("#heading h2")).to_have_text("Rename old to new.")
        await page.get_by_label("Correct the agent").fill("leave b.py alone")
        await button(page, "Correct").click()
        await desk.review("b.py")
        await desk.conclude(await desk.request_with("leave b.py alone"))
        await expect(standing(page)).to_have_text(["done", "undone"])
        assert contents() == ["new = 1", "old = 1"]

        await button(page, "Undo turn…").click()
        await button(page, "Undo turn 1").click()
        await expect(standing(page)).to_have_text(["undone", "undone"])
        assert contents() == ["old = 1", "old = 1"]

    await desk.window.enter("What now?")
    told = await desk.request_with("What now?")
    assert "[files: a.py (changed)]: undone" in told.prompt
