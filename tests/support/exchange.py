"""One request to the scripted model. A subclass for each API puts the answer in its shape."""

import asyncio
import itertools
import json

from aiohttp import web

call_numbers = itertools.count(1)


class Exchange:
    """Subclasses add `rid`, `messages`, `prompt`, and `text`, `call` and `finish`, which chain.

    They also name their `vendor`, which is a module of `tests.support.vendors`.
    """

    def __init__(self, request, body, issued=None):
        self.is_strict = issued is not None
        self.issued = [] if issued is None else issued  # what a later request may bring back
        self.path = request.path_qs
        self.headers = request.headers
        self.body = body
        self.aborted = asyncio.Event()
        self.closed = asyncio.Event()
        self.output = asyncio.Queue()

    def raw(self, data):
        self.output.put_nowait(data)

    def verdict(self, keep=(), drop=()):
        self.text(json.dumps({"keep": keep, "drop": drop})).finish()

    @property
    def ids(self):
        """What a review asks about."""
        return self.headers["x-revise-ids"].split(",")

    def keep_all(self):
        self.verdict(keep=self.ids)

    def end(self):
        self.output.put_nowait(None)

    def written(self):
        """Take back all that has been scripted, as bytes."""
        pieces = [self.output.get_nowait() for _ in range(self.output.qsize())]
        return b"".join(filter(None, pieces))

    def reset(self):
        self.output.put_nowait(ConnectionResetError)

    def respond(self, status, body, **headers):
        self.output.put_nowait(web.json_response(body, status=status, headers=headers))
