"""What a run is asked to do, at one version, and how a revision changes that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

from langchain_core.runnables import RunnableConfig
from langgraph.types import Command

from revise_adapters.langgraph import internals
from revise_adapters.langgraph.messages import with_ids
from revise_proxy.core.revisions import Op
from revise_proxy.core.selectors import Selector
from revise_proxy.workflow.observations import delta_of
from revise_proxy.workflow.patches import patched
from revise_proxy.workflow.run import with_patch

At = Literal["inputs", "output", "now"]

SETTINGS = Selector("#settings")  # every node may read the config and the context
OUTPUTS = Selector("#outputs")
_ADDITIONS = Selector("#additions")


class Position(NamedTuple):
    """A step of the root graph, and a step of the subgraph that runs in it."""

    root_step: int = 0
    inner_step: int = 0


class Write(NamedTuple):
    """The n-th time, from 0, that a node writes some key in a pass."""

    node: str
    number: int


@dataclass(frozen=True, slots=True, eq=False)
class Replacement:
    """A patch to a node's output."""

    key: str
    patch: Any
    extends: bool
    write: Write | None  # or the first write, by whichever node
    unless_read: bool = False  # it is an input too, which is enough for a writer that reads it


@dataclass(frozen=True, slots=True, eq=False)
class Addition:
    """An update that joins the state before the first node from `position` on that can take it."""

    key: str
    patch: Any
    extends: bool
    position: Position


@dataclass(frozen=True, slots=True)
class Progress:
    """How far the current pass has got, which decides what a patch means."""

    position: Position
    writes: Mapping[str, list[Write]]  # for each key, those that changed it
    is_paused: bool


