"""Find out whether a replica is SGLang, the only server that takes its ids and its abort."""

import logging
from collections.abc import Mapping

import aiohttp
import anyio

from revise_proxy.models import connections
from revise_proxy.models.codec import ModelError, objects_in, parse_object
from revise_proxy.models.replicas import Replica

logger = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=3)
_ASK_AGAIN_SECONDS = 60


class Detector:
    """Reads a replica's list of models, in which SGLang names itself as the owner."""

    def __init__(self, http: aiohttp.ClientSession) -> None:
        self._http = http
        # Where that told nothing: the credentials that were used, and when to try them again.
        self._in_vain: dict[Replica, tuple[int, float]] = {}

    async def detect(self, replica: Replica, headers: Mapping[str, str]) -> None:
        """Set `replica.is_sglang`, if the replica's answer shows it."""
        credentials = hash(tuple(map(headers.get, connections.CREDENTIAL_HEADERS)))
        tried, again_at = self._in_vain.get(replica, (None, 0))
        if tried == credentials and anyio.current_time() < again_at:
            return
        try:
            found = await self._ask(replica, headers)
        except aiohttp.ClientConnectorError:
            return  # It may still be starting, so the next request asks again.
        except (aiohttp.ClientError, TimeoutError, ModelError):
            found = None
        if found is None:
            self._in_vain[replica] = (credentials, anyio.current_time() + _ASK_AGAIN_SECONDS)
        elif replica.is_sglang is None:
            replica.is_sglang = found
            logger.info("the model server %s is %s", replica, "SGLang" if found else "generic")

    async def _ask(self, replica: Replica, headers: Mapping[str, str]) -> bool | None:
        async with await connections.request(
            self._http,
            "GET",
            replica.url_of("models"),
            headers={**headers, "x-revise-purpose": "detect", "connection": "close"},
            proxy=replica.via,
            ssl=replica.tls,
            timeout=_TIMEOUT,
        ) as answer:
            if answer.status in (401, 403, 429) or answer.status >= 500:
                return None
            models = objects_in(parse_object(await connections.whole_body(answer)) or {}, "data")
        return {str(model.get("owned_by")) for model in models} == {"sglang"}
