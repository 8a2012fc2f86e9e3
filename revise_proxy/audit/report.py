"""The study's figures, in the shape that `audit --json` prints. `docs/audit.md` has each key."""

import statistics
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence

from revise_proxy.audit.findings import CallKind, MessageFindings, SessionFindings
from revise_proxy.audit.journals import OUTCOMES
from revise_proxy.audit.study import Study
from revise_proxy.core.values import JsonObject

LONG_WAIT_SECONDS = 10
BUCKETS = (0, 1, 3, 10, 30, 60, 300)  # where each bar of a histogram begins, in seconds

# Section 2 of the REVISE paper, on the SWE-chat data set.
PAPER: JsonObject = {
    "sessions": 5825,
    "sessions_with_message": 657,
    "sessions_with_work": 118,
    "sessions_with_long_wait": 62,
    "overlap": {"count": 167, "median": 5.54, "p95": 56.55, "max": 853.16},
}


def report(study: Study) -> JsonObject:
    direct = [s for s in study.sessions if not study.ran_through_proxy(s)]
    proxied = [s for s in study.sessions if study.ran_through_proxy(s)]
    outcomes = sum(study.proxy_outcomes.values(), Counter[str]())
    scanner = study.scanner
    content = _figures(direct) | {
        "agents": {
            agent: {"title": reader.title, "folder": str(reader.folder)}
            | _figures([findings for findings in direct if findings.agent == agent])
            for agent, reader in study.readers.items()
        },
        "through_proxy": {
            "sessions": len(proxied),
            "sessions_without_journal": sum(s.session not in study.proxy_outcomes for s in proxied),
            "messages": sum(len(findings.messages) for findings in proxied),
            **{outcome: outcomes[outcome] for outcome in OUTCOMES},
        },
        "paper": PAPER,
        "records": {"read": scanner.records, "broken": scanner.broken, "unknown": scanner.unknown},
        "unreadable": {str(path): cause for path, cause in scanner.unreadable.items()},
    }
    if study.keep_text:
        details = [_detail(s, message) for s in direct for message in s.messages]
        content["details"] = sorted(details, key=lambda d: d["entered"] or d["delivered"])
    return content


def _figures(sessions: Sequence[SessionFindings]) -> JsonObject:
    messages = [message for findings in sessions for message in findings.messages]
    late = Counter(call.kind for message in messages for call in message.late_calls)
    return {
        "sessions": len(sessions),
        "messages": len(messages),
        "late_writes": late[CallKind.EDIT] + late[CallKind.COMMAND],
        "late_calls": {kind.value: late[kind] for kind in CallKind},
        "sessions_with_message": sum(bool(findings.messages) for findings in sessions),
        "sessions_with_work": sum(any(m.had_work for m in s.messages) for s in sessions),
        "sessions_with_long_wait": sum(any(map(_waited_long, s.messages)) for s in sessions),
        "wait": _spread([message.wait for message in messages if message.wait is not None]),
        "overlap": _spread([overlap for findings in sessions for overlap in findings.overlaps]),
    }


def _waited_long(message: MessageFindings) -> bool:
    """Each stage of the paper's funnel is part of the one before, so this needs work too."""
    return message.had_work and round(message.wait or 0, 3) >= LONG_WAIT_SECONDS


def _spread(durations: list[float]) -> JsonObject:
    seconds = [round(duration, 3) for duration in durations]
    bars = Counter(bisect_right(BUCKETS, each) - 1 for each in seconds)
    histogram = [{"from": start, "count": bars[index]} for index, start in enumerate(BUCKETS)]
    median = p95 = longest = max(seconds, default=None)
    if len(seconds) > 1:
        percentiles = statistics.quantiles(seconds, n=100, method="inclusive")
        median, p95 = round(percentiles[49], 3), round(percentiles[94], 3)
    return {
        "count": len(seconds),
        "median": median,
        "p95": p95,
        "max": longest,
        "histogram": histogram,
    }


def _detail(findings: SessionFindings, message: MessageFindings) -> JsonObject:
    return {
        "agent": findings.agent,
        "session": findings.session,
        "entered": message.entered,
        "delivered": message.delivered,
        "text": message.text,
        "late_calls": [
            {
                "kind": call.kind.value,
                "tool": call.tool,
                "subject": call.subject,
                "after": round(call.after, 3),
            }
            for call in sorted(message.late_calls, key=lambda call: call.after)
        ],
    }
