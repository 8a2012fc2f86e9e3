"""`revise-proxy connect AGENT --editor EDITOR`: a wrapper, and the setting that starts it."""

import os
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_data_path

from revise_proxy.config.paths import replace_file
from revise_proxy.core.values import JsonObject
from revise_proxy.setup.command_line import own_command
from revise_proxy.setup.editors import AcpAdapter
from revise_proxy.setup.launcher import Launcher, LaunchError


@dataclass(frozen=True, slots=True)
class Wrapper:
    """A script that an editor starts in place of the agent."""

    agent: str
    editor: str
    program: str | None  # None if the editor passes it as the first argument
    config: Path | None

    @property
    def file(self) -> Path:
        """Not in the state folder, since the editor's setting outlasts any one project."""
        return user_data_path("revise-proxy") / "wrappers" / f"{self.agent}-{self.editor}"

    @property
    def script(self) -> str:
        lines = ["#!/bin/sh", "# `revise-proxy connect` wrote this, and will replace any edit."]
        if state := os.environ.get("XDG_STATE_HOME"):  # or the user's commands would find no proxy
            lines.append(f"export XDG_STATE_HOME={shlex.quote(state)}")
        words = [*own_command(), "run", "--agent", self.agent]
        if self.config is not None:
            words += ["--config", str(self.config.absolute())]
        words.append("--")
        if self.program is not None:
            # An editor may lack the shell's PATH, and an agent from npm needs the `node` beside it.
            lines.append(f'export PATH="$PATH":{shlex.quote(str(Path(self.program).parent))}')
            words.append(self.program)
        return "\n".join([*lines, f'exec {shlex.join(words)} "$@"', ""])

    def write(self) -> None:
        try:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            replace_file(self.file, self.script)
            self.file.chmod(0o700)
        except OSError as error:
            raise LaunchError(
                f"{self.file} cannot be written ({error.strerror}); mend that, or set "
                "XDG_DATA_HOME to another folder"
            ) from None


def wrap(
    agent: str, launcher: type[Launcher], editor: str, config: Path | None
) -> tuple[Wrapper, JsonObject]:
    """The wrapper, which is not yet written, and the editor's setting. Raises `LaunchError`."""
    if editor == "vscode" and launcher.vscode is not None:
        program = None if launcher.vscode.passes_the_program else _path_of(agent)
        wrapper = Wrapper(agent, editor, program, config)
        return wrapper, {launcher.vscode.name: str(wrapper.file)}
    if editor == "vscode" or launcher.acp is None:
        raise LaunchError(
            f"no setting is known by which {editor} starts {agent}; in the editor's terminal, use "
            f"`revise-proxy run -- {agent}`"
        )

    wrapper = Wrapper(agent, editor, _path_of(agent), config)
    entry: JsonObject = {"type": "custom"} if editor == "zed" else {}
    if isinstance(launcher.acp, AcpAdapter):
        adapter = _path_of(launcher.acp.program, f"run `npm install -g {launcher.acp.package}`")
        entry |= {"command": adapter, "args": [], "env": {launcher.acp.variable: str(wrapper.file)}}
    else:
        entry |= {"command": str(wrapper.file), "args": list(launcher.acp.arguments), "env": {}}
    return wrapper, {"agent_servers": {f"{agent} (revise-proxy)": entry}}


def _path_of(program: str, remedy: str = "install it") -> str:
    """Links are not followed, since an agent updates itself by moving its link."""
    if (found := shutil.which(program)) is None:
        raise LaunchError(f"there is no program `{program}`; {remedy}, or put it on PATH")
    return str(Path(found).absolute())
