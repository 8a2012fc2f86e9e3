"""`init` and `connect`."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from revise_proxy.cli import BadUsage, options, output
from revise_proxy.cli.control import running_at
from revise_proxy.config.document import read_document
from revise_proxy.config.errors import ConfigError
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import DEFAULT_FILE, Home, find_document
from revise_proxy.config.powers import powers_in
from revise_proxy.config.trust import Answers
from revise_proxy.receipts.wording import Row, count
from revise_proxy.setup.editors import PLACES


class _AgentChoice(click.Choice[str]):
    """The installed agents. Their adapters are slow to import, so they are loaded on first use."""

    def __init__(self) -> None:
        self.case_sensitive = False

    @property
    def choices(self) -> Sequence[str]:  # type: ignore[override]
        from revise_proxy.setup.mcp_config import installed_mcp_configs

        return tuple(installed_mcp_configs())

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from revise_proxy.setup.mcp_config import MCP_CONFIGS

        if value.lower() in PLACES and value.lower() not in self.choices:
            self.fail(f"{value} is an editor; write `connect AGENT --editor {value}`", param, ctx)
        MCP_CONFIGS.load(value.lower())  # A broken adapter raises its own error, with the cause.
        return super().convert(value, param, ctx)


_AGENTS = _AgentChoice()


@click.command()
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@options.config
def init(force: bool, config: Path | None) -> None:
    """Write revise.yaml from your agents' MCP configs.

    It reads the files of every agent that `connect` offers, and changes none.

    \b
      revise-proxy init
    """
    from revise_proxy.setup.connecting import needed_variables
    from revise_proxy.setup.importing import ServerImport

    file = config or DEFAULT_FILE
    found = ServerImport(file.parent.resolve())
    found.gather()
    try:
        with file.open("w" if force else "x", encoding="utf-8") as written:
            written.write(found.render())
    except FileExistsError:
        raise click.ClickException(f"{file} exists; pass --force to replace it") from None
    except OSError as error:
        raise click.ClickException(f"{file} cannot be written ({error.strerror})") from None

    document = read_document(file)
    with suppress(ConfigError):  # At worst, `run` asks about the user's own servers.
        Answers(file).give(powers_in(document), True)

    output.heading(f"Wrote {file}, with {count(len(found.servers), 'server')}")
    rows = [
        Row("disabled" if found.servers[name].get("disabled") else "server", name, source)
        for name, source in found.sources.items()
    ]
    places = found.redactor.variables
    needed = needed_variables(document)
    to_export = [name for name, required in needed.items() if required and name != "HOME"]
    rows += [Row("export", name, places.get(name, "")) for name in to_export]
    output.show_rows(rows + [Row("warning", note) for note in found.notes])
    if found.servers:
        click.echo("Next: `revise-proxy check`, then `revise-proxy connect AGENT`.")
    else:
        click.echo("Add your MCP servers to it. `revise-proxy run -- AGENT` needs none.")


@click.command()
@click.argument("agent", type=_AGENTS, required=False)
@click.option(
    "--editor",
    type=click.Choice(list(PLACES), case_sensitive=False),
    help="Write a wrapper by which this editor runs the agent through the proxy.",
)
@options.config
def connect(agent: str | None, editor: str | None, config: Path | None) -> None:
    """Print the settings that point an agent at the proxy.

    With no agent, print the running proxy's URLs and its agent key, for any other client.

    \b
      revise-proxy connect claude
      revise-proxy connect claude --editor vscode
      revise-proxy connect
    """
    from revise_proxy.setup.connecting import mcp_commands
    from revise_proxy.setup.mcp_config import installed_mcp_configs

    if editor is not None:
        _connect_editor(agent, editor, config)
        return
    if agent is None:
        _show_addresses(Home.find(config))
        return
    document = find_document(config)
    if not (entries := mcp_commands(document)):
        raise BadUsage(f"{document.file} lists no servers; `revise-proxy init` imports yours")
    chosen = installed_mcp_configs()[agent]
    where = chosen.file_to_edit
    click.echo(
        f"Put these in {where}, in place of {chosen.title}'s entries of the same names:", err=True
    )
    click.echo(chosen.render(entries), nl=False)


def _connect_editor(agent: str | None, editor: str, config: Path | None) -> None:
    from revise_proxy.setup.launcher import LaunchError
    from revise_proxy.setup.prepared_launch import launcher_class
    from revise_proxy.setup.wrappers import wrap

    if agent is None:
        raise BadUsage(f"name the agent, as in `revise-proxy connect claude --editor {editor}`")
    if config is not None:
        read_document(config)  # In an editor, a wrong path would show only in some log.
    try:
        wrapper, setting = wrap(agent, launcher_class(agent, agent), editor, config)
        wrapper.write()
    except LaunchError as error:
        raise BadUsage(str(error)) from None
    click.echo(
        f"Wrote {wrapper.file}\nAdd this to {PLACES[editor]}, then restart the editor:", err=True
    )
    click.echo(json.dumps(setting, indent=2, ensure_ascii=False))


def _show_addresses(home: Home) -> None:
    url = running_at(home)
    if url is None:
        raise click.ClickException(
            "no proxy is running; start one with `revise-proxy serve`, or name an agent "
            f"({', '.join(_AGENTS.choices)}), whose settings start it"
        )
    key = client_key(home, "agent")
    click.echo(f"export OPENAI_BASE_URL={url}/k/{key}/v1")
    click.echo(f"export REVISE_MCP_URL={url}/k/{key}/mcp")
    click.echo(f"export REVISE_KEY={key}")
