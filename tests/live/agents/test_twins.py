"""A turn with no correction in it is the same with the proxy as without. The model is scripted."""

from tests.live.agents.homes import Claude
from tests.live.agents.twins import play_twice
from tests.support.web import soon

# Each with whether it needs a review.
REMARKS = {
    "looks good, continue": False,
    "what are you doing?": True,
    "also add a test": True,
    "+ and a changelog": False,
}


async def talk_during_a_turn(desk):
    agent = desk.agent
    request = await desk.answer(await desk.begin(), agent.shell("echo 0 > part0"))
    for part, (remark, is_reviewed) in enumerate(REMARKS.items(), 1):
        await desk.stream(request, f"Now for part {part}.")
        await desk.interject(remark)
        if agent.cuts_at_enter:
            await soon(request.closed.wait())
            request = await desk.request()
        if desk.proxied and is_reviewed:
            await desk.review()
        request = await desk.answer(request, agent.shell(f"echo {part} > part{part}"))
        assert remark in request.prompt
    await desk.conclude(request)


async def test_a_turn_with_remarks_equals_its_twin(kind, tmp_path):
    twins = await play_twice(kind, tmp_path, talk_during_a_turn)
    twins.assert_alike()
    assert twins.proxied.files == {f"part{part}": f"{part}\n" for part in range(5)}
    assert twins.proxied.reviews == sum(REMARKS.values())


async def test_the_comparison_notices_what_a_correction_changes(tmp_path):
    async def correct_a_turn(desk):
        request = await desk.answer(await desk.begin(), desk.agent.write("unwanted", "x"))
        await desk.stream(request, "Now the rest.")
        if desk.proxied:
            await desk.window.enter("no new files")
            await desk.review("unwanted")
        else:
            await desk.interject("no new files")
            request.finish()
        await desk.conclude(await desk.request())

    differences = (await play_twice(Claude, tmp_path, correct_a_turn)).differences()
    assert '- "unwanted": "x"' in differences["files"]
    assert '+ "removed unwanted",' in differences["effects"]
    assert "[files: unwanted (created)]: undone" in differences["prompts"]
