import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script for your shell's tab completion.

    \b
      eval "$(revise-proxy completion bash)"
      revise-proxy completion fish | source
    """
    script = get_completion_class(shell)
    assert script is not None
    click.echo(
        script(context.find_root().command, {}, "revise-proxy", "_REVISE_PROXY_COMPLETE").source()
    )
