"""An agent and its user share a repository for a while, and do all that they can to each other.

Every write adds a line that occurs nowhere else, so the files show whose work is there.
"""

import os
import random
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import pytest

from revise_proxy.workspace import watcher
from revise_proxy.workspace.authority import Authority
from revise_proxy.workspace.errors import WorkspaceError
from tests.support.tree import Tree

FILES = ("a", "b", "d/c", "d/e/f")
SEEDS = int(os.environ.get("WORKSPACE_SEEDS", 5))


class Day:
    def __init__(self, folder, seed, monkeypatch, jobs):
        self.tree, self.random = Tree(folder), random.Random(seed)
        self.monkeypatch, self.jobs = monkeypatch, jobs
        self.turns = [[]]  # of each step, its id and the lines that the agent wrote
        self.declined = []
        self.open_files = {}
        self.tree.run(
            f"mkdir -p d/e; seq 40 | tee {' '.join(FILES)}; "
            "git init -qb main; git add .; git commit -qm start; git branch other"
        )

    def write(self, who, path=None):
        line, file = f"{who} {self.random.getrandbits(60)}", self.tree / (path or self.path())
        lines = file.read_text().splitlines() if file.exists() else []
        lines.insert(self.random.randint(0, len(lines)), line)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n".join(lines) + "\n")
        return line

    def path(self):
        return self.random.choice([*FILES, "new", "n/new"])

    def lines(self, who):
        files = (f for f in map(self.tree.root.joinpath, [*FILES, "new", "n/new"]) if f.exists())
        return {line for f in files for line in f.read_text().splitlines() if line.startswith(who)}

    def agent_edits(self):
        with self.tree.stepping(path := self.path()) as step:
            lines = {self.write("agent", path)}
        self.turns[-1].append((step["step"], lines))

    def agent_runs_a_command(self):
        with self.tree.stepping() as step:
            paths = {self.path() for _ in range(3)} - self.open_files.keys()
            lines = {self.write("agent", path) for path in sorted(paths)}
            self.maybe_drop_events()
        assert not step["uncovered"]
        assert step["count"] == len(paths)
        if lines:
            self.turns[-1].append((step["step"], lines))

    def user_declines_and_edits(self):
        step = self.tree.workspace.begin("one", [path := self.path()])
        self.write("user", path)
        step.doubt = "its end was not reported"
        self.declined.append(self.tree.workspace.end(step, {})["step"])

    def user_edits(self):
        self.write("user")
        self.maybe_drop_events()

    def user_opens_or_closes_a_file(self):
        if (path := self.random.choice(FILES)) in self.open_files:
            self.open_files.pop(path).close()
        else:
            self.open_files[path] = self.jobs.enter_context((self.tree / path).open("a"))

    def user_uses_git(self):
        while self.open_files:  # Git itself would replace them.
            self.open_files.popitem()[1].close()
        switch = "git add -A; git commit -qm work --allow-empty; git checkout -q"
        pop = "git diff --quiet HEAD && git stash pop -q || git reset -q"
        self.tree.run(
            self.random.choice(["git stash -qu", pop, f"{switch} other", f"{switch} main"])
        )

    def turn_ends(self):
        self.turns.append([])

    def user_undoes_a_turn(self):
        for step, lines in reversed(self.random.choice(self.turns)):
            self.undo(step, lines, Authority.USER)

    def model_drops_a_step(self):
        steps = [*self.turns[-1], *((step, set()) for step in self.declined)]
        if steps:
            self.undo(*self.random.choice(steps), self.random.choice([*Authority][:3]))

    def undo(self, step, its_lines, authority):
        users, others = self.lines("user"), self.lines("agent") - its_lines
        was_undone = self.tree.workspace.store.steps.plan(step) is not None
        with suppress(WorkspaceError):
            self.tree.workspace.undoer.undo(step, authority)
            # Git can bring back an undone line, from a stash or a branch that has it.
            assert was_undone or not its_lines & self.lines("agent")
        assert (self.lines("user"), self.lines("agent") - its_lines) == (users, others)
        for path, file in self.open_files.items():
            assert os.path.samestat(os.fstat(file.fileno()), (self.tree / path).stat())

    def maybe_drop_events(self):
        """As the kernel does when its queue is full: it says only that it has dropped some."""
        if self.random.random() < 0.3 and hasattr(watcher, "INotify"):
            read = watcher.INotify.read

            def overflowing(queue, **options):
                self.monkeypatch.undo()
                kept = read(queue, **options)[: self.random.randint(0, 1)]
                return [*kept, SimpleNamespace(mask=watcher.flags.Q_OVERFLOW)]

            self.monkeypatch.setattr(watcher.INotify, "read", overflowing)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_edit_of_the_users_is_lost_and_what_is_called_undone_is_undone(tmp_path, seed):
    with pytest.MonkeyPatch.context() as monkeypatch, ExitStack() as jobs:
        day = Day(tmp_path, seed, monkeypatch, jobs)
        events = [
            *[day.agent_edits, day.agent_runs_a_command, day.user_edits] * 2,
            *(day.user_declines_and_edits, day.user_opens_or_closes_a_file, day.user_uses_git),
            *(day.turn_ends, day.user_undoes_a_turn, day.model_drops_a_step),
        ]
        for event in [*day.random.choices(events, k=20), day.user_undoes_a_turn]:
            event()
