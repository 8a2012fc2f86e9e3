"""How the deltas of a chat stream add up."""

from revise_proxy.core.values import Json, JsonObject

# Servers repeat these in every delta, so they are not pieces to be joined.
_WHOLE_VALUES = frozenset({"role", "id", "type", "index", "finish_reason", "format"})


def merge(total: JsonObject, piece: JsonObject) -> None:
    for key, value in piece.items():
        known = total.get(key)
        if value is None or (value == "" and known is not None):
            total.setdefault(key, value)
        elif isinstance(value, dict):
            merge(total[key] if isinstance(known, dict) else _set(total, key, {}), value)
        elif isinstance(value, list):
            _merge_items(known if isinstance(known, list) else _set(total, key, []), value)
        elif isinstance(value, str) and isinstance(known, str) and not _repeats(key, known, value):
            total[key] = known + value
        else:
            total[key] = value


def _repeats(key: str, known: str, value: str) -> bool:
    return key in _WHOLE_VALUES or (key == "name" and known == value)


def _set(total: JsonObject, key: str, empty: Json) -> Json:
    total[key] = empty
    return empty


def _merge_items(total: list[Json], pieces: list[Json]) -> None:
    for piece in pieces:
        if not isinstance(piece, dict):
            total.append(piece)
            continue
        item = next((item for item in reversed(total) if _continues(item, piece)), None)
        if item is None:
            total.append(item := {})
        merge(item, piece)


def _continues(item: Json, piece: JsonObject) -> bool:
    """Whether `piece` is more of `item`."""
    if not isinstance(item, dict) or "index" not in piece or item.get("index") != piece["index"]:
        return False
    return all(
        item.get(key) == piece[key] for key in ("id", "type") if piece.get(key) and key in item
    )
