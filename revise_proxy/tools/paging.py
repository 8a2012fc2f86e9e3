"""Gather every page of a server's list."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from revise_proxy.core.values import JsonObject
from revise_proxy.tools.errors import NotSent, RpcError

_MAX_PAGES = 1000

Ask = Callable[[JsonObject], Awaitable[JsonObject]]


async def all_pages(ask: Ask, field: str, server: str) -> JsonObject:
    """The first page, with the items of them all."""
    pages = [await ask({})]
    while (page := await _next_page(ask, pages, field)) is not None:
        pages.append(page)
        if len(pages) > _MAX_PAGES:
            raise NotSent(f"the server `{server}` has more than {_MAX_PAGES} pages of {field}")
    rest = {key: value for key, value in pages[0].items() if key != "nextCursor"}
    return rest | {field: [item for page in pages for item in _items(page, field)]}


async def _next_page(ask: Ask, pages: list[JsonObject], field: str) -> JsonObject | None:
    cursor = pages[-1].get("nextCursor")
    if cursor:
        return await ask({"cursor": cursor})
    # An empty cursor is a cursor. But some servers mean "no more", and refuse it or start again.
    if cursor == "":
        with suppress(RpcError):
            page = await ask({"cursor": ""})
            if all(_items(page, field) != _items(earlier, field) for earlier in pages):
                return page
    return None


def _items(page: JsonObject, field: str) -> list[JsonObject]:
    listed = page.get(field)
    return [item for item in listed if isinstance(item, dict)] if isinstance(listed, list) else []
