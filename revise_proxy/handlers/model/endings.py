"""A reply whose ending the proxy does not know. It may have been cut off, so it commits nothing."""

import logging

from revise_proxy.conversation.notices import TAG, shorten
from revise_proxy.handlers.model.narrator import Narrator
from revise_proxy.models.codec import Ending, Reply, Response
from revise_proxy.session.session import Session

logger = logging.getLogger(__name__)


async def mention_if_unknown(
    session: Session, reply: Reply, response: Response, narrator: Narrator
) -> None:
    if reply.ending is not Ending.UNKNOWN or not session.ledger.effects.staged:
        return
    given = "did not say whether this reply is whole"
    if reply.reason:
        given = f"ended this reply with the unknown reason {shorten(reply.reason, 40)!r}"
    logger.warning("the model server %s, so the turn was not committed", given)
    response.keep_leg()
    await narrator.say(
        f"{TAG} The model server {given}, so the staged calls were not sent. "
        "If the reply is whole, send them with `revise-proxy commit`."
    )
