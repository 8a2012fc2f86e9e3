"""Signing a tab in, without putting the user key into an address."""

import secrets
from dataclasses import dataclass
from typing import NoReturn

import anyio

from revise_proxy.server.http.responses import HttpError

TICKET_SECONDS = 600


@dataclass(slots=True)
class _Ticket:
    key: str | None  # None once it has been used
    expires_at: float


class Tickets:
    """Each ticket gives a user key once, for a few minutes."""

    def __init__(self) -> None:
        self._issued: dict[str, _Ticket] = {}

    def issue(self, key: str) -> str:
        now, name = anyio.current_time(), secrets.token_urlsafe(24)
        self._issued = {old: each for old, each in self._issued.items() if each.expires_at > now}
        self._issued[name] = _Ticket(key, now + TICKET_SECONDS)
        return name

    def redeem(self, name: str) -> str:
        ticket = self._issued.get(name)
        if ticket is None:
            _refuse("is too old, is cut short, or is from before the proxy restarted")
        if ticket.key is None:
            _refuse("has already been used, and each one signs in a single tab")
        if ticket.expires_at <= anyio.current_time():
            _refuse(f"is more than {TICKET_SECONDS // 60} minutes old")
        key, ticket.key = ticket.key, None
        return key


def _refuse(why: str) -> NoReturn:
    raise HttpError(401, f"this address {why}", "unauthorized")
