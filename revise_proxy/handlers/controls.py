"""`revise: VERB`, typed into an agent's own box: the user's commands, with no second terminal.

Only what the user typed into the main thread leads here, so no model or tool can write one.
"""

import shlex
from argparse import ArgumentParser, Namespace
from collections.abc import Awaitable, Callable
from difflib import get_close_matches
from typing import NoReturn

from revise_proxy.conversation.advice import explain
from revise_proxy.conversation.hooks import CallStarting, HookAnswer
from revise_proxy.conversation.words import CONTROLS, read_control
from revise_proxy.core.effects import Effect
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.handlers import rules, whole_turns
from revise_proxy.receipts import layout, overview, reports, views, wording
from revise_proxy.receipts.reports import Report
from revise_proxy.session import committing, judging, prompting
from revise_proxy.session.session import Session

_USAGE = {
    "undo": "[--turn N] [--dry-run] [--force]",
    "restore": "[--turn N] [--dry-run] | ID... [--path PATH]",
    "status": "[--turn N]",
    "diff": "[ID | --turn N]",
    "keep": "ID... [--path PATH] | --all",
    "drop": "ID... [--path PATH] [--force] | --all",
    "commit": "",
    "forbid": "RULE [--lift] [--scope SCOPE] | --list",
}
_DIFF_LINES = 60


async def run(session: Session, line: str) -> str:
    """Carry out what follows `revise:`. Returns what to show the user, whether or not it worked."""
    try:
        verb, *arguments = _words(line) or ["help"]
        if (verb := verb.lower()) == "forbid":  # a rule may have options of its own
            return layout.for_the_box(await rules.forbid(session, arguments))
        if verb not in _VERBS:
            return layout.for_the_box(_help(verb))
        return await _VERBS[verb](session, _Parser(verb).parse_intermixed_args(arguments))
    except Refused as refusal:
        return layout.for_the_box(Report(f"Nothing was done: {explain(refusal)}"))


async def answer(session: Session, line: str, mid_turn: bool) -> HookAnswer:
    """Carry out a control, and keep it from the model without ending a turn that is under way."""
    # Just after its final answer the agent may still be in the turn, but must not ask again.
    has_more_to_do = mid_turn and session.transcript.main_in_turn
    goes_on = has_more_to_do and prompting.leaves_controls_out(session)
    return HookAnswer(message=await run(session, line), consumed=not goes_on, mid_turn=mid_turn)


def is_scheduled_by(session: Session, call: CallStarting) -> bool:
    """Whether the model is scheduling a `revise:` control, which would pass for the user's."""
    if call.tool not in session.profile.prompting_tools or not isinstance(call.arguments, dict):
        return False
    prompt = session.profile.as_typed(str(call.arguments.get("prompt")))
    return read_control(prompt) is not None


async def before_the_hook(session: Session, typed: str) -> None:
    """Set a `forbid` rule at Enter, since the agent may run more calls before its hook.

    The hook then sets the rule again, and shows it. Other controls wait for the hook, as they
    must not run twice.
    """
    line = read_control(session.profile.as_typed(typed)) or ""
    if line.lower().split()[:1] == ["forbid"] and "--lift" not in line:
        await run(session, line)


class _Parser(ArgumentParser):
    """Takes the options that a verb's usage names, and raises where argparse would exit."""

    def __init__(self, verb: str) -> None:
        super().__init__(verb, add_help=False, allow_abbrev=False)
        usage = _USAGE[verb]
        if "ID" in usage:
            self.add_argument("ids", nargs="*")
        if "--turn" in usage:
            self.add_argument("--turn", type=int)
        if "--path" in usage:
            self.add_argument("--path", dest="paths", action="append", default=[])
        for flag in ("--dry-run", "--force", "--all"):
            if flag in usage:
                self.add_argument(flag, action="store_true")

    def error(self, message: str) -> NoReturn:
        raise _usage_error(self.prog, message)


async def _undo(session: Session, given: Namespace) -> str:
    report = await whole_turns.undo(session, given.turn, given.dry_run, given.force)
    return layout.for_the_box(reports.of_turn(report))


