"""The page as a whole: signing in, following the proxy, and showing text as text."""

from aiohttp import web
from playwright.async_api import expect

from tests.live.browser import PHONE, button, sign_in, standing
from tests.support.agent import Agent
from tests.support.rig import comment, read
from tests.support.web import soon

MARKUP = '<img src=x onerror="alert(1)"><b>x</b>'


async def test_a_correction_a_drop_and_a_commit(page, start):
    rig = await start(review="none")
    await sign_in(page, rig)
    await expect(page.get_by_text("No agent has called yet")).to_be_visible()
    await rig.agent.step(read(1), comment(1), comment(2))
    _, stale = await rig.agent.ask()
    timeline = page.locator("#timeline summary .badge")
    await expect(timeline).to_have_text(["staged", "staged", "working"])

    await page.keyboard.press("/")
    await page.keyboard.type("not issue 2\n")
    await soon(stale.aborted.wait())
    await expect(page.locator("#receipts h2")).to_have_text('Correction 1: "not issue 2"')
    await expect(page.locator("#receipts .badge")).to_have_text(["stopped", "held", "held", "kept"])
    await expect(page.get_by_label("Correct the agent")).to_have_value("")

    await button(page, "Drop e2").press("Enter")
    await expect(standing(page)).to_have_text(["held", "dropped"])
    await expect(page.locator("[data-effect=e2] summary")).to_be_focused()
    await button(page, "Keep e1").click()
    await expect(timeline).to_have_text(["staged", "dropped", "stopped", "working"])
    await expect(page.locator("#timeline .said")).to_have_text("You said “not issue 2”")
    dropped = page.locator("[data-attempt=a4]")
    await expect(dropped.get_by_text("avoided")).to_be_hidden()
    await dropped.locator("summary").first.click()
    await expect(dropped.get_by_text("avoided")).to_be_visible()
    await expect(dropped.locator("dl").first).to_contain_text("Parentsa1")
    assert rig.tracker.writes == []

    await button(page, "Commit 1 call").click()
    await expect(standing(page)).to_have_text(["done", "dropped"])
    assert rig.tracker.writes == [comment(1)]
    await button(page, "Restore e2").click()
    await expect(standing(page)).to_have_text(["done", "staged"])
    await button(page, "Stop").click()
    await expect(page.locator("#heading")).to_contain_text("Writes are refused")


async def test_typing_and_open_rows_outlast_a_restart_in_which_no_server_is_called_up(page, rig):
    await rig.agent.step(comment(1))
    await sign_in(page, rig)
    await page.locator("[data-effect=e1] summary").click()
    box, health = page.get_by_label("Correct the agent"), page.locator("#health .badge")
    await box.fill("half a thou")
    await expect(health).to_have_text(["up", "up"])

    await rig.stop()
    await expect(page.get_by_role("status")).to_have_text("reconnecting")
    await expect(health).to_have_text(["unknown", "unknown"])
    await rig.start()
    await rig.agent.step(comment(2))
    await Agent(rig, session="other").step(comment(3))
    await expect(page.locator("#sessions li")).to_have_count(2)
    await expect(standing(page)).to_have_text(["staged", "staged"])
    await expect(box).to_be_focused()
    await expect(box).to_have_value("half a thou")
    await expect(page.locator("[data-effect=e1] dl")).to_be_visible()


async def test_a_server_that_needs_a_login_says_so_with_the_command(page, rig):
    await rig.agent.step(comment(1))
    await sign_in(page, rig)
    refusal = {"status": 401, "headers": {"www-authenticate": 'Bearer error="invalid_token"'}}
    rig.tracker.intercept = lambda request, message: web.Response(**refusal)

    await button(page, "Commit 1 call").click()
    server = page.locator("#health .part", has_text="tracker")
    await expect(server.locator(".badge")).to_have_text("needs login")
    await expect(server).to_contain_text("revise-proxy login tracker")
    await expect(page.locator("[data-effect=e1] .remark")).to_contain_text("needs login")
    await expect(standing(page)).to_have_text(["staged"])


async def test_markup_stays_text_and_a_long_message_can_be_read_on_a_phone(page, project):
    rig, message = project.rig, f"{MARKUP} {'and so on ' * 30}to the end"
    await project.write("a.py", f"{MARKUP}\n")
    await project.agent.step(comment(2**63 + 1, f"{MARKUP}\u202e{'long' * 100}"))
    await rig.say(message)
    await page.set_viewport_size(PHONE)
    await sign_in(page, rig)

    for effect in ("e1", "e2"):
        await page.locator(f"[data-effect={effect}] summary").click()
    await expect(page.locator(".diff .added")).to_have_text(f"+{MARKUP}")
    await expect(page.locator("[data-effect=e2] dl")).to_contain_text(f"{MARKUP}\\u202e")
    await expect(page.locator("[data-effect=e2] dl")).to_contain_text(str(2**63 + 1))
    await page.get_by_text("The whole message").click()
    await expect(page.get_by_text(message)).to_be_visible()
    assert await page.locator("#page img, #page b").count() == 0
    assert await page.evaluate("() => document.documentElement.scrollWidth") == PHONE["width"]


async def test_a_long_turn_keeps_an_opened_step_and_a_dialogs_buttons_in_sight(page, rig):
    await rig.agent.step(*map(comment, range(30)))
    await page.set_viewport_size(PHONE)
    await sign_in(page, rig)
    step = page.locator(".step > details").nth(22)
    await step.locator("summary").first.click()
    await expect(step).to_be_in_viewport(ratio=0.99)

    await button(page, "Undo turn…").click()
    await expect(button(page, "Undo turn 1")).to_be_in_viewport(ratio=1)


async def test_an_address_signs_one_tab_in_and_then_says_that_it_is_used(page, rig):
    address = await sign_in(page, rig)
    assert page.url == f"{rig.url}/console/"
    await page.reload()
    await expect(page.get_by_role("status")).to_have_text("live")

    other = await page.context.browser.new_page()
    await other.goto(address)
    await expect(other.get_by_text("This address has already been used")).to_be_visible()
