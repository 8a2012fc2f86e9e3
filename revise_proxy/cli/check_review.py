"""`check --review`: its progress bar and its report."""

import sys

import click

from revise_proxy.cli import output
from revise_proxy.cli.running import run
from revise_proxy.config.load import Settings
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts.wording import Row, count
from revise_proxy.setup.review_check.cases import load_cases
from revise_proxy.setup.review_check.scoring import Outcome
from revise_proxy.setup.review_check.trial import CheckFailed, Result, try_model

_EXAMPLES = 3  # of each kind of mistake
_MISTAKES = {"keep": "kept", "drop": "dropped", "hold": "held"}


def check_review(settings: Settings, model: str | None, as_json: bool) -> None:
    cases = load_cases()
    with click.progressbar(
        cases, label="Reviewing", show_pos=True, file=sys.stderr, hidden=not sys.stderr.isatty()
    ) as bar:
        result = run(lambda: try_model(settings, model, cases, lambda: bar.update(1)), CheckFailed)
    if as_json:
        output.show_json(_as_json(result))
    else:
        _show(result)
    if result.score.why_unfit:
        raise SystemExit(1)


def _as_json(result: Result) -> JsonObject:
    score = result.score
    return {
        "model": result.model,
        "servers": result.servers,
        "fit": not score.why_unfit,
        "cases": score.cases,
        "calls": score.total,
        "unwanted": score.unwanted,
        "right": score.right,
        "wrong_keeps": score.wrongly("keep"),
        "wrong_drops": score.wrongly("drop"),
        "holds": score.wrongly("hold"),
        "mistakes": [
            {
                "case": mistake.case.name,
                "kind": mistake.case.message.kind,
                "message": mistake.case.text,
                "id": mistake.id,
                "expected": mistake.expected,
                "given": mistake.given,
                "problem": mistake.problem,
            }
            for mistake in score.mistakes
        ],
    }


def _show(result: Result) -> None:
    score = result.score
    output.heading(f"{result.model}: {count(score.cases, 'model-labelled review case')}")
    for name, number, total, calls in [
        ("right", score.right, score.total, "calls"),
        ("wrong keeps", score.wrongly("keep"), score.unwanted, "unwanted calls"),
        ("wrong drops", score.wrongly("drop"), score.total - score.unwanted, "wanted calls"),
        ("holds", score.wrongly("hold"), score.total, "calls got no verdict"),
    ]:
        click.echo(f"  {name:<12}{number / total:>7.1%}  {number} of {total} {calls}")
    if score.mistakes:
        output.heading("Examples (--json lists every mistake)")
    for given in _MISTAKES:
        alike = [mistake for mistake in score.mistakes if mistake.given == given]
        output.show_rows(map(_example, alike[:_EXAMPLES]))
    if not score.why_unfit:
        output.heading("Fit to review.")
        return
    output.heading(f"Unfit to review: it {' and '.join(score.why_unfit)}.")
    click.echo(
        "Until it passes, the proxy asks it for no review, and you or the agent decide on held "
        "calls."
    )


def _example(mistake: Outcome) -> Row:
    call = mistake.case.turn.calls.get(mistake.id)
    subject = f"{mistake.id} {call.tool}" if call else "the reply"
    remark = f"{mistake.case.name}: {mistake.problem}" if mistake.problem else mistake.case.name
    return Row(_MISTAKES[mistake.given], f'{subject}, after "{mistake.case.text}"', remark)
