"""Fill in a config's variables, so that one server's missing variable stops only that server."""

from pydantic import TypeAdapter, ValidationError

from revise_proxy.config.addresses import Url
from revise_proxy.config.document import Document, UnsetVariable
from revise_proxy.core.values import Json, JsonObject

_SERVER_TABLES = ("servers", "mcpServers")
_URL = TypeAdapter(Url)


def expanded_config(document: Document) -> JsonObject:
    """The whole file. A server that lacks a variable has the reason under `unusable`."""
    return dict(_expanded(document, document.data, ()))


def _expanded(document: Document, value: Json, path: tuple[str, ...]) -> Json:
    if not isinstance(value, dict):
        return document.expanded(*path)
    match path:
        case (table, _) | ("tenants", _, table, _) if table in _SERVER_TABLES:
            return _server(document, value, path)
    return {key: _expanded(document, item, (*path, key)) for key, item in value.items()}


def _server(document: Document, written: JsonObject, path: tuple[str, ...]) -> JsonObject:
    server: JsonObject = {}
    for key in written:
        try:
            server[key] = document.expanded(*path, key)
        except UnsetVariable as error:
            server.setdefault("unusable", str(error))
    if server.get("url", written.get("url")) != written.get("url") and not _is_url(server["url"]):
        del server["url"]
        fault = document.error((*path, "url"), "is not a URL once filled in; check its variables")
        server.setdefault("unusable", str(fault))
    return server


def _is_url(value: Json) -> bool:
    try:
        _URL.validate_python(value)
    except ValidationError:
        return False
    return True
