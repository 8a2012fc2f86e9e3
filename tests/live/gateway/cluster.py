"""Real proxy processes behind a real HAProxy, which runs on the config that we ship."""

import asyncio
import json
import os
import signal
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import httpx2
from prometheus_client.parser import text_string_to_metric_families

from tests.live.parts import free_port, part
from tests.support import cli
from tests.support.web import soon

HAPROXY_CONFIG = Path(__file__).parents[3] / "config" / "deploy" / "haproxy.cfg"
KEYS = {"agent": "operator-agent", "user": "operator-user"}


async def eventually(probe):
    """Wait for something that other programs bring about in their own time."""

    async def poll():
        while True:
            with suppress(httpx2.TransportError):
                if found := await probe():
                    return found
            await asyncio.sleep(0.05)

    return await soon(poll())


class Node:
    def __init__(self, rig, name):
        self.name = name
        self.address = f"127.0.0.1:{free_port()}"
        self.log = rig.file.with_name(f"{name}.log")
        self.process = None
        self._rig = rig

    async def start(self):
        file = self._rig.file.with_name(f"{self.name}.yaml")
        own = {"listen": self.address, "state_dir": self.name, "keys": KEYS}
        file.write_text(json.dumps(self._rig.config | own))
        with self.log.open("a") as log:
            self.process = await cli.spawn("serve", "--config", file, stderr=log)
        await eventually(self._answers)

    async def stop(self):
        with suppress(ProcessLookupError):
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
        await self.process.wait()

    async def metric(self, name):
        headers = {"authorization": f"Bearer {KEYS['user']}"}
        answer = await self._rig.http.get(f"http://{self.address}/metrics", headers=headers)
        families = text_string_to_metric_families(answer.text)
        return sum(s.value for family in families for s in family.samples if s.name == name)

    async def _answers(self):
        assert self.process.returncode is None, self.log.read_text()
        return (await self._rig.http.get(f"http://{self.address}/healthz")).is_success


class Cluster:
    def __init__(self, rig):
        self.nodes = [Node(rig, "proxy1"), Node(rig, "proxy2")]
        self.address = f"127.0.0.1:{free_port()}"
        self.log = rig.file.with_name("haproxy.log")

    async def knows(self, node, state, times=1):
        """Wait until HAProxy has found that the node is `UP` or `DOWN`."""

        async def has_said_so():
            return self.log.read_text().count(f"proxies/{node.name} is {state}") >= times

        await eventually(has_said_so)


@asynccontextmanager
async def running_cluster(rig):
    """The rig's own proxy is stopped, and the rig then talks to the cluster."""
    await rig.stop()
    cluster = Cluster(rig)
    addresses = {f"REVISE_PROXY_{n}": node.address for n, node in enumerate(cluster.nodes, 1)}
    balancer = None
    try:
        await asyncio.gather(*(node.start() for node in cluster.nodes))
        with cluster.log.open("w") as log:
            balancer = await asyncio.create_subprocess_exec(
                *(part("haproxy") / "haproxy", "-db", "-f", HAPROXY_CONFIG),
                env=os.environ | addresses | {"REVISE_BIND": cluster.address},
                stdout=log,
                stderr=asyncio.subprocess.DEVNULL,
            )
        rig.talk_to(f"http://{cluster.address}", KEYS)
        await eventually(lambda: rig.http.get(f"{rig.url}/healthz"))
        yield cluster
    finally:
        if balancer is not None:
            balancer.kill()
            await balancer.wait()
        await asyncio.gather(*(node.stop() for node in cluster.nodes if node.process))
