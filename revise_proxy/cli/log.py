import json
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import click

from revise_proxy.cli import options, output
from revise_proxy.cli.control import Control, path_of
from revise_proxy.core.values import Json, JsonObject
from revise_proxy.receipts.wording import one_line

_RETRY_SECONDS = 1
_LINE_LIMIT = 160
# Hashes that tie the journal to a history. They mean nothing to a reader.
_OMITTED = ("anchor", "root", "marks", "delivery", "names")


@click.command()
@click.option("--follow", "-f", is_flag=True, help="Go on printing events as they come.")
@options.session
@options.config
@options.as_json
def log(follow: bool, session: str | None, config: Path | None, as_json: bool) -> None:
    """Show the session's journal, one event to a line.

    \b
      revise-proxy log --follow
      revise-proxy log --json | jq 'select(.kind == "Revised")'
    """
    control = Control.find(config)
    while not (names := control.candidates(session)):
        if not follow:
            click.echo("No agent has called the proxy yet.", err=True)
            return
        time.sleep(_RETRY_SECONDS)
    route = f"{control.session_path(session) if names[1:] else path_of(names[0])}/events"
    records = _followed(config, route) if follow else control.events(f"{route}?once")
    with suppress(KeyboardInterrupt):
        for record in records:
            click.echo(json.dumps(record) if as_json else _line(record))


def _followed(config: Path | None, route: str) -> Iterator[JsonObject]:
    after, was_connected = 0, True
    while True:
        with suppress(click.ClickException):
            for record in Control.find(config).events(f"{route}?after={after}"):
                after, was_connected = record["seq"], True
                yield record
        if was_connected:
            click.echo("The proxy has gone. Waiting for it...", err=True)
        was_connected = False
        time.sleep(_RETRY_SECONDS)


def _line(record: JsonObject) -> str:
    at = output.styled(time.strftime("%H:%M:%S", time.localtime(record["at"])), dim=True)
    kind = output.styled(f"{record['kind']:<11}", bold=True)
    fields = one_line(" ".join(_fields(record["event"])), _LINE_LIMIT)
    return f"{at} {kind} {output.styled(fields)}".rstrip()


def _fields(event: JsonObject) -> Iterator[str]:
    for name, value in event.items():
        if isinstance(value, dict) and name not in ("arguments", "result"):
            yield from _fields(value)
        elif value and name not in _OMITTED:
            yield f"{name}={_text(value)}"


def _text(value: Json) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, dict) and {"artifact", "path"} <= value.keys():
        return f"{value['artifact']}:{'/'.join(value['path'])}".removesuffix(":")
    if isinstance(value, str) and " " not in value:
        return value
    return json.dumps(value, ensure_ascii=False)
