"""The APIs that the proxy relays, by their route below `/v1`."""

from collections.abc import Mapping

from revise_proxy.models.chat import CHAT
from revise_proxy.models.codec import Api
from revise_proxy.models.messages import MESSAGES
from revise_proxy.models.responses import RESPONSES

_ALL: tuple[Api, ...] = (CHAT, MESSAGES, RESPONSES)
APIS = {api.route: api for api in _ALL}


def api_of_caller(route: str, headers: Mapping[str, str]) -> Api:
    """The API whose errors a caller understands, also on routes such as `models`."""
    usual = MESSAGES if "anthropic-version" in headers else CHAT
    return APIS.get(route.lower().partition("/")[0], usual)
