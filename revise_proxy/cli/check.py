import json
import logging
import os
import sys
from pathlib import Path

import click

from revise_proxy.cli import BadUsage, options, output
from revise_proxy.cli.progress import progress
from revise_proxy.core.values import JsonObject, with_strings
from revise_proxy.receipts.wording import Row, count


@click.command()
@click.option("--offline", is_flag=True, help="Start no server, and print the resolved config.")
@click.option("--review", is_flag=True, help="Test whether the model is fit to review held calls.")
@click.option(
    "--model",
    metavar="NAME",
    help="The model for --review.  [default: the first that the server lists]",
)
@options.config
@options.as_json
def check(
    offline: bool, review: bool, model: str | None, config: Path | None, as_json: bool
) -> None:
    """Check the config, and show the rule behind each tool.

    \b
      revise-proxy check
      revise-proxy check --offline --json
      revise-proxy check --review
    """
    if offline and review:
        raise click.UsageError("--review asks the model, so it cannot go with --offline")
    if model is not None and not review:
        raise click.UsageError("--model needs --review")

    from revise_proxy.config.load import load_settings, resolved

    settings = load_settings(config)
    unusable = [server.unusable for server in settings.servers.values() if server.unusable]
    if unusable and len(unusable) == len(settings.servers) and not review:
        raise BadUsage("\n".join(unusable))
    if offline:
        warnings = (Row("warning", fault, "that server cannot start") for fault in unusable)
        output.show_rows(warnings, err=True)
        (output.show_json if as_json else _show_yaml)(_without_secrets(resolved(settings), config))
        return

    from revise_proxy.cli.running import log_to_stderr, run

    log_to_stderr(logging.ERROR)
    if review:
        from revise_proxy.cli.check_review import check_review

        check_review(settings, model, as_json)
        return

    from revise_proxy.setup.survey import survey

    with progress("Starting each server"):
        report = run(lambda: survey(settings))
    (output.show_json if as_json else _show_report)(report)
    if any(part["problem"] for part in [*report["servers"], *report["replicas"]]):
        raise SystemExit(1)


def _without_secrets(shown: JsonObject, config: Path | None) -> JsonObject:
    """People paste this into bug reports, and URLs and arguments may hold tokens too."""
    from revise_proxy.config.paths import find_document
    from revise_proxy.config.redaction import bare_urls, redacted

    variables = {name: os.environ.get(name, "") for name in find_document(config).variables()}

    def masked(text: str) -> str:
        return bare_urls(redacted(text, variables))

    model, telemetry = shown["model"], shown["telemetry"]
    model["replicas"] = [bare_urls(url) for url in model["replicas"]]
    if "otlp" in telemetry:
        telemetry["otlp"] = masked(telemetry["otlp"])
    for owner in (shown, *shown["tenants"].values()):
        for server in owner["servers"].values():
            if "url" in server:
                server["url"] = masked(server["url"])
            if "args" in server:
                server["args"] = [masked(word) for word in server["args"]]
            if "oauth" in server:
                server["oauth"] = with_strings(server["oauth"], masked)
    return shown


def _show_yaml(content: JsonObject) -> None:
    from ruamel.yaml import YAML

    YAML().dump(content, sys.stdout)


def _show_report(report: JsonObject) -> None:
    for server in report["servers"]:
        output.heading(f"{server['name']}: {count(len(server['tools']), 'tool')}")
        width = max((len(tool["name"]) for tool in server["tools"]), default=0)
        rows = [
            Row(rule["effect"], f"{tool['name']:<{width}}", _terms(rule))
            for tool in server["tools"]
            for rule in tool["rules"]
        ]
        rows += [Row("warning", warning) for warning in server["warnings"]]
        if server["problem"]:
            rows = [Row("login" if server["needs_login"] else "down", server["problem"])]
        output.show_rows(rows)
    if report["replicas"] or report["unfit"]:
        output.heading("model")
    for replica in report["replicas"]:
        output.show_rows(
            [Row("down", replica["problem"]) if replica["problem"] else Row("up", replica["url"])]
        )
    output.show_rows(_unfit_row(mark) for mark in report["unfit"])
    if not report["servers"] and not report["replicas"]:
        click.echo("The config is valid, but has no servers and no model. Try `revise-proxy init`.")


def _unfit_row(mark: JsonObject) -> Row:
    model = f"{mark['model'] or 'the model'} at {mark['url']}"
    return Row("warning", f"{model} failed `check --review`, so it is asked for no review")


def _terms(rule: JsonObject) -> str:
    terms = [rule["source"]]
    if "when" in rule:
        terms.append(f"when {json.dumps(rule['when'])}")
    if rule.get("approve"):
        terms.append("needs approval")
    if "undo" in rule:
        terms.append(f"undone by {rule['undo']['tool']}")
    elif rule["effect"] == "undoable":
        terms.append("undone through the workspace, where it writes files there")
    if rule.get("cache"):
        terms.append(f"cached for {rule['cache']:g} s")
    return "; ".join(terms)
