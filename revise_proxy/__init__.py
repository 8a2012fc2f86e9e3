"""A proxy that lets you correct a coding agent in the middle of its turn."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from revise_proxy.workflow.graph import Context, Workflow
    from revise_proxy.workflow.model import Model
    from revise_proxy.workflow.recall import remembered
    from revise_proxy.workflow.run import CommitFailed, Run, RunCancelled
    from revise_proxy.workflow.tracking import plain
    from revise_proxy.workflow.work import stage

__version__ = "0.1.0"
__all__ = [
    "CommitFailed",
    "Context",
    "Model",
    "Run",
    "RunCancelled",
    "Workflow",
    "plain",
    "remembered",
    "stage",
]

_MODULES = {"Context": "graph", "Workflow": "graph", "Model": "model", "plain": "tracking"}
_MODULES |= {"CommitFailed": "run", "Run": "run", "RunCancelled": "run", "stage": "work"}
_MODULES |= {"remembered": "recall"}


def __getattr__(name: str) -> object:
    """Loaded on first use, since every command imports this package."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.workflow.{_MODULES[name]}"), name)
