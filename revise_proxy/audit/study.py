"""Read every log of some agents, one session at a time."""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

from revise_proxy.audit import journals
from revise_proxy.audit.findings import SessionFindings
from revise_proxy.audit.reader import LogReader
from revise_proxy.audit.scanner import LogScanner
from revise_proxy.audit.timeline import Timeline


class Study:
    """Creating one finds the logs, and `run` reads them."""

    def __init__(self, readers: Mapping[str, type[LogReader]], keep_text: bool = False) -> None:
        self.scanner = LogScanner()
        self.readers = {agent: reader(self.scanner) for agent, reader in readers.items()}
        self.keep_text = keep_text
        self.sessions: list[SessionFindings] = []
        self.proxy_outcomes: dict[str, Counter[str]] = {}  # by session
        self._logs = [log for agent in self.readers for log in self._find_logs(agent)]
        self._by_id: dict[tuple[str, str], SessionFindings] = {}  # by agent and session
        self._bytes_left = 0  # of the log that is being read

    @property
    def total_bytes(self) -> int:
        return sum(size for _, _, size in self._logs)

    def run(self, on_progress: Callable[[int], None] = lambda size: None) -> None:
        """`on_progress` is given numbers of bytes, which add up to `total_bytes`."""

        def advance(size: int) -> None:
            # A log that is compressed, or still growing, gives more bytes than its size.
            if step := min(size, self._bytes_left):
                self._bytes_left -= step
                on_progress(step)

        self.scanner.on_progress = advance
        for agent, file, size in self._logs:
            self._bytes_left = size
            with self.scanner.reporting_failure(file):
                for timeline in self.readers[agent].read(file):
                    self._add(agent, timeline)
            advance(size)
        if self.sessions:
            ids = {findings.session for findings in self.sessions}
            self.proxy_outcomes = journals.read_outcomes(self.scanner, ids)

    def ran_through_proxy(self, findings: SessionFindings) -> bool:
        return findings.has_receipt or findings.session in self.proxy_outcomes

    def _find_logs(self, agent: str) -> list[tuple[str, Path, int]]:
        reader, logs = self.readers[agent], []
        with self.scanner.reporting_failure(reader.folder):
            for file in reader.files():
                with self.scanner.reporting_failure(file):
                    if file.is_file():  # Reading a pipe would never end.
                        logs.append((agent, file, file.stat().st_size))
        return logs

    def _add(self, agent: str, timeline: Timeline) -> None:
        if timeline.parent is None:
            findings = SessionFindings(agent, timeline, self.keep_text)
            self.sessions.append(findings)
        elif (agent, timeline.parent) in self._by_id:
            findings = self._by_id[agent, timeline.parent]
            findings.add_calls(timeline)
        else:
            return  # The parent's log is gone.
        self._by_id[agent, timeline.session] = findings
