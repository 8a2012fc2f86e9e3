"""Taking work back: a turn, one file of a step, a running command, and by a rule."""

from playwright.async_api import expect

from tests.live.browser import button, sign_in, standing
from tests.session.test_running_commands import SERVER, open_desk  # noqa: F401
from tests.support.rig import comment, notify
from tests.support.shells import WRITER


def previewed(page):
    return page.locator("#turn-dialog .badge")


async def test_an_earlier_turn_is_previewed_undone_by_force_and_restored(page, project):
    before = project["a.py"]
    await project.run("sed -i s/old/new/ a.py b.py")
    await project.agent.step(notify(1))
    await project.agent.conclude()
    await project.agent.type("Thanks. What next?")
    project["b.py"] = mine = project["b.py"].replace("new", "mine")
    await sign_in(page, project.rig)

    await page.get_by_role("link", name="Earlier").click()
    await button(page, "Undo turn…").click()
    await expect(previewed(page)).to_have_text(["leave", "revert", "stays"])
    await page.get_by_role("switch").click()
    await expect(previewed(page)).to_have_text(["overwrite", "revert", "stays"])
    assert (project["a.py"][:3], project["b.py"]) == ("new", mine)

    await button(page, "Overwrite and undo").click()
    await expect(page.get_by_role("alert")).to_contain_text("only partly undone")
    await expect(standing(page)).to_have_text(["undone", "done"])
    assert (project["a.py"], project["b.py"]) == (before, before)

    await button(page, "Restore turn…").click()
    await button(page, "Restore turn 1").click()
    await expect(standing(page)).to_have_text(["done", "done"])
    assert (project["a.py"][:3], project["b.py"]) == ("new", mine)


async def test_what_the_agent_does_during_a_preview_is_shown_before_it_is_undone(page, project):
    await project.edit("a.py")
    await sign_in(page, project.rig)
    await button(page, "Undo turn…").click()
    await expect(previewed(page)).to_have_text(["revert"])
    await project.agent.step(comment(1))

    await button(page, "Undo turn 1").click()
    await expect(previewed(page)).to_have_text(["drop", "revert"])
    assert await project.rig.effects() == {"e1": "applied", "e2": "staged"}
    await button(page, "Undo turn 1").press("Enter")
    await expect(standing(page)).to_have_text(["undone", "dropped"])


async def test_one_file_of_a_step_goes_back_and_no_changed_line_is_a_heading(page, project):
    odd = "[id] é.sql"
    project[odd] = "-- a/note\n"
    await project.run(f"echo '++ b/note' > '{odd}'; sed -i s/old/new/ a.py")
    await sign_in(page, project.rig)
    await page.locator("[data-effect=e1] summary").click()
    await expect(page.locator(".file header code")).to_have_text([odd, "a.py"])
    await expect(page.locator(".diff .removed")).to_have_text(["--- a/note", "-old"])
    await expect(page.locator(".diff .added")).to_have_text(["+++ b/note", "+new"])

    await button(page, f"Undo {odd}").click()
    await expect(standing(page)).to_have_text(["done", "undone"])
    await expect(page.locator("[data-effect=e1] .file header code")).to_have_text(["a.py"])
    assert (project[odd], project["a.py"][:3]) == ("-- a/note\n", "new")


async def test_an_undo_that_meets_the_users_edit_waits_for_them_and_can_be_forced(page, project):
    before = project["a.py"]
    await project.edit("a.py")
    project["a.py"] = project["a.py"].replace("new", "mine")
    await sign_in(page, project.rig)
    await button(page, "Undo e1").press("Enter")
    await expect(standing(page)).to_have_text(["not undone"])
    await expect(page.locator("#effects .waiting-count")).to_have_text("1 waiting for you")
    assert project["a.py"].startswith("mine")

    await button(page, "Overwrite e1").click()
    await expect(standing(page)).to_have_text(["undone"])
    assert project["a.py"] == before


async def test_a_running_command_is_ended_and_a_server_is_listed(page, open_desk):  # noqa: F811
    desk = await open_desk()
    shell = await desk.run(WRITER)
    await shell.make("1")
    await sign_in(page, desk.rig)
    await expect(standing(page)).to_have_text(["running"])

    await button(page, "End and undo e1").click()
    await expect(standing(page)).to_have_text(["undone"])
    assert (shell.status, desk.files) == ("gone", [])

    await desk.agent.complete(desk.call)
    await (await desk.run(SERVER)).says()
    await desk.agent.complete(desk.call)
    await expect(page.locator(".command")).to_contain_text("a server, which Stop leaves running")


async def test_a_rule_is_explained_enforced_and_lifted(page, project):
    await project.edit("a.py")
    await sign_in(page, project.rig)
    await button(page, "Forbid…").click()
    await page.keyboard.type("git push 'origin")
    await expect(page.locator("#meaning")).to_contain_text("quote that is never closed")
    await button(page, "Cancel").click()

    await page.locator("[data-effect=e1] summary").click()
    await button(page, "Forbid a.py").click()
    await expect(page.locator("#meaning")).to_contain_text("a.py")
    await page.get_by_label("Where").select_option("project")
    await button(page, "Forbid").press("Enter")
    await expect(page.locator("#rules .subject")).to_have_text("file:a.py in this project")
    assert "forbidden" in await project.edit("a.py", "new", "newer")
    await expect(page.locator("#timeline")).to_contain_text("you have forbidden it")

    await button(page, "Allow file:a.py").press("Enter")
    await expect(page.locator("#rules")).to_be_hidden()
    assert await project.edit("a.py", "new", "newer") is None
