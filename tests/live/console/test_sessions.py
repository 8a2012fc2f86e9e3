"""With several sessions, what the user does goes to the one that they chose."""

import pytest
from playwright.async_api import expect

from tests.live.browser import PHONE, button, freeze, sign_in, standing
from tests.support.agent import Agent
from tests.support.rig import comment


@pytest.fixture
async def rig(start):
    return await start(review="none")


async def work_in(rig, name, issue=1):
    await Agent(rig, f"The task of {name}.", session=name).step(comment(issue))


async def stopped(rig):
    answer = await rig.http.get(f"{rig.url}/api/sessions?summary", headers=rig.as_user)
    return [session["id"] for session in answer.json() if session["stopped"]]


async def test_reload_and_back_keep_the_session_and_its_draft_so_stop_hits_that_one(page, rig):
    await work_in(rig, "first")
    await sign_in(page, rig)
    addressee, box = page.locator("#addressee"), page.get_by_label("Correct the agent")
    await box.fill("meant for the first")
    await work_in(rig, "second")  # now the more recent, on which a fresh page would open

    await page.reload()
    await expect(addressee).to_contain_text("first")
    await expect(box).to_have_value("meant for the first")
    await page.get_by_role("link", name="second").click()
    await expect(addressee).to_contain_text("second")
    await expect(box).to_have_value("")
    await page.go_back()
    await expect(addressee).to_contain_text("first")
    await expect(box).to_have_value("meant for the first")

    await expect(button(page, "Stop")).to_have_accessible_description("first · The task of first.")
    await button(page, "Stop").click()
    await expect(standing(page)).to_have_text(["held"])
    assert await stopped(rig) == ["first"]


async def test_a_page_that_was_opened_before_any_turn_goes_to_the_first_session_at_work(page, rig):
    await Agent(rig, session="stand-in").rpc("tools/list")
    await sign_in(page, rig)
    await expect(page.locator("#addressee")).to_have_text("stand-in")
    await work_in(rig, "first")
    await expect(page.locator("#addressee")).to_contain_text("first")
    await expect(page.locator("#sessions .name")).to_have_text(["The task of first."])


async def test_an_unknown_session_is_named_and_no_other_takes_its_place(page, rig):
    await work_in(rig, "first")
    await sign_in(page, rig)
    await page.goto(f"{rig.url}/console/#session=frist")
    await expect(page.get_by_text("There is no session 'frist'")).to_be_visible()
    await expect(button(page, "Stop")).to_be_hidden()


async def test_on_a_phone_the_chosen_session_is_on_the_screen(page, rig):
    for name in ("a", "b", "c", "z"):
        await work_in(rig, name)
    await sign_in(page, rig)
    await page.set_viewport_size(PHONE)
    chosen = page.locator("#sessions [aria-current]")
    await expect(chosen).to_contain_text("The task of z")
    await expect(chosen).to_be_in_viewport(ratio=1)


async def test_stop_works_on_a_page_that_is_a_revision_behind(page, rig):
    await rig.agent.step(comment(1))
    await sign_in(page, rig)
    await freeze(page)
    await rig.say("wait")

    await button(page, "Stop").click()
    await expect(page.locator("#heading")).to_contain_text("Writes are refused")
    assert await stopped(rig) == ["default"]
