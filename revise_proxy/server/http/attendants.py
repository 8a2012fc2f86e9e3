"""Tasks beside a request. They are plain ones: a task group adds a tenth to a small one's cost."""

import asyncio
import logging
from collections.abc import Iterable

logger = logging.getLogger(__name__)


def dismiss(attendants: Iterable[asyncio.Task[None]]) -> None:
    for attendant in attendants:
        if not (attendant.cancel() or attendant.cancelled()) and (error := attendant.exception()):
            logger.error("a task beside a request raised", exc_info=error)
