"""The gate with a check removed, to show that the simulation would notice."""

import ast
import inspect
import textwrap
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest.mock import patch

from revise_proxy.core.gate import Gate
from revise_proxy.core.ledger import Ledger

_OWNERS = {"Gate": Gate, "Ledger": Ledger}


class Check(NamedTuple):
    method: str  # such as `Gate.check_send`
    words: str  # that only one of its statements has

    def __str__(self):
        return f"{self.method}: {self.words}"


def checks_in_the_source():
    """Each statement that refuses something, or calls a method that does: its method and text."""
    methods = [f"Gate.{name}" for name in vars(Gate) if name.lstrip("_").startswith("check")]
    return [
        (method, text)
        for method in [*methods, "Ledger.check"]
        for statement, text in _statements(_parsed(method))
        if not isinstance(statement, ast.Return)
    ]


@contextmanager
def without(*checks):
    with ExitStack() as stack:
        for method in dict.fromkeys(each.method for each in checks):
            owner, name = method.split(".")
            function = _rewritten(method, [each for each in checks if each.method == method])
            stack.enter_context(patch.object(_OWNERS[owner], name, function))
        yield


def _original(method):
    owner, name = method.split(".")
    return getattr(_OWNERS[owner], name)


def _parsed(method):
    return ast.parse(textwrap.dedent(inspect.getsource(_original(method))))


def _statements(tree):
    """Those that can be removed, each with the condition that it stands under."""
    for parent in ast.walk(tree):
        guard = f"if {ast.unparse(parent.test)}: " if isinstance(parent, ast.If) else ""
        for statement in ast.iter_child_nodes(parent):
            calls = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call)
            if calls or isinstance(statement, ast.Raise | ast.Return):
                yield statement, guard + ast.unparse(statement)


def _rewritten(method, checks):
    tree = _parsed(method)
    for each in checks:
        [removed] = (statement for statement, text in _statements(tree) if each.words in text)
        for parent in ast.walk(tree):
            if isinstance(body := getattr(parent, "body", None), list) and removed in body:
                nothing = ast.Return(None) if isinstance(removed, ast.Return) else ast.Pass()
                body[body.index(removed)] = ast.copy_location(nothing, removed)
    made = {}
    exec(compile(tree, f"<{method}>", "exec"), _original(method).__globals__, made)
    return made[method.split(".")[1]]
