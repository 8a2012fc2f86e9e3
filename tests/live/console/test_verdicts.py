"""A button does what it says, to the call as the user saw it."""

from playwright.async_api import expect

from tests.live.browser import button, freeze, sign_in, standing
from tests.support.rig import close, comment, label, unlabel

MERGE = "merge", {"id": 5}


async def under_review(rig, *calls):
    await rig.agent.step(*calls)
    await rig.say("wait")
    return await rig.model.review()


async def test_a_verdict_that_arrives_under_the_pointer_turns_no_click_into_another(page, rig):
    review = await under_review(rig, comment(1), comment(2))
    await sign_in(page, rig)
    await button(page, "Drop e1").hover()
    review.verdict(drop=["e1"])
    await expect(standing(page)).to_have_text(["dropped", "held"])
    await page.mouse.down()
    await page.mouse.up()

    await button(page, "Keep e2").hover()
    await rig.judge(drop=["e2"])  # as from another tab
    await expect(standing(page)).to_have_text(["dropped", "dropped"])
    await button(page, "Restore e2").click()
    await expect(page.get_by_role("alert")).to_contain_text("only just come under your pointer")
    assert await rig.effects() == {"e1": "dropped", "e2": "dropped"}

    await page.clock.set_fixed_time(2)
    await button(page, "Restore e2").click()
    await expect(standing(page)).to_have_text(["dropped", "staged"])


async def test_a_click_on_a_page_that_is_behind_changes_nothing_and_refreshes_it(page, rig):
    review = await under_review(rig, comment(1), comment(2))
    await sign_in(page, rig)
    await freeze(page)
    review.verdict(keep=["e2"], drop=["e1"])
    await rig.receipt()
    await button(page, "Drop e1").press("Enter")
    await expect(page.get_by_role("alert")).to_contain_text("was staged when you saw it")
    await expect(standing(page)).to_have_text(["dropped", "staged"])

    await freeze(page)
    await rig.revise(op="cancel")
    await button(page, "Drop e2").press("Enter")
    await expect(page.get_by_role("alert")).to_contain_text("revised after this page was drawn")
    await expect(standing(page)).to_have_text(["dropped", "held"])
    assert await rig.effects() == {"e1": "dropped", "e2": "held"}


async def test_an_undo_in_doubt_asks_about_the_undo_and_records_the_answer(page, rig):
    await rig.agent.step(label(1), label(2))
    await sign_in(page, rig)
    for effect in ("e1", "e2"):
        rig.tracker.hold("remove_label").break_connection()
        await button(page, f"Undo {effect}").press("Enter")
        await expect(page.locator(f"[data-effect={effect}] .badge")).to_have_text("in doubt")
    await expect(page.locator("[data-effect=e1] .remark")).to_contain_text("its undo may or may")
    await expect(page.locator("#effects .waiting-count")).to_have_text("2 waiting for you")

    await button(page, "It was undone e1").click()
    await button(page, "It still stands e2").press("Enter")
    await expect(standing(page)).to_have_text(["dropped", "done"])
    assert await rig.effects() == {"e1": "dropped", "e2": "applied"}
    assert rig.tracker.writes == [label(1), label(2), unlabel(1), unlabel(2)]


async def test_all_that_is_held_is_dropped_or_kept_at_once_and_an_approval_is_announced(
    page, start
):
    rig = await start(review="none")
    await rig.agent.step(comment(1), comment(2))
    await rig.say("wait")
    await sign_in(page, rig)
    await button(page, "Drop all").press("Enter")
    await expect(standing(page)).to_have_text(["dropped", "dropped"])
    await expect(page.locator("#effects")).to_be_focused()

    await rig.agent.step(comment(3), MERGE)
    await rig.say("wait again")
    await expect(button(page, "Keep and approve e4")).to_be_visible()
    await button(page, "Keep and approve all").click()
    await expect(standing(page)).to_have_text(["dropped", "dropped", "staged", "staged"])
    await button(page, "Commit 2 calls").press("Enter")
    await expect(standing(page)).to_have_text(["dropped", "dropped", "done", "done"])
    assert rig.tracker.writes == [comment(3), MERGE]


async def test_a_commit_names_what_did_not_go_and_an_earlier_turns_calls_stay_listed(page, start):
    rig = await start(commit="manual")
    await rig.agent.step(comment(2), comment(1), close(1))
    await rig.agent.conclude()
    await rig.judge(drop=["e1", "e2", "e3"])
    await rig.commit()
    rig.agent.hear("Anything else?")
    await rig.agent.conclude()
    await rig.judge(restore=["e1", "e2", "e3"])
    await sign_in(page, rig)
    rig.tracker.hold("comment").succeed()
    rig.tracker.hold("comment").fail("issue 1 is locked")

    await button(page, "Commit 3 calls").click()
    await expect(standing(page)).to_have_text(["done", "failed", "held"])
    await expect(page.locator("[data-effect=e2] .remark")).to_contain_text("from turn 1")
    await expect(page.locator("[data-effect=e2] .remark")).to_contain_text("issue 1 is locked")
    note = page.get_by_role("alert")
    await expect(note).to_contain_text("Sent 1 call.")
    await expect(note.locator(".id")).to_have_text(["e2", "e3"])
