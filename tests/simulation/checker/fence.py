"""Fence: what the user has put in question, stopped, forbidden or dropped does not start."""

from tests.simulation.checker.facts import call_of
from tests.simulation.tools import UNDO_PREFIX


def no_stale_write_starts(facts):
    for write in facts.all["write"]:
        if message := facts.fencing(write["call"], write.began):
            yield f"{write} was decided before {message}, and no one kept it"


def nothing_starts_while_stopped(facts):
    for write in facts.all["write"]:
        if stop := facts.stop_over(write.began, write.began):
            kept = facts.said(write["call"], "keep", "restore", by="user", before=write.began)
            if not any(word.knows(stop) for word in kept):
                yield f"{write} came after {stop}"


def nothing_forbidden_starts(facts):
    for each in facts.all["write"] + facts.all["undo"]:
        tool = (UNDO_PREFIX if each.what == "undo" else "") + each["call"].tool
        if ban := facts.ban_over(tool, each.began, each.began):
            yield f"{each} came after {ban}"
        if each["call"].rule.effect == "deny":
            yield f"{each} is denied by the policy"


def only_the_user_releases(facts):
    for write in facts.all["write"]:
        call = write["call"]
        approvals = facts.said(call, "keep", "restore", by="user", before=write.began)
        if call.rule.approve and not approvals:
            yield f"{write} had no approval"
        if call.rule.effect == "staged" and facts.rules["commit"] == "manual":
            commits = facts.all["commit"]
            if not any(commit.began < write.began < commit.ended for commit in commits):
                yield f"{write} was no part of the user's commit"


def a_drop_by_the_user_stands(facts):
    """For the rest of the turn, whatever a review says and however often the agent asks."""
    for verdict in facts.all["verdict"]:
        seen = {effect["id"]: effect["state"] for effect in verdict["seen"]["effects"]}
        for effect in verdict.answer["effects"] if verdict.answered else ():
            name, call = effect["id"], call_of(effect)
            if name not in verdict["drop"] or seen[name] == "in_doubt" or facts.misjudged(call):
                continue
            if _has_twin(facts, call, verdict.ended):
                continue
            for write in facts.received.get(call, ()):
                if write.what != "write" or write.began < verdict.ended:
                    continue
                revoked = facts.said(call, "keep", "restore", by="user", before=write.began)
                if any(word.exchange.ended > verdict.began for word in revoked):
                    continue
                again = len(facts.issued.get(call, ())) > 1 or call.rule.builtin
                if not (again and facts.turn_may_end(verdict.began, write.began)):
                    yield f"{write} came after {verdict}"


def _has_twin(facts, call, by):
    """Whether the agent may have made the same call into another effect by then."""
    made = len(facts.said(call, "make", before=by))
    issued = sum(each.began < by for each in facts.issued.get(call, ()))
    return max(made, issued) > 1 and list(facts.calls.values()).count(call) > 1


def a_fenced_call_is_refused_at_once(facts):
    """It is neither sent nor staged, and the proxy's own tools are no way round."""
    issued = [(call, each) for call, all_ in facts.issued.items() for each in all_]
    issued = [(call, each) for call, each in issued if call.rule.effect != "read"]
    issued += [(c["tool"], c) for c in facts.all["call"] if c["tool"] == "revise_commit"]
    for subject, each in issued:
        if not each.answered or _was_refused(each):
            continue
        cause = (
            facts.fencing(subject, each.ended, since=each.began)
            or facts.stop_over(each.began, each.ended)
            or facts.ban_over(each["tool"], each.began, each.ended)
        )
        if cause:
            yield f"{each} was taken on after {cause}"


def _was_refused(exchange):
    if exchange.what == "hook":
        return exchange.answer is not None
    return "refused" in exchange.answer or "stopped this call" in exchange.answer["text"]


RULES = [
    no_stale_write_starts,
    nothing_starts_while_stopped,
    nothing_forbidden_starts,
    only_the_user_releases,
    a_drop_by_the_user_stands,
    a_fenced_call_is_refused_at_once,
]
