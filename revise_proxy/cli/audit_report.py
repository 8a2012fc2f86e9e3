"""`revise-proxy audit`: run the study, and show its report in the terminal."""

import math
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import click

from revise_proxy.audit.reader import LOG_READERS, LogReader
from revise_proxy.audit.report import LONG_WAIT_SECONDS, report
from revise_proxy.audit.study import Study
from revise_proxy.cli import BadUsage, output
from revise_proxy.core.values import JsonObject
from revise_proxy.receipts.wording import count, one_line

_BAR_WIDTH = 20
_TEXT_WIDTH = 70
_FILES_SHOWN = 5
_FUNNEL = {
    "sessions": "Sessions",
    "sessions_with_message": "  with a message typed mid-turn",
    "sessions_with_work": "  with work before its delivery",
    "sessions_with_long_wait": f"  with a wait of {LONG_WAIT_SECONDS} s or more",
}


def run_and_show(agent: str | None, show_text: bool, as_json: bool) -> None:
    study = Study(_readers(agent), keep_text=show_text)
    with click.progressbar(
        length=study.total_bytes,
        label="Reading logs",
        file=sys.stderr,
        hidden=not (study.total_bytes and sys.stderr.isatty()),
    ) as bar:
        study.run(bar.update)
    found = report(study)
    if as_json:
        output.show_json(found)
        return
    sections = [_headline, _funnel, _histograms, _agents, _through_proxy, _details, _skipped]
    if not found["sessions"]:
        sections = [_nothing_found, _through_proxy, _skipped]
    paragraphs = ("\n".join(section(found)) for section in sections)
    click.echo("\n\n".join(filter(None, paragraphs)))


def _readers(agent: str | None) -> dict[str, type[LogReader]]:
    if agent is None:
        return dict(sorted(LOG_READERS.load_all()))
    if reader := LOG_READERS.load(agent):
        return {agent: reader}
    known = ", ".join(sorted(name for name, _ in LOG_READERS.load_all()))
    raise BadUsage(f"`audit` cannot read the logs of {agent!r}; give --agent one of: {known}")


def _nothing_found(found: JsonObject) -> Iterator[str]:
    if found["through_proxy"]["sessions"]:
        yield "Every session in the logs ran through revise-proxy."
        return
    yield "No sessions were found. These folders were searched:"
    for agent in found["agents"].values():
        yield f"  {agent['title']:<14}{_path(agent['folder'])}"
    yield "If an environment variable moves your agent's logs, set it for `audit` too."


def _headline(found: JsonObject) -> Iterator[str]:
    late, writes = found["late_calls"], found["late_writes"]
    if not found["messages"]:
        yield output.styled("No message typed mid-turn was found in the logs.", bold=True)
        return
    messages = count(found["messages"], "message")
    if not found["wait"]["count"]:
        yield output.styled("Late writes could not be measured.", bold=True)
        yield f"You typed {messages} mid-turn, but the logs do not say when you pressed Enter."
        return
    what = "No late writes: no edit or command"
    if writes:
        edits, commands = count(late["edit"], "file edit"), count(late["command"], "command")
        what = f"{count(writes, 'late write')}: {edits} and {commands}"
    yield output.styled(f"{what} began after you pressed Enter", bold=True)
    yield output.styled("and before the agent had read your message.", bold=True)
    yield f"You typed {messages} mid-turn. The logs do not say which were corrections."
    if late["unclassified"]:
        calls = count(late["unclassified"], "late call")
        yield f"Not counted: {calls} to MCP or other tools, which may only have read."
    if unknown := found["messages"] - found["wait"]["count"]:
        yield f"Not measured: {count(unknown, 'message')} whose Enter is not in the logs."


def _funnel(found: JsonObject) -> Iterator[str]:
    sources = (found, found["paper"])
    yield output.styled(_row("", "Your logs", "The REVISE paper"), bold=True)
    for key, label in _FUNNEL.items():
        yield _row(label, *(f"{s[key]:,} {s[key] / s['sessions']:>5.0%}" for s in sources))
    yield _row("Replies that ended during a wait", *(f"{s['overlap']['count']:,}" for s in sources))
    for key in ("median", "p95"):
        yield _row(f"  overlap, {key}", *(_seconds(s["overlap"][key]) for s in sources))


