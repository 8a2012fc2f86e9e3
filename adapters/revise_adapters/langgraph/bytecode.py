"""Which parts of its first argument a function can read, proved from its bytecode.

No stand-in for a dict is both sound and transparent: C code reads a subclass unseen, and
refuses a wrapper. So a node gets the real state, and its reads are worked out beforehand.
`state["plan"]["city"]` is a read of that leaf. Whatever else is done with a value, such as to
pass it on, or to name it in a function that calls others, reads all of it.
A read that a branch skips still counts.
"""

import dis
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType, MethodType
from typing import Any, Literal, NamedTuple

KNOWN_PYTHONS = ((3, 11), (3, 12), (3, 13), (3, 14))
_REACHES_LOCALS = {"locals", "vars", "eval", "exec", "_getframe", "currentframe", "f_locals"}
_NO_EFFECT = {"EXTENDED_ARG", "NOP", "PRECALL", "MAKE_CELL", "NOT_TAKEN"}
_PAIRS = {
    "LOAD_FAST_LOAD_FAST": ("LOAD_FAST", "LOAD_FAST"),
    "STORE_FAST_LOAD_FAST": ("STORE_FAST", "LOAD_FAST"),
    "STORE_FAST_STORE_FAST": ("STORE_FAST", "STORE_FAST"),
    "LOAD_FAST_CHECK": ("LOAD_FAST",),
    "LOAD_FAST_BORROW": ("LOAD_FAST",),
    "LOAD_FAST_BORROW_LOAD_FAST_BORROW": ("LOAD_FAST", "LOAD_FAST"),
    "LOAD_SMALL_INT": ("LOAD_CONST",),
}
_MAX_ALIASES = 4


class Access(NamedTuple):
    how: Literal["item", "get", "attribute"]
    key: str | int


class Pattern(NamedTuple):
    accesses: tuple[Access, ...] = ()
    only_reached: bool = False  # it is given a name, and what is done with that comes apart


WHOLE = frozenset({Pattern()})


class _Op(NamedTuple):
    name: str
    value: Any
    is_target: bool = False
    of_a_variable: bool = False


_END = _Op("END", None)
_Keys = tuple[tuple[tuple[str, str], str | int], ...]  # by the op that loads it, and its name


def patterns_of(function: Callable[..., Any]) -> frozenset[Pattern]:
    position = 0
    if isinstance(function, MethodType):
        function, position = function.__func__, 1
    if sys.version_info[:2] not in KNOWN_PYTHONS or not isinstance(function, FunctionType):
        return WHOLE
    code = function.__code__
    if code.co_argcount <= position or _names_in_text(function, code.co_varnames[position]):
        return WHOLE
    return _patterns(code, position, _constant_keys(function, position))


def _names_in_text(function: FunctionType, name: str) -> bool:
    """As in pandas' `query("v < @state.limit")`, where a library reads the caller's variable."""
    usage, texts, names = _text_of(function.__code__, name)
    texts += tuple(text for each in names if type(text := function.__globals__.get(each)) is str)
    return any(usage.search(text) for text in texts if text is not function.__doc__)


@lru_cache(maxsize=4096)
def _text_of(code: CodeType, name: str) -> tuple[re.Pattern[str], tuple[str, ...], set[str]]:
    """How a text would use the variable, and the code's own strings and global names."""
    codes = list(_codes(code))
    texts = tuple(text for each in codes for text in each.co_consts if type(text) is str)
    names = {global_name for each in codes for global_name in each.co_names}
    return re.compile(rf"[@{{]{name}\b|\b{name}(\[|\.\w)"), texts, names


def _constant_keys(function: FunctionType, position: int) -> _Keys:
    """Variables that may serve as keys, as in a node that a factory or a loop has made."""
    code = function.__code__
    constants = (name for name in code.co_names if name.isupper() and name in function.__globals__)
    found = {("LOAD_GLOBAL", name): function.__globals__[name] for name in constants}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is still empty
            found["LOAD_DEREF", name] = cell.cell_contents
    parameters = code.co_varnames[position + 1 : code.co_argcount]
    for name, default in zip(
        reversed(parameters), reversed(function.__defaults__ or ()), strict=False
    ):
        found["LOAD_FAST", name] = default
    return tuple((load, key) for load, key in found.items() if type(key) in (str, int))


