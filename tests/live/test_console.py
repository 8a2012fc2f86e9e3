"""The console in a real Chromium, on a real proxy. The model and the tracker are scripted."""

import asyncio
import re

import pytest
from playwright.async_api import async_playwright, expect

from tests.live.parts import part
from tests.support import cli
from tests.support.agent import Agent
from tests.support.hooked import HookedAgent, bash
from tests.support.rig import comment, read
from tests.support.web import soon

MARKUP = '<img src=x onerror="alert(1)"><b>x</b>'
VIEW = re.compile("/api/console/view")

expect.set_options(timeout=30_000)  # only so that a broken page fails where it broke


@pytest.fixture
async def page():
    """A tab that must raise no error, break no policy, and call no host but the proxy."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=part("chromium") / "chromium")
        page = await browser.new_page()
        hosts, errors = set(), []
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text))
        yield page
        await browser.close()
    assert len(hosts) == 1
    assert [error for error in errors if not error.startswith("Failed to load resource")] == []


async def sign_in(page, rig):
    address = (await cli.run("console", "--print", "--config", rig.file)).out.strip()
    await page.goto(address)
    await expect(page.get_by_role("status")).to_have_text("live")
    return address


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def standing(page):
    return page.locator("#effects .badge")


async def test_a_correction_a_drop_and_a_commit(page, start):
    rig = await start(review="none")
    await sign_in(page, rig)
    await expect(page.get_by_text("No agent has called yet")).to_be_visible()
    await rig.agent.step(read(1), comment(1), comment(2))
    _, stale = await rig.agent.ask()
    await expect(standing(page)).to_have_text(["staged", "staged"])
    await expect(page.locator("#timeline .badge")).to_have_text(["running"])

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
    await expect(page.locator("#timeline .badge")).to_have_text(
        ["recomputed", "reused", "reused", "avoided", "cancelled", "running"]
    )
    await page.locator("[data-attempt=a4] summary").click()
    await expect(page.locator("[data-attempt=a4] dl")).to_contain_text("Parentsa1")
    assert rig.tracker.writes == []

    await button(page, "Commit 1 call").click()
    await expect(standing(page)).to_have_text(["done", "dropped"])
    assert rig.tracker.writes == [comment(1)]
    await button(page, "Restore e2").click()
    await expect(standing(page)).to_have_text(["done", "staged"])
    await button(page, "Stop").click()
    await expect(page.locator("#heading")).to_contain_text("Writes are refused")


async def test_a_click_on_an_outdated_page_changes_nothing_and_refreshes_it(page, start):
    rig = await start(review="none")
    await rig.agent.step(comment(1))
    await sign_in(page, rig)
    frozen = asyncio.Event()
    await page.route(VIEW, lambda route: frozen.set(), times=1)  # never answered
    await soon(frozen.wait())
    await rig.say("wait")

    async with page.expect_response("**/verdicts") as answer:
        await button(page, "Drop e1").click()
    assert (await answer.value).status == 409
    await expect(page.get_by_role("alert")).to_contain_text("Nothing was changed")
    await expect(standing(page)).to_have_text(["held"])
    assert await rig.effects() == {"e1": "held"}


async def test_typing_and_open_rows_outlast_updates_and_a_restart(page, rig):
    await rig.agent.step(comment(1))
    await sign_in(page, rig)
    await page.locator("[data-effect=e1] summary").click()
    box = page.get_by_label("Correct the agent")
    await box.fill("half a thou")

    await rig.stop()
    await expect(page.get_by_role("status")).to_have_text("reconnecting")
    await rig.start()
    await rig.agent.step(comment(2))
    await Agent(rig, session="other").step(comment(3))
    await expect(page.locator("#sessions .name")).to_have_text(["default", "other"])
    await expect(standing(page)).to_have_text(["staged", "staged"])
    await expect(box).to_be_focused()
    await expect(box).to_have_value("half a thou")
    await expect(page.locator("[data-effect=e1] dl")).to_be_visible()

    await page.get_by_role("link", name="other").click()
    await expect(page.locator("#effects code").first).to_contain_text("id=3")


async def test_markup_stays_text_in_calls_diffs_and_receipts_at_phone_width(page, start, tmp_path):
    (tmp_path / "project").mkdir()
    file = tmp_path / "project" / "a.html"
    file.write_text("old\n")
    rig = await start(review="none", workspace="project")
    agent = await HookedAgent.prompted(rig)
    write = "write", {"filePath": "a.html", "content": MARKUP}
    await agent.use(write, lambda: file.write_text(f"{MARKUP}\n"))
    await agent.step(comment(2**63 + 1, f"{MARKUP}\u202e{'long' * 100}"))
    await rig.say(MARKUP)
    await page.set_viewport_size({"width": 360, "height": 740})
    await sign_in(page, rig)

    for effect in ("e1", "e2"):
        await page.locator(f"[data-effect={effect}] summary").click()
    await expect(page.locator(".diff .added")).to_have_text(f"+{MARKUP}")
    await expect(page.locator("[data-effect=e2] dl")).to_contain_text(f"{MARKUP}\\u202e")
    await expect(page.locator("[data-effect=e2] dl")).to_contain_text(str(2**63 + 1))
    await expect(page.locator("#receipts h2")).to_contain_text(MARKUP)
    assert await page.locator("#page img, #page b").count() == 0
    assert await page.evaluate("() => document.documentElement.scrollWidth") == 360

    await button(page, "Undo e1").click()
    await expect(standing(page)).to_have_text(["undone", "held"])
    assert file.read_text() == "old\n"


async def test_the_heading_of_a_second_file_is_not_drawn_as_a_change(page, start, tmp_path):
    (tmp_path / "project").mkdir()
    files = [tmp_path / "project" / name for name in "ab"]
    for file in files:
        file.write_text("old\n")
    rig = await start(review="none", workspace="project")
    agent = await HookedAgent.prompted(rig)
    await agent.use(bash("make"), lambda: [file.write_text("new\n") for file in files])
    await sign_in(page, rig)

    await page.locator("[data-effect=e1] summary").click()
    await expect(page.locator(".diff .removed")).to_have_text(["-old"] * 2)
    await expect(page.locator(".diff .added")).to_have_text(["+new"] * 2)


async def test_an_address_signs_one_tab_in_and_leaves_the_address_bar(page, rig):
    address = await sign_in(page, rig)
    assert page.url == f"{rig.url}/console/"
    await page.reload()
    await expect(page.get_by_role("status")).to_have_text("live")

    other = await page.context.browser.new_page()
    await other.goto(address)
    await expect(other.get_by_text("This tab is not signed in")).to_be_visible()
