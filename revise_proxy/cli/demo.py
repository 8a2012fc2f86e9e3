from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from revise_proxy.cli import options, output
from revise_proxy.receipts.layout import continues_a_report
from revise_proxy.receipts.wording import count, one_line


@click.command()
@click.option("--model-url", metavar="URL", help="Use a real model that can call tools.")
@click.option("--model", metavar="NAME", help="Its name.  [default: the first that it lists]")
@click.option("--model-key", metavar="KEY", envvar="REVISE_DEMO_KEY", help="Its API key, if any.")
@click.option(
    "--kind", type=click.Choice(["sglang", "generic"]), help="Its kind.  [default: detected]"
)
@options.config
def demo(
    model_url: str | None,
    model: str | None,
    model_key: str | None,
    kind: str | None,
    config: Path | None,
) -> None:
    """Watch one turn without the proxy, and then with it.

    It needs no keys, and works in a temporary folder with a config of its own.

    \b
      revise-proxy demo
      revise-proxy demo --model-url http://127.0.0.1:30000
    """
    import aiohttp

    from revise_proxy.cli.running import run
    from revise_proxy.demo import story
    from revise_proxy.models.codec import ModelError

    real = story.RealModel(model_url, model, model_key, kind) if model_url else None
    which = f"the one at {model_url}" if real else "SCRIPTED, its review too (see --model-url)"
    click.echo(f"The proxy, the MCP server and its SQLite store are real. The model is {which}.")
    for title, play in [
        ("Without the proxy", story.without_proxy),
        ("With the proxy", story.with_proxy),
    ]:
        click.echo()
        output.heading(title)
        with TemporaryDirectory() as folder:
            try:
                run(
                    partial(play, Path(folder), real, _Narrator().show),
                    ModelError,
                    aiohttp.ClientError,
                )
            except click.ClickException as error:
                raise click.ClickException(f"{error.message}; check --model-url") from None


class _Narrator:
    def __init__(self) -> None:
        self._mid_line = False
        self._proxy_speaks = False

    def show(self, event: object) -> None:
        from revise_proxy.demo.agent import Called, Streamed
        from revise_proxy.demo.story import Ended, Said

        match event:
            case Streamed(text):
                self._stream(text)
            case Said(text):
                self._line("user", output.styled(text, "magenta", bold=True))
            case Called(tool, arguments, result):
                outcome = output.styled(f"-> {one_line(result, 48)}", dim=True)
                self._line("call", f"{output.styled(f'{tool} {arguments}')} {outcome}")
            case Ended(issues, receipt):
                for issue in issues:
                    comments = count(issue["comments"], "comment")
                    state = f"issue {issue['id']}: {issue['state']}, {comments}"
                    self._line("store", output.styled(state, bold=True))
                if receipt is not None:
                    click.echo()
                    output.show_receipt(receipt)

    def _stream(self, text: str) -> None:
        for index, piece in enumerate(text.split("\n")):
            if index:
                self._end_line()
            if piece and not self._mid_line:
                goes_on = self._proxy_speaks and continues_a_report(piece)
                self._proxy_speaks = goes_on or piece.startswith("[revise-proxy]")
                click.echo(f"  {'proxy' if self._proxy_speaks else 'agent':<6} ", nl=False)
                self._mid_line = True
            click.echo(output.styled(piece), nl=False)

    def _line(self, speaker: str, text: str) -> None:
        self._end_line()
        click.echo(f"  {speaker:<6} {text}")

    def _end_line(self) -> None:
        if self._mid_line:
            click.echo()
            self._mid_line = False
