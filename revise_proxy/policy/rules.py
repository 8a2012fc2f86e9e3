"""A rule, as written under `tools:` in the config or in a preset."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias, get_args

from pydantic import AfterValidator, BeforeValidator, StrictBool, model_validator

from revise_proxy.core.values import Json, JsonObject, same
from revise_proxy.policy.fields import DurationOrNever, Section, as_list, one_of, problem
from revise_proxy.policy.templates import Missing, is_well_formed, look_up

EffectName: TypeAlias = Literal["read", "staged", "undoable", "immediate", "deny"]
EffectField = Annotated[EffectName, one_of(*get_args(EffectName))]

_NOT_A_GLOB = re.compile(r"[,|()]|^[\s^]|[\s$]$|_\.\*")  # a list, a regex, or `Bash(git push)`
_LAX_TO_STRICT = ("read", "immediate", "undoable", "staged")


def _check_template(template: str) -> str:
    if not is_well_formed(template):
        raise problem(
            f"{template!r} has a stray brace; write a placeholder like {{id}}, "
            "and a literal brace twice"
        )
    if "*" in template.removeprefix("*"):
        raise problem(
            f"{template!r} has a `*`, but a path is no glob; end it earlier, "
            "since a path covers all that is below it"
        )
    if ", " in template:
        raise problem(f"{template!r} is one path; write several as a list, like `[one, two]`")
    return template


Paths = Annotated[
    tuple[Annotated[str, AfterValidator(_check_template)], ...],
    BeforeValidator(as_list, json_schema_input_type=str | list[str]),
]


def holds(conditions: JsonObject, values: Json) -> bool:
    """Whether every condition of a `when:` is met."""
    return all(_matches(wanted, _value(values, name)) for name, wanted in conditions.items())


def _value(values: Json, name: str) -> Json:
    try:
        return look_up(values, name)
    except Missing:
        return None


def _matches(wanted: Json, value: Json) -> bool:
    if isinstance(wanted, str):
        return isinstance(value, str) and fnmatchcase(value, wanted)
    if isinstance(wanted, list) and any(_matches(choice, value) for choice in wanted):
        return True
    return not isinstance(value, str) and same(wanted, value)  # No text equals what is not text.


class UndoRule(Section):
    tool: str
    """The tool, on the same server, that takes the call back."""
    args: JsonObject = {}
    """Its arguments. `{name}` is an argument of the call, and `{result.x}` part of its result."""
    when: JsonObject = {}
    """Conditions on the call's result. Where they are not met, there is nothing to undo."""

    never_empty: ClassVar = {"when": "give its conditions, or remove the key"}


class Rule(Section):
    effect: EffectField
    when: JsonObject = {}
    """Conditions on the arguments. A string is a glob, and a list means any of its items."""
    reads: Paths | None = None
    """The paths that the call reads. Omitted means the whole server, and `[]` nothing."""
    writes: Paths | None = None
    """The paths that the call writes. Omitted means the whole server, and `[]` nothing."""
    cache: DurationOrNever = None
    """How long an equal read may reuse the result."""
    undo: UndoRule | None = None
    approve: StrictBool = False
    """Whether only the user can release the call."""
    observable: StrictBool = False
    """Whether a staged call is sent before later work that may depend on it."""
    shell: str | None = None
    """The argument that holds a command line. `when` is tried on each simple command in it."""
    patch: str | None = None
    """For a built-in tool, the argument that holds a patch in `apply_patch`'s format."""

    never_empty: ClassVar = {
        "reads": "write `[]` for nothing, or remove the key to mean the whole server",
        "writes": "write `[]` for nothing, or remove the key to mean the whole server",
        "when": "give its conditions, or remove the key",
        "approve": "write `true` or `false`",
        "observable": "write `true` or `false`",
        "undo": "name the `tool:` that takes the call back, or remove the key",
    }

    @property
    def strictness(self) -> tuple[bool, bool, int]:
        if self.effect == "deny":
            return True, False, 0
        return False, self.approve, _LAX_TO_STRICT.index(self.effect)

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.undo and self.effect != "undoable":
            raise problem("only an undoable call is undone; set `effect: undoable`", "undo")
        if self.observable and self.effect != "staged":
            raise problem("only a staged call is sent early; remove it", "observable")
        if self.cache and self.effect != "read":
            raise problem("only reads are cached; remove it, or set `effect: read`", "cache")
        if self.effect == "read" and self.writes:
            raise problem("a read writes nothing; remove it, or choose another effect", "writes")
        if self.effect == "read" and self.approve:
            raise problem("a read never waits for approval; use `effect: immediate`", "approve")
        return self


def _as_rules(value: Any) -> Any:
    if value is None or value == []:
        raise problem("has no rule; give it an effect, such as `staged`")
    return [{"effect": item} if isinstance(item, str) else item for item in as_list(value)]


def _hides(earlier: tuple[Rule, ...], later: tuple[Rule, ...]) -> bool:
    """Whether a rule that always applies stands before a stricter one."""
    # A shell's `read` is passed over for a line that may write.
    always = [r for r in earlier if not r.when and not (r.shell and r.effect == "read")]
    return bool(always) and any(rule.strictness > always[0].strictness for rule in later)


def _check_order(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    if any(_hides(rules[:at], rules[at:]) for at in range(len(rules))):
        raise problem("the first match wins, so move the rule that has no `when:` to the end")
    return rules


def check_table(table: dict[str, tuple[Rule, ...]]) -> dict[str, tuple[Rule, ...]]:
    """Refuse rules that could never apply, whatever the tools are."""
    wider: list[str] = []
    for pattern, rules in table.items():
        if _NOT_A_GLOB.search(pattern):
            raise problem(
                "is not one tool's name or a glob like `delete_*`; give each tool a key of its "
                "own, and put conditions under `when:`",
                pattern,
            )
        for earlier in wider if "*" in pattern else ():
            if fnmatchcase(pattern, earlier) and _hides(table[earlier], rules):
                raise problem(f"the first glob wins, so move this above `{earlier}`", pattern)
        if "*" in pattern and not {"?", "["} & set(pattern):
            wider.append(pattern)
    return table


Rules = Annotated[
    tuple[Rule, ...],
    BeforeValidator(_as_rules, json_schema_input_type=EffectName | Rule | list[EffectName | Rule]),
    AfterValidator(_check_order),
]
