"""How a request to a server can go wrong, by what we then know of its outcome."""

from revise_proxy.core.values import Json


class UpstreamError(Exception):
    """A request to a server gave no result."""


class NotSent(UpstreamError):
    """The server cannot have acted on the request."""


class SessionExpired(NotSent):
    """The server has forgotten the handshake, and did not look at the request."""


class Rejected(NotSent):
    """The server's HTTP front refused the request as it stands."""


class EndpointGone(Rejected):
    """The old transport's address for messages was not found. A new connection gets another."""


class TurnedAway(NotSent):
    """The server will not take the request now, though it may take the same one later."""


class NeedsLogin(TurnedAway):
    """It will take the request once the user has logged in."""


class Lost(UpstreamError):
    """The request may have been acted on, but no answer came."""


class RpcError(UpstreamError):
    """The answer was a JSON-RPC error."""

    def __init__(self, code: int, message: str, data: Json = None) -> None:
        super().__init__(message)
        self.code = code
        self.data = data


def root_cause(error: BaseException) -> BaseException:
    """The exception that task groups have wrapped."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