def _row(label: str, yours: str, papers: str) -> str:
    return f"{label:<34}{yours:>14}{papers:>20}"


def _histograms(found: JsonObject) -> Iterator[str]:
    if not found["wait"]["count"]:
        return
    waits, overlaps = found["wait"]["histogram"], found["overlap"]["histogram"]
    titles = f"{'':<12}{'Wait: Enter to delivery':<30}Overlap: Enter to a reply's end"
    yield output.styled(titles, bold=True)
    starts = [bar["from"] for bar in waits]
    labels = [f"{start}-{end} s" for start, end in pairwise(starts)] + [f"{starts[-1]}+ s"]
    for label, wait, overlap in zip(labels, _bars(waits), _bars(overlaps), strict=True):
        yield f"{label:>10}  {wait:<30}{overlap}"


def _bars(histogram: list[JsonObject]) -> list[str]:
    counts = [bar["count"] for bar in histogram]
    tallest = max(*counts, _BAR_WIDTH)  # so that a few values do not look like many
    return [f"{'#' * math.ceil(_BAR_WIDTH * n / tallest)} {n:,}".lstrip() for n in counts]


def _agents(found: JsonObject) -> Iterator[str]:
    yield output.styled(f"{'':<14}Sessions  Messages  Late writes  Logs", bold=True)
    for agent in found["agents"].values():
        figures = f"{agent['sessions']:>8,}{agent['messages']:>10,}{agent['late_writes']:>13,}"
        yield f"{agent['title']:<14}{figures}  {_path(agent['folder'])}"


def _through_proxy(found: JsonObject) -> Iterator[str]:
    proxied = found["through_proxy"]
    if not proxied["sessions"]:
        return
    # No count of messages: in a log, one that was delivered at once looks like an ordinary prompt.
    title = f"Through revise-proxy, and counted apart: {count(proxied['sessions'], 'session')}"
    yield output.styled(title, bold=True)
    if proxied["sessions_without_journal"] < proxied["sessions"]:
        yield f"  replies stopped        {proxied['stopped_replies']:>6,}"
        yield f"  calls stopped          {proxied['stopped_calls']:>6,}"
        yield f"  staged calls dropped   {proxied['dropped_calls']:>6,}"
        yield f"  calls undone           {proxied['undone_calls']:>6,}"
    if missing := proxied["sessions_without_journal"]:
        yield f"  What it did in {count(missing, 'session')} is unknown: no journal was found."


def _details(found: JsonObject) -> Iterator[str]:
    if "details" not in found and found["messages"]:
        yield "To see each message and its late calls: revise-proxy audit --show-text"
    for message in found.get("details", ()):
        entered, delivered = message["entered"], message["delivered"]
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(entered or delivered))
        wait = "wait unknown" if entered is None else f"waited {_seconds(delivered - entered)}"
        yield output.styled(f"{when}  {message['agent']}, {wait}", dim=True)
        yield output.printable(f'  "{one_line(message["text"], _TEXT_WIDTH)}"')
        for call in message["late_calls"]:
            yield output.printable(f"    +{_seconds(call['after'])}  {_call(call)}")


def _call(call: JsonObject) -> str:
    width, subject = _TEXT_WIDTH - 8, call["subject"]
    room = width - len(call["tool"]) - 1
    if call["kind"] == "edit" and len(subject) > room:  # A path's end says the most.
        subject = f"…{subject[1 - room :]}"
    return one_line(f"{call['tool']} {subject}", width)


def _skipped(found: JsonObject) -> Iterator[str]:
    records, unreadable = found["records"], list(found["unreadable"].items())
    if records["broken"] or records["unknown"]:
        yield (
            f"Skipped, of {count(records['read'], 'record')}: {records['broken']} broken or "
            f"half written, {records['unknown']} of an unknown kind."
        )
    for path, cause in unreadable[:_FILES_SHOWN]:
        yield output.styled(f"Could not read {_path(path)}: {cause}", "yellow")
    if more := unreadable[_FILES_SHOWN:]:
        yield f"Could not read {len(more)} more. `revise-proxy audit --json` lists them all."


def _seconds(seconds: float | None) -> str:
    return "-" if seconds is None else f"{seconds:.2f} s"


def _path(path: str) -> str:
    if Path(path).is_relative_to(Path.home()):
        path = str("~" / Path(path).relative_to(Path.home()))
    return output.printable(path)
