"""A company's network, on loopback: its own certificates, and a forward proxy."""

import asyncio
import ssl
import subprocess
from contextlib import asynccontextmanager, suppress
from urllib.parse import urlsplit

HOST = "model.company.test"  # which only the forward proxy can find


class Certificates:
    """A root, and one certificate under it that serves for both a server and a client."""

    def __init__(self, folder):
        self.root, self.cert, self.key = (folder / f"{n}.pem" for n in ("root", "cert", "key"))
        root_key = folder / "root-key.pem"
        _make_certificate(self.root, root_key, "Company", "-addext", "keyUsage=keyCertSign")
        _make_certificate(
            *(self.cert, self.key, HOST, "-CA", self.root, "-CAkey", root_key),
            *("-addext", f"subjectAltName=DNS:{HOST},IP:127.0.0.1"),
            *("-addext", "basicConstraints=CA:FALSE"),
        )

    def for_a_server(self, asks_for_a_certificate=False):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=self.root)
        context.load_cert_chain(self.cert, self.key)
        if asks_for_a_certificate:
            context.verify_mode = ssl.CERT_REQUIRED
        return context


def _make_certificate(file, key, name, *options):
    command = ["openssl", "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    subprocess.run(
        [*command, "-out", file, "-keyout", key, *options], check=True, capture_output=True
    )


class ForwardProxy:
    """Tunnels to one loopback port, under the name `HOST`. It notes and refuses all else."""

    def __init__(self, port):
        self.url = None
        self.asked = []  # the host of each request
        self._port = port
        self._connections = set()

    @classmethod
    @asynccontextmanager
    async def to(cls, url):
        proxy = cls(urlsplit(url).port)
        server = await asyncio.start_server(proxy._serve, "127.0.0.1", 0)
        proxy.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield proxy
        finally:
            server.close()
            for connection in proxy._connections:
                connection.close()

    async def _serve(self, reader, writer):
        self._connections.add(writer)
        with suppress(OSError, asyncio.IncompleteReadError):
            method, target, _ = (await reader.readuntil(b"\r\n\r\n")).decode().split(maxsplit=2)
            self.asked.append(urlsplit(target if "://" in target else f"//{target}").hostname)
            if (method, target) == ("CONNECT", f"{HOST}:443"):
                far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
                await asyncio.gather(_pipe(reader, far_writer), _pipe(far_reader, writer))
            else:
                writer.write(b"HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n")
        writer.close()


async def _pipe(reader, writer):
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
    writer.close()
