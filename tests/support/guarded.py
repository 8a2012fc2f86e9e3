"""A repository in which the user is editing `src/b.py`, and an agent whose commands are real."""

import itertools

from tests.support.hooked import HookedAgent, bash, made
from tests.support.tree import Tree

MINE = "mine\n"
_START = f"""
git init -q -b main; mkdir src docs
for file in src/a.py src/b.py docs/notes.md; do echo old > $file; done
printf '.env\nbuild/\n__pycache__/\n' > .gitignore
ln -s src/b.py link.py; ln -s src lib
echo 'echo new > "$1"' > write.sh
git add -A; git commit -qm start
printf '{MINE}' > src/b.py; echo secret > .env
"""


class Guarded:
    """The agent has hooks and no model route, so all that it is told is in their answers."""

    def __init__(self, rig, agent, tree):
        self.rig, self.agent, self.tree = rig, agent, tree
        self.refusal = self.to_model = self.to_user = None  # after its latest call
        self._ids = (f"call-{number}" for number in itertools.count())

    @classmethod
    async def set_up(cls, start, folder, *rules, **config):
        tree = Tree(folder, folder / "unused")
        tree.run(_START)
        rig = await start(**{"workspace": "tree", "forbid": list(rules)} | config)
        return cls(rig, await HookedAgent.prompted(rig), tree)

    def __getitem__(self, path):
        file = self.tree / path
        return file.read_text() if file.exists() else None

    def start_over(self):
        self.tree.run(f"find . -mindepth 1 -delete\n{_START}")

    async def run(self, line, meanwhile="", cwd=""):
        """Returns whether it ran. `meanwhile` is what the user does during the step."""
        return await self.use(bash(line), f"{meanwhile}\ncd './{cwd}'\nset +e\n{line}\ntrue", cwd)

    async def use(self, tool, what_it_does="", cwd=""):
        call = made(next(self._ids), tool)
        self.to_model = self.to_user = None
        self.refusal = await self.agent.begin(call, cwd=str(self.tree / cwd))
        if self.refusal is None:
            self.tree.run(what_it_does)
            answer = await self.agent.hook("PostToolUse", tool_use_id=call["id"])
            self.to_user = answer.get("systemMessage")
            self.to_model = answer.get("hookSpecificOutput", {}).get("additionalContext")
        return self.refusal is None
