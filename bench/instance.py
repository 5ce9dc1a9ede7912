"""One Doorlatch installation, with default settings but for what a measurement needs."""

import base64
import http.client
import json
import random
import subprocess
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lab import Lab, Server, WrongAnswerError, free_port
from peers import PASSWORD

VERIFY = "/_latch/verify"
FORWARDED = {
    "X-Forwarded-Method": "GET",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "app.example.com",
    "X-Forwarded-Uri": "/api/items",
}


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def native_keys(count: int) -> list[str]:
    seeded = random.Random(count)
    heads = (b"latch_" + base64.b32encode(seeded.randbytes(32)).rstrip(b"=").lower() for _ in range(count))
    return [f"{head.decode()}{zlib.crc32(head):08x}" for head in heads]


def call(server: Server, method: str, path: str, headers: Mapping[str, str], body: object = None) -> tuple[Any, str]:
    """Returns the JSON answer, if there is one, and the cookie that it set."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
    connection.request(method, path, json.dumps(body) if body else None, dict(headers))
    response = connection.getresponse()
    text = response.read()
    connection.close()
    if not 200 <= response.status < 300:
        raise WrongAnswerError(f"{method} {path}: {response.status} {text!r}")
    return json.loads(text or "null"), response.getheader("Set-Cookie", "").split(";")[0]


class Instance:
    def __init__(self, lab: Lab, binary: Path, name: str, database_url: str = "") -> None:
        self.lab, self.binary, self.name = lab, binary, name
        self.env = {"DOORLATCH_DATA_DIR": str(lab.folder / name), "DOORLATCH_DATABASE_URL": database_url}
        # The command that servers run under.
        self.launcher: list[str] = []
        self.cli("user", "add", "bench", "--role", "owner", "--password-stdin", stdin=PASSWORD)
        self.key = self.cli("key", "create", "bench", "--role", "admin").strip()

    def cli(self, *args: str, stdin: str = "") -> str:
        return subprocess.run(
            [self.binary, *args], env=self.env, input=stdin, text=True, check=True, capture_output=True
        ).stdout

    def import_keys(self, keys: list[str]) -> float:
        """Returns the seconds that the import took."""
        rows = "".join(f"k{number:07},viewer,{key}\n" for number, key in enumerate(keys))
        path = self.lab.write(f"{self.name}.csv", f"name,role,key\n{rows}")
        start = time.monotonic()
        self.cli("import", "keys", str(path))
        return time.monotonic() - start

    def serve(self, *flags: str) -> Server:
        port = free_port()
        command = [*self.launcher, str(self.binary), "serve", "--listen", f"127.0.0.1:{port}", *flags]
        return self.lab.start(command, port, self.env)

    def serve_checks(self) -> Server:
        return self.serve("--trusted-proxy", "127.0.0.1")

    def serve_gateway(self, app_port: int) -> Server:
        return self.serve("--upstream", f"http://127.0.0.1:{app_port}")

    def credentials(self, server: Server) -> dict[str, dict[str, str]]:
        login = {"username": "bench", "password": PASSWORD}
        _, cookie = call(server, "POST", "/_latch/api/login", {}, login)
        tokens, _ = call(server, "POST", "/_latch/api/token", {}, login)
        return {"key": bearer(self.key), "cookie": {"Cookie": cookie}, "JWT": bearer(tokens["access_token"])}
