"""`forbid` and `accept`. Both also work when no proxy runs."""

import os
import sys
from difflib import unified_diff
from io import StringIO
from pathlib import Path

import click
from ruamel.yaml import YAML

from revise_proxy.cli import BadUsage, consent, options, output
from revise_proxy.cli.control import Control, path_of
from revise_proxy.cli.locating import home_in_use, rule_from_here, running_at
from revise_proxy.config.document import Document
from revise_proxy.config.lasting import AcceptedConfig, Scope
from revise_proxy.config.paths import Home, find_document
from revise_proxy.config.powers import without
from revise_proxy.config.standing import HOW_LONG, STORED_SCOPES, StandingRules
from revise_proxy.config.trust import Answers, Withheld, names_of
from revise_proxy.core.values import JsonObject
from revise_proxy.policy.forbid import caution, coverage, mistake_in, same_rule, spelt
from revise_proxy.receipts import wording
from revise_proxy.receipts.wording import Row


@click.command(context_settings={"allow_extra_args": True})
@click.argument("rule", required=False)
@click.option("--lift", is_flag=True, help="Allow it again.")
@click.option("--list", "listing", is_flag=True, help="Show the rules in force.")
@click.option(
    "--scope",
    type=click.Choice(["session", "project", "user"]),
    help="Where the rule holds.  [default: the session, or the project if no proxy runs]",
)
@options.session
@options.config
@options.as_json
def forbid(
    rule: str | None,
    lift: bool,
    listing: bool,
    scope: str | None,
    session: str | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Refuse a command, a tool or changes to a file.

    The rule holds until it is lifted, or its scope ends.

    \b
      revise-proxy forbid 'git push'
      revise-proxy forbid src/b.py
      revise-proxy forbid 'merge*' --scope project
      revise-proxy forbid --list
    """
    if more := click.get_current_context().args:
        raise BadUsage(
            f"give one rule, in quotes if it has spaces or a `*`: '{rule} {' '.join(more)}'"
        )
    if listing == (rule is not None) or (listing and lift):
        raise click.UsageError("give one RULE, or else --list")
    command = _Forbid(Scope(scope) if scope else None, session, config, as_json)
    if rule is None:
        command.list_rules()
    elif lift:
        command.lift(rule)
    else:
        command.add(rule)


class _Forbid:
    """One use of the command, with what its options chose."""

    def __init__(
        self, scope: Scope | None, session: str | None, config: Path | None, as_json: bool
    ) -> None:
        self._scope, self._session, self._config, self._as_json = scope, session, config, as_json
        self._on_gateway = config is None and bool(os.environ.get("REVISE_GATEWAY"))
        if self._on_gateway:
            if scope in STORED_SCOPES:
                raise BadUsage("on a gateway, a rule can be set only for a session")
            self._scope = Scope.SESSION
        self._home = home_in_use(config)
        self._standing = StandingRules(self._home.root)
        self._has_proxy = self._on_gateway or running_at(self._home) is not None

    def add(self, rule: str) -> None:
        if mistake := mistake_in(rule):
            raise BadUsage(mistake)
        rule = rule_from_here(rule, self._home.root)
        has_session = self._has_proxy or self._session is not None
        scope = self._scope or (Scope.SESSION if has_session else Scope.PROJECT)
        if scope is Scope.SESSION:
            receipt = self._revise({"forbid": rule})
            rule = receipt["forbid"]
        else:
            rule = self._standing.add(rule, scope)
            receipt = {"forbid": rule, "effects": []}
        if self._as_json:
            output.show_json({**receipt, "rule_scope": scope, "covers": coverage(rule)})
            return
        rows = [Row("refuses", phrase) for phrase in coverage(rule)]
        rows += (wording.effect_row(e) for e in receipt["effects"] if e["forbidden_by"])
        if not self._on_gateway and (note := caution(rule, self._home.root)):
            rows.append(Row("note", note))
        longer = "`--scope project` makes it last" if scope is Scope.SESSION else ""
        output.heading(_title(f"forbid {rule}", receipt))
        output.show_rows([*rows, Row("holds", HOW_LONG[scope], longer)])

    def lift(self, rule: str) -> None:
        rule = spelt(rule_from_here(rule, self._home.root), str(self._home.root))
        scopes = [scope for scope in STORED_SCOPES if self._scope in (None, scope)]
        lifted = {scope: found for scope in scopes if (found := self._standing.lift(rule, scope))}
        answer: JsonObject = {}
        in_force = self._in_force()
        rule = same_rule(rule, in_force)
        asks_the_proxy = self._scope is Scope.SESSION or (self._has_proxy and self._scope is None)
        if asks_the_proxy and in_force.get(rule, None if lifted else "session") == "session":
            answer = self._revise({"lift": rule})
            lifted[Scope.SESSION] = answer["lift"]
        if stays := self._in_force().get(rule):
            raise click.ClickException(f"{rule!r} is still forbidden {HOW_LONG[Scope(stays)]}")
        if not lifted:
            listed = ", ".join(map(repr, in_force)) or "none"
            raise click.ClickException(f"{rule!r} is not forbidden (rules in force: {listed})")
        if self._as_json:
            output.show_json({"lift": rule, **answer, "rule_scopes": list(lifted)})
        else:
            output.heading(_title(f"allow {rule}", answer))

    def list_rules(self) -> None:
        rules = {
            r: s
            for r, s in self._in_force().items()
            if self._scope in (None, s) or self._on_gateway
        }
        if self._as_json:
            output.show_json(
                [{"rule": r, "scope": s, "covers": coverage(r)} for r, s in rules.items()]
            )
        elif rules:
            output.show_rows(
                Row(scope, rule, "; ".join(coverage(rule))) for rule, scope in rules.items()
            )
        else:
            click.echo("Nothing is forbidden.")

    def _in_force(self) -> dict[str, str]:
        if not self._has_proxy:
            from revise_proxy.config.load import load_settings

            return dict(self._standing.listed(load_settings(self._config).config.forbid))
        control = Control.find(self._config)
        rules: dict[str, str] = control.request("GET", "/proxy")["rules"]
        for name in control.candidates(self._session):
            rules |= control.request("GET", path_of(name))["rules"]
        return rules

    def _revise(self, change: JsonObject) -> JsonObject:
        control = Control.find(self._config)
        route = f"{control.session_path(self._session)}/revisions"
        return dict(control.request("POST", route, {"op": "control", **change}))


@click.command()
@click.option("--yes", is_flag=True, help="Do not ask.")
@options.config
def accept(yes: bool, config: Path | None) -> None:
    """Accept a config edit that was made during an agent's step.

    Until then the old settings stay in force, unless the edit only adds bans. This also allows
    the servers and addresses of a config that came with a repository.

    \b
      revise-proxy accept
    """
    document = find_document(config)
    accepted, answers = AcceptedConfig.of(Home.of(document).config_file), Answers(document.file)
    written, withheld = accepted.read(), Withheld.of(document, answers)
    # An earlier no is taken back only on its own, never as a part of some other edit.
    powers = withheld.unasked if withheld.unasked or written is not None else withheld.refused
    if written is None and not powers:
        click.echo(f"No edit to {document.file} waits for you.")
        return
    if written is not None:
        _show_edit(written, without(withheld.refused, document))
    if powers:
        click.echo("\n".join(consent.described(document.file, powers)))
    if sys.stdin.isatty() and not yes:
        click.confirm("Allow?" if written is None else "Accept this edit?", abort=True)
        if find_document(config).data != document.data:
            raise click.ClickException(f"{document.file} has changed again, so look at it anew")
    answers.give(powers, True)
    accepted.forget()
    click.echo("Accepted. A running proxy loads it within a second or two.")
    if later := [power for power in powers if not power.is_a_server]:
        click.echo(f"It may need a restart for {names_of(later)}; `revise-proxy status` says.")


def _show_edit(written: JsonObject, edited: Document) -> None:
    lines = unified_diff(
        _as_yaml(written), _as_yaml(edited.data), "in force", str(edited.file), lineterm=""
    )
    for line in lines:
        click.echo(output.styled(line, {"+": "green", "-": "red"}.get(line[0])))


def _title(change: str, receipt: JsonObject) -> str:
    """Only a session's rules are revisions, and so have a number."""
    if "version" in receipt:
        return f"Rule {receipt['version']}: {change}"
    return f"Rule: {change}"


def _as_yaml(data: JsonObject) -> list[str]:
    yaml, text = YAML(pure=True), StringIO()
    yaml.dump(data, text)
    return text.getvalue().splitlines()
