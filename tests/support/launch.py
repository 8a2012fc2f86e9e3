"""A launch as `revise-proxy run` holds it open, with no agent behind it."""

from contextlib import asynccontextmanager

KEY = "the-key-of-this-launch"


@asynccontextmanager
async def launched(rig, **spec):
    spec = {"key": KEY, "agent": "claude", "routed": ["tracker"]} | spec
    url = f"{rig.url}/api/launches/one"
    async with rig.http.stream("PUT", url, json=spec, headers=rig.as_user) as response:
        assert response.status_code == 200
        yield
