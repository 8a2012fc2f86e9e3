"""The APIs that the proxy relays, by their route below `/v1`."""

from revise_proxy.models.chat import CHAT
from revise_proxy.models.codec import Api

APIS: dict[str, Api] = {}
APIS[CHAT.route] = CHAT
