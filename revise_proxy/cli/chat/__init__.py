"""`revise-proxy chat`: a small agent whose input line stays live. It uses only the public routes.

window       the terminal: the transcript, the reply in progress, and the input line
dialogue     what each line that the user enters does
turns        the agent at work, and its questions
link         the session, through the control API
"""

import sys
from pathlib import Path
from secrets import token_hex

import click

from revise_proxy.cli import BadUsage, options


@click.command()
@click.option("--model", metavar="NAME", help="The model.  [default: the first that it lists]")
@options.exit_when_idle
@options.config
def chat(model: str | None, exit_when_idle: float, config: Path | None) -> None:
    """Talk to the configured model and MCP servers. Enter during a turn is a correction.

    \b
      revise-proxy chat
      revise-proxy chat --model qwen3-coder
    """
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise BadUsage("chat needs a terminal; a script can use `revise-proxy say` and the API")

    from revise_proxy.cli.chat.dialogue import Dialogue
    from revise_proxy.cli.chat.link import Link
    from revise_proxy.cli.chat.window import Window
    from revise_proxy.cli.running import run

    link = Link(config, f"chat-{token_hex(3)}", exit_when_idle)
    run(Dialogue(Window(), link, model).run)
