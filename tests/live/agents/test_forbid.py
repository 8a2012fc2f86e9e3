"""`run --forbid` in the real agents. The model is scripted."""

from tests.live.agents.desk import RUN

SCRIPT = """python3 -c "for name in ('a.py', 'b.py'): open(name, 'w').write('new')" """


async def test_a_forbidden_file_stays_as_it_is_and_both_sides_are_told(desk):
    agent, file = desk.agent, desk.agent.project / "b.py"
    file.write_text("mine")
    request = await desk.begin(under=[*RUN[:-1], "--forbid", "b.py", "--"])
    request = await desk.answer(request, agent.shell("sed -i s/mine/new/ *.py"))
    assert "the user has forbidden 'b.py'" in request.prompt

    request = await desk.answer(request, agent.shell(SCRIPT))
    assert "b.py, which the user has forbidden" in request.prompt
    assert (file.read_text(), (agent.project / "a.py").read_text()) == ("mine", "new")
    await desk.conclude(request)
    await desk.window.shows("A forbidden file changed, and was put back")
