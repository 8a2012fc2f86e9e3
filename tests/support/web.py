from contextlib import asynccontextmanager

import anyio
from aiohttp import web

PATIENCE = 30  # seconds; only so that a broken ordering fails where it broke


async def soon(awaitable):
    with anyio.fail_after(PATIENCE):
        return await awaitable


@asynccontextmanager
async def serving(handler, port=0, tls=None):
    """Serve on loopback. A handler is cancelled when its client goes."""
    app = web.Application(client_max_size=2**27)
    app.router.add_route("*", "/{path:.*}", handler)
    runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.01, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
        yield f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
