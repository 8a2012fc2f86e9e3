"""A report as text for an agent's window."""

import re

from revise_proxy.conversation.advice import as_typed
from revise_proxy.conversation.notices import TAG
from revise_proxy.receipts import reports, wording
from revise_proxy.receipts.reports import Report
from revise_proxy.receipts.wording import Row

IN_THE_BOX = "revise: "
IN_A_SHELL = "revise-proxy "

# How many rows of each kind are shown. A reply has less room, since it comes unasked.
_IN_AN_ANSWER, _IN_A_REPLY = 8, 3
_MARKUP = re.compile(r"[*<\[~\\]|\b_|_\b")  # what Markdown would swallow, as in `__init__.py`
_AFTER_THE_TITLE = re.compile(r"- |To \w+.*`revise-proxy |If it .*`revise-proxy |Kept \d|$")


def for_the_box(report: Report) -> str:
    """A hook's answer, which agents show as it is."""
    head, *rows = [report.title, *map(line_of, reports.summarised(report.rows, _IN_AN_ANSWER))]
    return _spelt("\n".join([f"{TAG} {head}", *rows, *_ending(report)]), IN_THE_BOX)


def for_a_reply(report: Report, prefix: str) -> str:
    """Part of a model's reply, which agents draw as Markdown. Its commands begin with `prefix`."""
    rows = [line_of(_quoted(row)) for row in reports.summarised(report.rows, _IN_A_REPLY)]
    paragraphs = ["\n".join([f"{TAG} {report.title}", *rows]), " ".join(_ending(report))]
    return _spelt("\n\n".join(filter(None, paragraphs)), prefix)


def continues_a_report(line: str) -> bool:
    """Whether a line of a reply belongs to the report before it, and is not the model's."""
    return bool(_AFTER_THE_TITLE.match(line))


def line_of(row: Row) -> str:
    remark = f" ({row.remark})" if row.remark else ""
    return f"- {row.verb} {row.subject}{remark}"


def _ending(report: Report) -> list[str]:
    sentences = [f"{step}." for step in report.steps]
    if kept := report.kept:
        tally = kept.subject.rpartition("  ")[2]  # without the ids
        sentences.append(f"Kept {tally} ({kept.remark})." if kept.remark else f"Kept {tally}.")
    return sentences


def _quoted(row: Row) -> Row:
    first, _, rest = row.subject.partition(" ")
    if _MARKUP.search(rest) and "`" not in rest:
        return row._replace(subject=f"{first} `{rest}`")
    return row


def _spelt(text: str, prefix: str) -> str:
    return wording.printable(as_typed(text, prefix))