async def _restore(session: Session, given: Namespace) -> str:
    if not (given.ids or given.paths):
        report = await whole_turns.restore(session, given.turn, given.dry_run)
        return layout.for_the_box(reports.of_turn(report))
    if given.turn is not None or given.dry_run:
        raise _usage_error("restore", "--turn and --dry-run are for a whole turn")
    ids = _ids_given("restore", given)
    changed = await judging.for_user(session, restore=ids, paths=tuple(given.paths))
    return _verdict_report(session, changed, judging.not_redone(session, changed))


async def _keep(session: Session, given: Namespace) -> str:
    ids = _ids_given_or_held(session, "keep", given)
    return _verdict_report(
        session, await judging.for_user(session, keep=ids, paths=tuple(given.paths)), {}
    )


async def _drop(session: Session, given: Namespace) -> str:
    ids, paths = _ids_given_or_held(session, "drop", given), tuple(given.paths)
    changed = await judging.for_user(session, drop=ids, paths=paths, force=given.force)
    return _verdict_report(session, changed, {})


async def _commit(session: Session, given: Namespace) -> str:
    answer = views.committed(session, await committing.for_user(session))
    title = "The commit" if answer["effects"] else "Nothing is staged"
    return layout.for_the_box(reports.of_commit(answer)._replace(title=title))


async def _status(session: Session, given: Namespace) -> str:
    view = views.whole(session) if given.turn is None else views.of_turn(session, given.turn)
    return layout.for_the_box(overview.of_turn(view, given.turn))


async def _diff(session: Session, given: Namespace) -> str:
    effects = [session.ledger.effects.find(name) for name in given.ids]
    effects = effects or views.with_changes(session, given.turn)
    lines: list[str] = []
    for effect, view in zip(effects, views.effects(session, effects), strict=True):
        lines += [layout.line_of(wording.effect_row(view))]
        lines += (await session.files.diff(effect)).splitlines()
        if len(lines) > _DIFF_LINES:
            lines[_DIFF_LINES:] = ["… and more, which `revise-proxy diff` shows in a terminal"]
            break
    if not lines:
        problem = session.services.versions.problem
        return layout.for_the_box(Report(problem or "No step of this turn has changed a file"))
    return wording.printable("\n".join([layout.for_the_box(Report("What changed:")), *lines]))


_VERBS: dict[str, Callable[[Session, Namespace], Awaitable[str]]] = {
    "undo": _undo,
    "restore": _restore,
    "status": _status,
    "diff": _diff,
    "keep": _keep,
    "drop": _drop,
    "commit": _commit,
}


def _help(verb: str) -> Report:
    usages = [f"`revise-proxy {name} {usage}".rstrip() + "`" for name, usage in _USAGE.items()]
    if verb == "help":
        return Report("These act as you, and never reach the model:", steps=usages)
    meant = " or ".join(f"`revise-proxy {name}`" for name in get_close_matches(verb, CONTROLS))
    title = f"Nothing was done, as there is no control `{verb}`"
    return Report(f"{title}. Did you mean {meant}?") if meant else Report(title, steps=usages)


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError as error:
        raise Refused(Cause.INVALID, f"{error}; quote as you would in a shell") from None


def _ids_given(verb: str, given: Namespace) -> judging.Ids:
    if not given.ids:
        raise _usage_error(verb, "name a call by the id that `revise-proxy status` shows")
    if given.paths and len(given.ids) > 1:
        raise _usage_error(verb, "--path goes with just one call")
    return tuple(name.rstrip(",") for name in given.ids)


def _ids_given_or_held(session: Session, verb: str, given: Namespace) -> judging.Ids:
    if not given.all:
        return _ids_given(verb, given)
    if given.ids or given.paths:
        raise _usage_error(verb, "--all stands for every held call, so name none beside it")
    return judging.all_held(session)


def _verdict_report(session: Session, changed: list[Effect], not_sent: dict[str, str]) -> str:
    report = reports.of_verdict({"effects": views.effects(session, changed), "refused": not_sent})
    title = "As you asked:" if changed else "Nothing is held"
    return layout.for_the_box(report._replace(title=title))


def _usage_error(verb: str, problem: str) -> Refused:
    usage = f"revise-proxy {verb} {_USAGE[verb]}".rstrip()
    return Refused(Cause.INVALID, f"{problem}. Write `{usage}`")
