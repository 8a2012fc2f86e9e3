"""A tab of a real Chromium, and the ways in which the tests find their way around the console."""

import asyncio
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.live.parts import part
from tests.support.web import soon

PHONE = {"width": 360, "height": 740}

expect.set_options(timeout=30_000)  # only so that a broken page fails where it broke


@asynccontextmanager
async def tab():
    """It must raise no error, break no policy, and call no host but the proxy."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=part("chromium") / "chromium")
        page = await browser.new_page()
        await page.clock.set_fixed_time(0)  # so that no click depends on how soon it comes
        hosts, errors = set(), []
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text))
        yield page
        await browser.close()
    assert len(hosts) == 1
    assert [error for error in errors if not error.startswith("Failed to load resource")] == []


async def visit(page, address):
    await page.goto(address)
    await expect(page.get_by_role("status")).to_have_text("live")


async def sign_in(page, rig):
    answer = await rig.http.post(f"{rig.url}/api/console/tickets", headers=rig.as_user)
    address = f"{rig.url}/console/#ticket={answer.json()['ticket']}"
    await visit(page, address)
    return address


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def standing(page):
    return page.locator("#effects .badge")


async def freeze(page):
    """Keep the page from hearing of changes, until the user next acts."""
    frozen = asyncio.Event()
    await page.route("**/api/console/view*", lambda route: frozen.set(), times=1)
    await soon(frozen.wait())
