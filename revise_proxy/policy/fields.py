"""Building blocks for settings that people type: strict about meaning, easy about spelling."""

import math
import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

_SECONDS = {"": 1, "ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BINARY = {"GiB": 2**30, "MiB": 2**20, "KiB": 2**10}
_BYTES = {"": 1, "b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9}
_BYTES |= {unit.lower(): size for unit, size in _BINARY.items()}


def problem(message: str, key: str | None = None) -> PydanticCustomError:
    """A validation error in our own words. `key` points at one key of the mapping checked."""
    context = {"key": key and _encodable(key), "message": _encodable(message)}
    return PydanticCustomError("problem", "{message}", context)


def _encodable(text: object) -> str:
    """JSON can hold half of an emoji, on which pydantic raises."""
    return str(text).encode(errors="backslashreplace").decode()


def suggest(word: str, choices: Collection[str]) -> str:
    if close := get_close_matches(word.lower(), choices, n=1):
        return f"did you mean `{close[0]}`?"
    return f"use one of: {', '.join(choices)}"


class Section(BaseModel):
    """A mapping in which a misspelt key is an error, since ignoring it may loosen a policy."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    # Keys for which leaving the value out could mean either of two things.
    never_empty: ClassVar[dict[str, str]] = {}

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key, value in data.items():
            if key not in cls.model_fields:
                raise problem(f"unknown key; {suggest(str(key), cls.model_fields)}", key)
            if value is None and key in cls.never_empty:
                raise problem(f"has no value; {cls.never_empty[key]}", key)
        return {key: value for key, value in data.items() if value is not None}


def one_of(*choices: str) -> BeforeValidator:
    def choose(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else None
        if word is None or word not in choices:
            raise problem(f"{value!r} is not allowed here; {suggest(str(value), choices)}")
        return word

    return BeforeValidator(choose)


def as_list(value: Any) -> Any:
    """Let one item stand for a list of it."""
    return value if isinstance(value, list | tuple) else [value]


def _quantity(value: Any, units: dict[str, Any], example: str) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([a-z]*)", str(value).strip().lower())
    if match is None or match[2] not in units or not 0 < float(match[1]) < 10**15:
        raise problem(f"{value!r} is not a positive amount; write it like {example}")
    return float(match[1]) * float(units[match[2]])


def _seconds(value: Any) -> float:
    return _quantity(value, _SECONDS, "`500ms`, `60s` or `5m`")


def _seconds_or_never(value: Any) -> float | None:
    return None if str(value).strip().lower() == "never" else _seconds(value)


def _bytes(value: Any) -> int:
    return math.ceil(_quantity(value, _BYTES, "`64KiB` or `16MiB`"))


def size_in_words(size: int) -> str:
    whole = (f"{size // each} {unit}" for unit, each in _BINARY.items() if size % each == 0)
    return next(whole, f"{size} bytes")


_AMOUNT = WithJsonSchema({"type": ["string", "number"]})
Duration = Annotated[float, BeforeValidator(_seconds), _AMOUNT]
DurationOrNever = Annotated[float | None, BeforeValidator(_seconds_or_never), _AMOUNT]
Size = Annotated[int, BeforeValidator(_bytes), _AMOUNT]
