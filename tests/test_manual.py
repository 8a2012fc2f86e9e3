"""The manual's commands, links and quoted words. `config/test_samples.py` loads its YAML."""

import ast
import json
import os
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import get_args, get_type_hints

import anyio
import click
import pytest

from revise_proxy.cli import main
from revise_proxy.core.labels import FileUndo
from revise_proxy.receipts.standing import Standing
from tests.support import cli
from tests.support.mcp import gone
from tests.support.web import soon

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks_in(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def terms_in(page):
    """What the first column of each table quotes."""
    cells = re.findall(r"^\| (`[^|]*) \|", (DOCS / page).read_text(), re.M)
    return set(re.findall(r"`([^`]+)`", " ".join(cells)))


def commands_in(text):
    found = re.findall(r"`revise-proxy (\w[^`]*)`|^\s*(?:\$ )?revise-proxy (\w.*)", text, re.M)
    lines = (re.split(r"  | \| ", inline or alone)[0] for inline, alone in found)
    return [shlex.split(line, comments=True) for line in lines]


def check_usage(name, *arguments):
    command = main.get_command(None, name)
    assert command is not None, f"there is no command {name}"
    if arguments and not any(map(str.isupper, arguments)):  # or else it is only a mention
        command.make_context(name, list(arguments))


@each_page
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


def test_the_help_cuts_no_commands_summary_short():
    listing = main.get_help(click.Context(main, terminal_width=78)).partition("Commands:")[2]
    assert "  demo " in listing
    assert [line for line in listing.splitlines() if line.endswith("...")] == []


def test_each_command_is_in_the_manual():
    listed = re.findall(r"^\| `(\w+)", (DOCS / "commands.md").read_text(), re.M)
    assert set(main.list_commands(None)) <= set(listed)


@each_page
def test_each_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\(([^)#]+)", (DOCS / "README.md").read_text())
    assert {DOCS / page for page in ["README.md", *listed]} == set(PAGES[1:])


def words_spelt_out_in_receipts():
    """The literals that become a row's first word, or the name in a revision's title."""
    for file in (ROOT / "revise_proxy" / "receipts").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            match node:
                case (
                    ast.Call(func=ast.Name("Row"), args=[word, *_])
                    | ast.keyword("verb", word)
                    | ast.Assign([ast.Name("stays")], word)
                ):
                    choices = [word.body, word.orelse] if isinstance(word, ast.IfExp) else [word]
                    yield from (each.value for each in choices if isinstance(each, ast.Constant))
                case ast.FunctionDef("title" | "turn_title"):
                    yield from re.findall(r"""['"]([A-Z][a-z]+)""", ast.unparse(node))


def test_the_glossary_has_exactly_the_words_on_a_receipt():
    for_a_file = set(get_args(get_type_hints(FileUndo)["action"])) - {"none"}  # shown as "same"
    from_the_command_line = {"undo", "restore", "noted", "refuses", "holds", "note"}
    words = {*Standing, *words_spelt_out_in_receipts(), *for_a_file, *from_the_command_line}
    assert terms_in("glossary.md") == words


def test_troubleshooting_quotes_real_messages():
    source = "".join(file.read_text() for file in (ROOT / "revise_proxy").rglob("*.py"))
    source = re.sub(r'"\n\s*f?"', "", source)  # A long message is split over several lines.
    messages = terms_in("troubleshooting.md")
    assert messages
    assert [message for message in messages if message not in source] == []


@pytest.mark.slow
async def test_the_first_session_prints_what_its_page_shows(tmp_path, monkeypatch):
    for file, language in [("revise.yaml", "yaml"), ("agent.py", "python")]:
        [block] = blocks_in("first-session.md", language)
        (tmp_path / file).write_text(block)
    transcript = "".join(blocks_in("first-session.md", "console"))
    steps = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", transcript, re.M)
    assert steps
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    try:
        for command, shown in steps:
            done = await soon(anyio.run_process(command, cwd=tmp_path, check=False))
            assert (done.returncode, done.stdout.decode()) == (0, shown), done.stderr.decode()
    finally:
        for address in tmp_path.rglob("proxy.json"):
            os.kill(pid := json.loads(address.read_text())["pid"], signal.SIGTERM)
            await gone(pid)


async def test_the_steps_for_importing_servers_work_in_order(tmp_path):
    tracker = {"command": sys.executable, "args": ["-m", "revise_proxy.demo.tracker", "issues.db"]}
    (tmp_path / ".mcp.json").write_text(json.dumps({"mcpServers": {"tracker": tracker}}))
    env = {"HOME": str(tmp_path / "home"), "XDG_STATE_HOME": os.environ["XDG_STATE_HOME"]}
    [block] = blocks_in("importing.md", "sh")
    for command in commands_in(block):
        done = await cli.run(*command, cwd=tmp_path, env=env)
        assert done.status == 0, done.err
        assert "tracker" in done.out
