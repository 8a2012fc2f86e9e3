import click

from revise_proxy.cli import options


@click.command()
@click.option("--agent", metavar="NAME", help="Read only this agent's logs, such as `claude`.")
@click.option("--show-text", is_flag=True, help="List each message and late call, with its text.")
@options.as_json
def audit(agent: str | None, show_text: bool, as_json: bool) -> None:
    """Find out how often your agent carried on after you had spoken.

    It reads the logs that your agents keep on this machine, and needs no set-up.
    It changes nothing and sends nothing.

    \b
      revise-proxy audit
      revise-proxy audit --agent codex --show-text
    """
    from revise_proxy.cli.audit_report import run_and_show

    run_and_show(agent, show_text, as_json)
