"""The manual's commands and links. `config/test_samples.py` loads its YAML."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import click
import pytest

from revise_proxy.cli import main
from tests.support import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def commands_in(text):
    found = re.findall(r"`revise-proxy (\w[^`]*)`|^\s*(?:\$ )?revise-proxy (\w.*)", text, re.M)
    lines = (re.split(r"  | \| ", inline or alone)[0] for inline, alone in found)
    return [shlex.split(line, comments=True) for line in lines]


def check_usage(name, *arguments):
    command = main.get_command(None, name)
    assert command is not None, f"there is no command {name}"
    if arguments and not any(map(str.isupper, arguments)):  # or else it is only a mention
        command.make_context(name, list(arguments))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_command_in_a_page_is_well_formed(page):
    text = page.read_text()
    code = re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL)
    for command in commands_in("\n".join(code)):
        check_usage(*command)


def test_so_is_each_example_in_the_help():
    helps = (main.get_command(None, name).help for name in main.list_commands(None))
    for command in commands_in("\n".join([main.help, *helps])):
        check_usage(*command)
    with pytest.raises(click.UsageError):
        check_usage(*commands_in("`revise-proxy status --wach`")[0])


def test_each_command_is_in_the_manual():
    listed = re.findall(r"^\| `(\w+)", (ROOT / "docs" / "commands.md").read_text(), re.M)
    assert set(main.list_commands(None)) <= set(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


async def test_the_readmes_steps_for_mcp_work_in_order(tmp_path):
    tracker = {"command": sys.executable, "args": ["-m", "revise_proxy.demo.tracker", "issues.db"]}
    (tmp_path / ".mcp.json").write_text(json.dumps({"mcpServers": {"tracker": tracker}}))
    env = {"HOME": str(tmp_path / "home"), "XDG_STATE_HOME": os.environ["XDG_STATE_HOME"]}
    [block] = re.findall(r"```sh\n(revise-proxy init.*?)```", PAGES[0].read_text(), re.DOTALL)
    for command in commands_in(block):
        done = await cli.run(*command, cwd=tmp_path, env=env)
        assert done.status == 0, done.err
        assert "tracker" in done.out
