"""Find the proxy's own keys wherever a client may have put them, so that none goes upstream."""

import re
from collections.abc import Iterator
from urllib.parse import unquote

from revise_proxy.session.session import Session

_SEPARATORS = re.compile(r"""[&=;,/?"']""")


def _as_words(value: str) -> str:
    """So that a key in a cookie, a URL or a list stands between spaces, as a bearer token does."""
    decoded = unquote(value)
    after_a_name = decoded.partition("=")[2]  # whole, since a key may hold separators too
    return f"{value} {after_a_name} {_SEPARATORS.sub(' ', decoded)}"


def holds_a_key(value: str, session: Session) -> bool:
    return not set(_as_words(value).split()).isdisjoint(_keys_of(session))


def query_without_keys(query: bytes, session: Session) -> str:
    pairs = query.decode("latin-1").split("&")
    return "&".join(pair for pair in pairs if not holds_a_key(pair, session))


def _keys_of(session: Session) -> Iterator[str]:
    yield from (session.services.keys.agent, session.services.keys.user)
    if (launch := session.toolbox.launch) is not None:
        yield from (launch.spec.key.get_secret_value(), launch.model_key)
