"""`init` and `connect`."""

from pathlib import Path

import click

from revise_proxy.cli import BadUsage, options, output
from revise_proxy.cli.control import running_at
from revise_proxy.config.document import read_document
from revise_proxy.config.keys import client_key
from revise_proxy.config.paths import DEFAULT_FILE, Home, find_document
from revise_proxy.receipts.wording import Row, count
from revise_proxy.setup.agents import AGENTS
from revise_proxy.setup.connecting import mcp_commands


@click.command()
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@options.config
def init(force: bool, config: Path | None) -> None:
    """Write revise.yaml from your agents' MCP configs.

    It reads those of Claude Code, Codex, Cursor, VS Code and OpenCode, and changes none.

    \b
      revise-proxy init
    """
    from revise_proxy.setup.importing import Import

    file = config or DEFAULT_FILE
    found = Import(file.parent.resolve())
    found.gather()
    try:
        with file.open("w" if force else "x", encoding="utf-8") as written:
            written.write(found.render())
    except FileExistsError:
        raise click.ClickException(f"{file} exists; pass --force to replace it") from None
    except OSError as error:
        raise click.ClickException(f"{file} cannot be written ({error.strerror})") from None

    output.heading(f"Wrote {file}, with {count(len(found.servers), 'server')}")
    rows = [Row("server", name, source) for name, source in found.sources.items()]
    places = found.redactor.variables
    rows += [Row("export", name, places.get(name, "")) for name in read_document(file).variables()]
    output.show_rows(rows + [Row("warning", note) for note in found.notes])
    click.echo("Next: `revise-proxy check`, then `revise-proxy connect AGENT`.")


@click.command()
@click.argument("agent", type=click.Choice(list(AGENTS), case_sensitive=False), required=False)
@options.config
def connect(agent: str | None, config: Path | None) -> None:
    """Print the settings that point an agent at the proxy.

    With no agent, print the running proxy's URLs and its agent key, for any other client.

    \b
      revise-proxy connect claude
      revise-proxy connect
    """
    if agent is None:
        _show_addresses(Home.find(config))
        return
    document = find_document(config)
    if not (entries := mcp_commands(document)):
        raise BadUsage(f"{document.file} lists no servers; `revise-proxy init` imports yours")
    chosen = AGENTS[agent]
    where = chosen.project_files[0]
    click.echo(
        f"Put these in {where}, in place of {chosen.title}'s entries of the same names:", err=True
    )
    click.echo(chosen.settings(entries), nl=False)


def _show_addresses(home: Home) -> None:
    url = running_at(home)
    if url is None:
        raise click.ClickException(
            "no proxy is running; start one with `revise-proxy serve`, or name an agent "
            f"({', '.join(AGENTS)}), whose settings start it"
        )
    key = client_key(home, "agent")
    click.echo(f"export OPENAI_BASE_URL={url}/k/{key}/v1")
    click.echo(f"export REVISE_MCP_URL={url}/k/{key}/mcp")
    click.echo(f"export REVISE_KEY={key}")
