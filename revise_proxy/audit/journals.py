"""What the proxy did in the sessions that ran through it, from the user's own journals.

A journal names a session by the agent's own id for it. Only the core's events are replayed,
and the proxy's store is not used, because opening that may migrate the file.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import cast, get_args

from platformdirs import user_state_path

from revise_proxy.audit.scanner import WRONG_SHAPE, LogScanner
from revise_proxy.config.paths import Home
from revise_proxy.core.effects import State
from revise_proxy.core.errors import Cause, Refused
from revise_proxy.core.events import Event
from revise_proxy.core.ledger import Ledger
from revise_proxy.journal.records import Decoder, kind_of
from revise_proxy.wire import json_bytes

OUTCOMES = ("stopped_replies", "stopped_calls", "dropped_calls", "undone_calls")

_CORE_KINDS = frozenset(kind_of(event) for event in get_args(Event))
_DECODER = Decoder(get_args(Event))
# A call that was refused for another cause, such as a limit, was not stopped for the user.
_FOR_THE_USER = {Cause.STALE, Cause.HELD, Cause.STOPPED, Cause.FORBIDDEN, Cause.DROPPED}
_RECORDS = "SELECT at, kind, body FROM records WHERE session = ? ORDER BY seq"


def read_outcomes(scanner: LogScanner, sessions: Collection[str]) -> dict[str, Counter[str]]:
    """The count of each of `OUTCOMES`, for those of the sessions that a journal has."""
    outcomes: dict[str, Counter[str]] = {}
    for file in _journal_files(scanner):
        with scanner.reporting_failure(file), scanner.database(file) as journal:
            for (name,) in journal.execute("SELECT DISTINCT session FROM records").fetchall():
                if (session := name.decode(errors="replace")) in sessions:
                    ledger = _replay(scanner, journal.execute(_RECORDS, (session,)))
                    outcomes.setdefault(session, Counter()).update(_outcomes_of(ledger))
    return outcomes


def _journal_files(scanner: LogScanner) -> list[Path]:
    state = user_state_path("revise-proxy")
    folders: list[Path] = []
    with scanner.reporting_failure(state):
        folders += state.glob("*")
        for signpost in state.glob("configs/*"):  # Each leads to a config's own `state_dir:`.
            with scanner.reporting_failure(signpost):
                _, folder = json_bytes.loads(signpost.read_bytes())
                folders.append(Path(folder))
    files = set()
    for folder in folders:
        with scanner.reporting_failure(folder):
            if (journal := Home(folder, folder, state_dir=folder).journal).is_file():
                files.add(journal.resolve())
    return sorted(files)


def _replay(scanner: LogScanner, records: Iterable[tuple[float, bytes, bytes]]) -> Ledger:
    ledger = Ledger()
    for at, stored_kind, body in records:
        scanner.records += 1
        try:
            if (kind := stored_kind.decode()) in _CORE_KINDS:
                ledger.apply(cast(Event, _DECODER.decode(kind, body.decode())), at)
        except (*WRONG_SHAPE, Refused):
            scanner.broken += 1
    return ledger


def _outcomes_of(ledger: Ledger) -> Counter[str]:
    counts = Counter[str]()
    for attempt in ledger.attempts.by_id.values():
        if "discarded" in attempt.labels:
            counts["stopped_replies"] += 1
            counts["stopped_calls"] += len(attempt.labels["discarded"])
        counts["stopped_calls"] += attempt.labels.get("refused") in _FOR_THE_USER
    for effect in ledger.effects.ordered:
        counts["dropped_calls"] += effect.state is State.DROPPED and effect.unwanted
        counts["undone_calls"] += effect.state is State.UNDONE
    return counts
