"""The simulated tools. The policy is written from this table, and the checker reads it too."""

from typing import NamedTuple


class Tool(NamedTuple):
    effect: str
    reads: tuple[str, ...] = ()  # parts of the issue that the call names
    writes: tuple[str, ...] = ()
    approve: bool = False
    builtin: bool = False  # the agent runs it


TOOLS = {
    "show": Tool("read", reads=("comments", "labels")),
    "comment": Tool("staged", writes=("comments",)),
    "close": Tool("staged", reads=("comments", "labels"), writes=("state",)),
    "merge": Tool("staged", writes=("branch",), approve=True),
    "label": Tool("undoable", writes=("labels",)),
    "pin": Tool("undoable", reads=("labels",), writes=("pins",)),
    "notify": Tool("immediate", reads=("comments", "state", "pins")),
    "deploy": Tool("immediate", reads=("branch",), approve=True),
    "delete": Tool("deny"),
    "push": Tool("immediate", reads=("labels", "state"), builtin=True),
    "release": Tool("immediate", approve=True, builtin=True),
}
UNDO_PREFIX = "un"


class Call(NamedTuple):
    tool: str
    issue: int
    serial: int  # so two calls are equal only where the model means to repeat one

    @classmethod
    def of(cls, tool, arguments):
        return cls(tool, arguments["id"], arguments["serial"])

    def __repr__(self):
        return f"{self.tool}({self.issue})#{self.serial}"

    @property
    def arguments(self):
        return {"id": self.issue, "serial": self.serial}

    @property
    def rule(self):
        return TOOLS[self.tool]

    def builds_on(self, earlier):
        used = self.rule.reads + self.rule.writes
        return self.issue == earlier.issue and any(part in used for part in earlier.rule.writes)
