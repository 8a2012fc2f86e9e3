"""The terminal. Whole lines scroll away above; the line being written and the input stay below."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import wrap

import click
from prompt_toolkit import PromptSession
from prompt_toolkit.completion import WordCompleter
from prompt_toolkit.formatted_text import ANSI
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.patch_stdout import patch_stdout

from revise_proxy.cli import output

COMMANDS = {
    "/undo": "take back the last turn, or show how with --dry-run",
    "/status": "the turn, its reads and its effects",
    "/diff": "what the turn did to files",
    "/keep": "keep or approve calls, as in /keep e1 e2",
    "/drop": "discard or undo calls",
    "/restore": "bring calls back",
    "/commit": "send the staged calls now",
    "/forbid": "refuse the calls that match a rule",
    "/stop": "stop the turn, as Ctrl-C does",
    "/help": "this list",
    "/quit": "leave, as Ctrl-D does",
}


class Window:
    def __init__(self) -> None:
        self._unfinished = ""
        self._hint = ""
        self._input = PromptSession[str](
            self._prompt,
            completer=WordCompleter(list(COMMANDS), meta_dict=COMMANDS, sentence=True),
            complete_while_typing=False,
            reserve_space_for_menu=0,
            erase_when_done=True,
            color_depth=ColorDepth.MONOCHROME if os.environ.get("NO_COLOR") else None,
        )

    @contextmanager
    def open(self) -> Iterator[None]:
        with patch_stdout(raw=True):  # raw for our colours; `output.styled` cleans all else
            yield

    async def read(self) -> str:
        try:
            line = await self._input.prompt_async()
        except KeyboardInterrupt:
            return "/stop"
        except EOFError:
            return "/quit"
        return line.strip()

    def hint(self, text: str) -> None:
        """Say what Enter would do now."""
        self._hint = text
        self._input.app.invalidate()

    def stream(self, text: str) -> list[str]:
        """Show more of the reply. Returns the lines that this completes, to be given to `reply`."""
        *whole, self._unfinished = (self._unfinished + text).split("\n")
        self._input.app.invalidate()
        return whole

    def end_line(self) -> None:
        for line in filter(None, self.stream("\n")):
            self.reply(line)

    def reply(self, line: str) -> None:
        click.echo(output.styled(_wrapped(line)))

    def entered(self, line: str) -> None:
        self.end_line()
        click.echo("\n" + output.styled(f"> {line}", "magenta", bold=True))

    def _prompt(self) -> ANSI:
        reply = f"{output.styled(_wrapped(self._unfinished))}\n" if self._unfinished else ""
        hint, mark = output.styled(self._hint, dim=True), output.styled("> ", "magenta", bold=True)
        return ANSI(f"{reply}\n{hint}\n{mark}")


def _wrapped(line: str) -> str:
    width = max(shutil.get_terminal_size().columns - 1, 20)
    return "\n".join(wrap(line, width))