@lru_cache(maxsize=4096)
def _patterns(code: CodeType, position: int, keys: _Keys) -> frozenset[Pattern]:
    codes = list(_codes(code))
    if any(_REACHES_LOCALS & set(each.co_names) for each in codes):
        return WHOLE
    rebound = {op.value for c in codes for op in _ops(c) if op.name.startswith(("STORE", "DELETE"))}
    rebound |= {name for each in codes[1:] for name in (*each.co_varnames, *each.co_cellvars)}
    steady = {load: key for load, key in keys if load[1] not in rebound}
    return frozenset(_uses(code, code.co_varnames[position], (), steady, 0))


def _uses(
    code: CodeType,
    name: str,
    reached: tuple[Access, ...],
    keys: dict[tuple[str, str], str | int],
    aliases: int,
) -> Iterator[Pattern]:
    """What `code` reads through a variable that holds the part of the state at `reached`."""
    ops = _ops(code)
    in_a_cell = name in (*code.co_cellvars, *code.co_freevars)
    for at, op in enumerate(ops):
        if not op.of_a_variable or op.value != name or op.name in ("STORE_FAST", "STORE_DEREF"):
            continue
        if in_a_cell and op.name in ("LOAD_CLOSURE", "LOAD_FAST"):
            continue  # the cell itself, for an inner function that is looked at below
        if op.name not in ("LOAD_FAST", "LOAD_DEREF"):
            yield Pattern(reached)
            continue
        accesses, then = _chain(ops, at, keys)
        is_named = then.name in ("STORE_FAST", "STORE_DEREF") and then.value not in code.co_freevars
        follows = is_named and aliases < _MAX_ALIASES and not _calls_anything(code)
        yield Pattern(reached + accesses, only_reached=follows)
        if follows:
            yield from _uses(code, then.value, reached + accesses, keys, aliases + 1)
    for inner in code.co_consts:
        if inspect.iscode(inner) and name in inner.co_freevars:
            yield from _uses(inner, name, reached, keys, aliases)


def _calls_anything(code: CodeType) -> bool:
    """Whatever it calls may read its variables from its frame. A dict's `get` does not."""
    ops = [op for each in _codes(code) for op in _ops(each)]
    calls = sum(op.name.startswith("CALL") and "INTRINSIC" not in op.name for op in ops)
    return calls > sum(op[:2] == ("LOAD_METHOD", "get") for op in ops)


def _chain(
    ops: tuple[_Op, ...], at: int, keys: dict[tuple[str, str], str | int]
) -> tuple[tuple[Access, ...], _Op]:
    """The accesses that follow the load at `at`, and the op that then takes their value."""

    def key_of(op: _Op) -> Any:
        if op.name == "LOAD_CONST":
            return op.value if type(op.value) in (str, int) else None
        return keys.get((op.name, op.value)) if isinstance(op.value, str) else None

    padded = (*ops, _END, _END, _END, _END)
    tested = key_of(ops[at - 1]) if not ops[at].is_target else None
    if padded[at + 1].name == "CONTAINS_OP" and tested is not None:
        return (Access("get", tested),), _END
    accesses: list[Access] = []
    while True:
        first, second, third, fourth = padded[at + 1 : at + 5]
        if second.name == "BINARY_SUBSCR" and (key := key_of(first)) is not None:
            access, length = Access("item", key), 2
        elif first[:2] == ("LOAD_METHOD", "get") and (key := key_of(second)) is not None:
            is_plain = third.name == "LOAD_CONST" or third[:2] in (
                ("BUILD_LIST", 0),
                ("BUILD_MAP", 0),
            )
            if third[:2] != ("CALL", 1) and not (is_plain and fourth[:2] == ("CALL", 2)):
                return tuple(accesses), first
            access, length = Access("get", key), 4 if is_plain else 3
        elif first.name == "LOAD_ATTR":
            access, length = Access("attribute", first.value), 1
        else:
            return tuple(accesses), first
        accesses.append(access)
        at += length


@lru_cache(maxsize=4096)
def _ops(code: CodeType) -> tuple[_Op, ...]:
    """Its instructions, spelt the same on each Python."""
    ops, is_target = [], False
    for each in dis.get_instructions(code):
        is_target |= each.is_jump_target
        if each.opname in _NO_EFFECT:
            continue
        name = each.opname
        if name == "LOAD_ATTR" and sys.version_info >= (3, 12) and (each.arg or 0) & 1:
            name = "LOAD_METHOD"
        if name == "BINARY_OP" and each.argrepr == "[]":
            name = "BINARY_SUBSCR"
        names = _PAIRS.get(name, (name,))
        of_a_variable = each.opcode in dis.haslocal or each.opcode in dis.hasfree
        for part, value in zip(
            names, each.argval if len(names) > 1 else [each.argval], strict=True
        ):
            ops.append(_Op(part, value, is_target, of_a_variable))
            is_target = False
    return tuple(ops)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _codes(constant)