@dataclass(frozen=True, slots=True)
class Brief:
    """No node ever gets these values, only copies of them."""

    inputs: Any
    config: RunnableConfig | None
    context: Any
    replacements: tuple[Replacement, ...] = ()
    additions: tuple[Addition, ...] = ()

    @property
    def config_at_the_threads_end(self) -> Any:
        return patched(self.config, {"run_id": None, "configurable": {"checkpoint_id": None}})

    def with_ids(self, graph: internals.Graph, since: "Brief") -> "Brief":
        """Give ids to the messages in what is new, so that each pass has the same."""

        def stamped(each: Any) -> Any:
            if each in since.replacements or each in since.additions:
                return each
            return replace(each, patch=with_ids(graph, {each.key: each.patch}, [])[each.key])

        replacements, additions = map(stamped, self.replacements), map(stamped, self.additions)
        return replace(self, replacements=tuple(replacements), additions=tuple(additions))

    def delta_to(self, new: "Brief") -> tuple[Selector, ...]:
        delta = list(delta_of(self.inputs, new.inputs))
        if delta_of([self.config, self.context], [new.config, new.context]):
            delta.append(SETTINGS)
        replaced = {each.key for each in set(self.replacements) ^ set(new.replacements)}
        added = {each.key for each in set(self.additions) ^ set(new.additions)}
        return *delta, *map(OUTPUTS.child, sorted(replaced)), *map(_ADDITIONS.child, sorted(added))

    def with_settings(self, graph: internals.Graph, config: Any, context: Any, op: Op) -> "Brief":
        brief, extends = self, op is Op.APPEND
        if config is not None:
            if not isinstance(config, dict):
                raise TypeError(f"config is a dict, as `invoke` takes it, and not {config!r}")
            brief = replace(brief, config=patched(self.config, config, extends))
        if context is not None:
            if isinstance(context, dict):
                _check_keys(context, internals.context_keys(graph), "the graph's context")
            brief = replace(brief, context=patched(self.context, context, extends))
        return brief

    def with_patch(
        self, graph: internals.Graph, progress: Progress, patch: Any, op: Op, at: At | None
    ) -> "Brief":
        if at not in (None, *get_args(At)):
            raise ValueError(f"at is one of {', '.join(get_args(At))}, and not {at!r}")
        keys = internals.state_keys(graph)
        if keys is None and at not in (None, "inputs"):
            raise ValueError(f"at={at!r} needs a StateGraph whose state has keys")
        if keys is None or (isinstance(self.inputs, Command) and at in (None, "inputs")):
            return replace(self, inputs=with_patch(self.inputs, patch, op))
        if not isinstance(patch, dict):
            raise TypeError(f"a patch is a dict of the keys to change, and not {patch!r}")
        _check_keys(patch, keys, "the graph's state")
        if self.inputs is None:  # it resumes a thread, whose state stands for the inputs
            progress = progress if at == "now" else replace(progress, position=Position())
        brief = self
        for key, value in patch.items():
            brief = brief._with_key(graph, progress, key, value, op is Op.APPEND, at)
        return brief

    def _with_key(
        self,
        graph: internals.Graph,
        progress: Progress,
        key: str,
        patch: Any,
        extends: bool,
        at: At | None,
    ) -> "Brief":
        writes = progress.writes.get(key, [])
        can_be_input = key in internals.input_keys(graph)
        is_replaced = any(each.key == key and not each.unless_read for each in self.replacements)
        is_an_output = not self._has_input(key) and (writes or is_replaced or not can_be_input)
        resumes = self.inputs is None and (at == "inputs" or (at is None and not writes))
        if at == "now" or resumes:
            return self._added(Addition(key, patch, extends, progress.position), progress)
        if at == "output" or (at is None and is_an_output):
            return self._replaced(graph, key, patch, extends, writes)
        if not can_be_input:
            raise ValueError(f"{key!r} is not in the graph's input schema: omit `at`")
        brief = replace(self, inputs=patched(self.inputs, {key: patch}, extends))
        is_pending = any(each.key == key and each.unless_read for each in self.replacements)
        is_new = not self._has_input(key) and internals.is_overwritten(graph, key)
        if at is None and (is_new or is_pending):  # a node that has yet to run may write it
            return brief._with_replacement(Replacement(key, patch, extends, None, unless_read=True))
        return brief

    def _has_input(self, key: str) -> bool:
        if isinstance(self.inputs, dict):
            return key in self.inputs
        if (given := getattr(self.inputs, "model_fields_set", None)) is not None:
            return key in given
        return getattr(self.inputs, key, None) is not None

    def _added(self, addition: Addition, progress: Progress) -> "Brief":
        if addition.patch is None:  # which takes back what was added
            others = tuple(each for each in self.additions if each.key != addition.key)
            return replace(self, additions=others)
        if progress.is_paused and addition.position != Position():
            raise ValueError(PAUSED)
        return replace(self, additions=(*self.additions, addition))

    def _replaced(
        self, graph: internals.Graph, key: str, patch: Any, extends: bool, writes: list[Write]
    ) -> "Brief":
        if len(writes) > 1 and not (extends or internals.is_overwritten(graph, key)):
            raise ValueError(
                f"{key!r} is made of {len(writes)} outputs, so a patch cannot take the place of "
                'one: pass at="inputs" to start from it, or at="now" to add it'
            )
        earlier = [each.write for each in self.replacements if each.key == key]
        write = next(reversed(writes or earlier), None)
        return self._with_replacement(Replacement(key, patch, extends, write))

    def _with_replacement(self, new: Replacement) -> "Brief":
        if new.patch is None:  # which gives the output back to its node
            others = tuple(each for each in self.replacements if each.key != new.key)
            return replace(self, replacements=others)
        return replace(self, replacements=(*self.replacements, new))


PAUSED = (
    "the graph is paused, so nothing can be added now: resume it with Command(update=...). "
    'A patch of None, with at="now", takes back what was added to a key'
)


def _check_keys(patch: dict[str, Any], known: list[str] | None, owner: str) -> None:
    if known is not None and (strays := [key for key in patch if key not in known]):
        hint = ". Pass settings as config= or context=" if strays[0] == "configurable" else ""
        raise ValueError(f"{owner} has no key {strays[0]!r}; it has {', '.join(known)}{hint}")
