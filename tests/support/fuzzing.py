"""Inputs that are nearly right, since those get furthest into a parser.

`FUZZ_EXAMPLES=5000 pytest tests/fuzz` makes a longer run. Any run repeats exactly.
"""

import copy
import os

from hypothesis import settings
from hypothesis import strategies as st

fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 25)))

ODD_TEXT = [
    "",
    " ",
    "\0",
    "\ud83d",
    "é界🙂",
    "..",
    "/",
    "a:b",
    "*",
    "[",
    "{",
    "²",
    "9" * 5000,
    "e1",
]
ODD_NUMBERS = [0, -1, 1.5, 2**70, 10**400, float("inf"), float("nan")]
ODD_SHAPES = [None, True, [], [[]], [None], [1], [{}], {}, {"type": []}, {"\ud83d": None}]
odd_values = st.sampled_from([*ODD_SHAPES, *ODD_TEXT, *ODD_NUMBERS])


def text_of(*pieces):
    return st.lists(st.sampled_from(pieces), max_size=14).map("".join)


def _places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])


@st.composite
def mutated(draw, *samples):
    """One of the JSON samples, with a few parts removed, made odd, or copied from elsewhere."""
    root = [copy.deepcopy(draw(st.sampled_from(samples)))]
    for _ in range(draw(st.integers(1, 3))):
        places = st.sampled_from(list(_places(root))[::-1])
        holder, key = draw(places)
        change = draw(st.sampled_from(["odd", "odd", "odd", "remove", "copy"]))
        if change == "remove" and holder is not root:
            del holder[key]
        elif change == "copy":
            source, its_key = draw(places)
            holder[key] = copy.deepcopy(source[its_key])
        else:
            holder[key] = copy.deepcopy(draw(odd_values))
    return root[0]


@st.composite
def damaged(draw, sample, *pieces):
    """The bytes, with a few stretches replaced by one of the pieces."""
    for _ in range(draw(st.integers(1, 3))):
        at, length = draw(st.integers(0, len(sample))), draw(st.integers(0, 8))
        sample = sample[:at] + draw(st.sampled_from([b"", *pieces])) + sample[at + length :]
    return sample


def _history(*more):
    return [{"role": "user", "content": "Hi"}, *more, {"role": "user", "content": "And?"}]


_TEXT = {"type": "text", "text": "Hello", "cache_control": {"type": "ephemeral"}}
_FUNCTION = {"name": "bash", "arguments": '{"command": "ls"}'}
PROMPTS = {
    "chat/completions": {
        "model": "m",
        "stream": True,
        "stream_options": {"include_usage": True},
        "response_format": {"type": "text"},
        "tools": [{"type": "function", "function": {"name": "bash"}}],
        "tool_choice": "auto",
        "max_tokens": 9,
        "messages": _history(
            {
                "role": "assistant",
                "content": [_TEXT],
                "reasoning_content": "Hm",
                "tool_calls": [{"id": "c1", "function": _FUNCTION}],
            },
            {"role": "tool", "tool_call_id": "c1", "content": "ok"},
        ),
    },
    "messages": {
        "model": "m",
        "stream": True,
        "max_tokens": 2000,
        "system": [_TEXT],
        "thinking": {"type": "enabled", "budget_tokens": 1024},
        "output_config": {"format": None},
        "tools": [{"name": "bash", "type": "custom"}],
        "tool_choice": {"type": "any"},
        "messages": _history(
            {
                "role": "assistant",
                "content": [
                    {"type": "thinking", "thinking": "Hm", "signature": "s"},
                    _TEXT,
                    {"type": "tool_use", "id": "c1", "name": "bash", "input": {}},
                ],
            },
            {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "c1"}, _TEXT]},
        ),
    },
    "responses": {
        "model": "m",
        "stream": True,
        "instructions": "Be brief.",
        "text": {"format": {"type": "text"}},
        "tools": [{"type": "function", "name": "bash"}],
        "tool_choice": "required",
        "include": ["reasoning.encrypted_content"],
        "max_output_tokens": 9,
        "input": _history(
            {"type": "reasoning", "id": "rs_1", "summary": [{"text": "Hm"}]},
            {"type": "message", "id": "m1", "role": "assistant", "content": [_TEXT]},
            {"type": "function_call", "call_id": "c1", **_FUNCTION},
            {"type": "function_call_output", "call_id": "c1", "output": "ok"},
            {"type": "item_reference", "id": "m0"},
        ),
    },
}
