"""RFC 7386 merge patches, which here also reach into dataclasses and pydantic models."""

import dataclasses
from typing import Any


def fields_of(value: Any) -> dict[str, Any] | None:
    if isinstance(value, type):
        return None
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return dict(value) if hasattr(value, "model_fields_set") else None


def patched(target: Any, patch: Any, extend: bool = False) -> Any:
    """Neither is changed. With `extend`, a list is added to the one that it would replace."""
    if extend and isinstance(target, list) and isinstance(patch, list):
        return [*target, *patch]
    if not isinstance(patch, dict):
        return patch
    if (fields := fields_of(target)) is not None:
        if strays := [key for key in patch if key not in fields]:
            name = type(target).__name__
            raise ValueError(f"{name} has no field {strays[0]!r}; it has {', '.join(fields)}")
        return _replaced(target, {key: patched(fields[key], patch[key], extend) for key in patch})
    members = target if isinstance(target, dict) else {}
    merged = members | {key: patched(members.get(key), patch[key], extend) for key in patch}
    return {key: item for key, item in merged.items() if patch.get(key, ...) is not None}


def _replaced(target: Any, changes: dict[str, Any]) -> Any:
    if dataclasses.is_dataclass(target) and not isinstance(target, type):
        return dataclasses.replace(target, **changes)
    # A copy, since a model that is built anew would count each of its fields as set.
    model = target.model_copy(update=changes)
    for name, value in changes.items():
        model.__pydantic_validator__.validate_assignment(model, name, value)
    return model
