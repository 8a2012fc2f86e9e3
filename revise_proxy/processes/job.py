"""The processes of one command.

Only a process that began after the call can be one of them. Of those, the agent's profile
recognises the first, and the rest follow: its descendants, and whatever shares a terminal
session that one of them began. A sandbox or `setsid` adds further sessions, so no single
process group holds them all.

psutil checks a process's start time before each signal, so a reused id is never signalled.
"""

import os
import signal
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import psutil

from revise_proxy.processes.guardian import Guardian
from revise_proxy.processes.info import ProcessInfo

GRACE_SECONDS = 1.0  # for a process to clean up after SIGTERM
_POLL_SECONDS = 0.02


class _Seen(NamedTuple):
    handle: psutil.Process
    info: ProcessInfo
    session: int  # the id of the process that leads its terminal session


class Job:
    """Make it just before the command starts. `recognises` must be sure before it says yes."""

    def __init__(
        self,
        recognises: Callable[[ProcessInfo], bool],
        is_agent: Callable[[ProcessInfo, ProcessInfo], bool],
    ) -> None:
        self._is_agent = is_agent
        self.was_found = False
        self._recognises = recognises
        self._older = frozenset(psutil.pids())
        self._members: dict[int, _Seen] = {}  # parents before their children
        self._paused: list[psutil.Process] = []
        self._guardian: Guardian | None = None

    @property
    def processes(self) -> list[ProcessInfo]:
        """As they were at the last `look`."""
        return [member.info for member in self._members.values()]

    @property
    def is_alive(self) -> bool:
        """Whether one of those is still there. This is far cheaper than a `look`."""
        return any(handle.is_running() for handle in self._handles())

    def may_include(self, pid: int) -> bool:
        """Whether a process that fits this job could be its own, and not an equal command's."""
        return pid in self._members or not (self.was_found or pid in self._older)

    def look(self) -> None:
        new = {pid: seen for pid in psutil.pids() if pid not in self._older and (seen := _see(pid))}
        known = self._members
        found = {
            pid: seen
            for pid, seen in new.items()
            if pid in known and known[pid].handle == seen.handle
        }
        sessions = {pid for pid in known if any(seen.session == pid for seen in found.values())}
        found |= {pid: seen for pid, seen in new.items() if self._begins_with(seen.info)}
        while kin := {
            pid: seen
            for pid, seen in new.items()
            if pid not in found
            and (seen.info.parent in found or seen.session in found or seen.session in sessions)
        }:
            found |= kin
        self._members = dict(sorted(found.items(), key=lambda item: _depth(item[1], found)))
        self.was_found |= bool(found)

    def shells(self) -> set[int]:
        """The processes that the agent started itself, and so is still waiting for."""
        tops = (each for each in self.processes if each.parent not in self._members)
        parents = ((top, _see(top.parent)) for top in tops)
        return {top.pid for top, parent in parents if parent and self._is_agent(parent.info, top)}

    def is_a_server(self) -> bool:
        return any(_listens(member.handle) for member in self._members.values())

    def pause(self, at_most: float) -> None:
        """Stop every process, also any that is started meanwhile."""
        if self._guardian is not None and self._guardian.has_gone:
            self.resume()  # to begin afresh
        tried = set(self._paused)
        while fresh := [m.handle for m in self._members.values() if m.handle not in tried]:
            tried.update(fresh)
            fresh = [process for process in fresh if not _is_stopped(process)]  # not ours to resume
            self._guardian = self._guardian or Guardian(at_most)
            self._guardian.cover(process.pid for process in fresh)
            self._paused += fresh
            _send(signal.SIGSTOP, fresh)
            self.look()

    def resume(self) -> None:
        # Children first, or a shell with job control would find its child stopped.
        _send(signal.SIGCONT, reversed(self._paused))
        self._paused = []
        if self._guardian is not None:
            self._guardian.dismiss()
            self._guardian = None

    def end(self) -> bool:
        """Returns once the processes have gone, or False if some may not be signalled.

        Pause it first. Else a shell could see its child end, and start the next command.
        """
        shells = self.shells()
        _send(signal.SIGTERM, self._handles())
        self.resume()
        # The agent's own shell is killed last: OpenCode hangs if that dies of a signal.
        return (
            self._gone_after(lambda: None)
            or self._gone_after(lambda: _send(signal.SIGKILL, self._handles(without=shells)))
            or self._gone_after(lambda: _send(signal.SIGKILL, self._handles()))
        )

    def _gone_after(self, action: Callable[[], None]) -> bool:
        deadline = time.monotonic() + GRACE_SECONDS
        while self._members and time.monotonic() < deadline:
            action()
            time.sleep(_POLL_SECONDS)
            self.look()
        return not self._members

    def _handles(self, without: Iterable[int] = ()) -> list[psutil.Process]:
        return [member.handle for pid, member in self._members.items() if pid not in without]

    def _begins_with(self, process: ProcessInfo) -> bool:
        """A call's id may have been used before, by a command whose processes still fork."""
        if not self._recognises(process):
            return False
        parent = _see(process.parent)
        return parent is None or not self._recognises(parent.info)


def _see(pid: int) -> _Seen | None:
    try:
        handle = psutil.Process(pid)
        facts = handle.as_dict(["ppid", "status", "cmdline", "environ"])
        info = ProcessInfo(
            pid, facts["ppid"], tuple(facts["cmdline"] or ()), facts["environ"] or {}
        )
        return (
            None if facts["status"] == psutil.STATUS_ZOMBIE else _Seen(handle, info, os.getsid(pid))
        )
    except (psutil.Error, OSError):
        return None


def _depth(seen: _Seen, among: dict[int, _Seen]) -> int:
    depth = 0
    while seen.info.parent in among and depth < len(among):
        seen, depth = among[seen.info.parent], depth + 1
    return depth


def _send(number: signal.Signals, processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):  # it has gone, or is another user's
            process.send_signal(number)


def _is_stopped(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.status() == psutil.STATUS_STOPPED
    return False


def _listens(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return any(
            each.status == psutil.CONN_LISTEN or (each.family == socket.AF_UNIX and each.laddr)
            for each in process.net_connections("all")
        )
    return False
