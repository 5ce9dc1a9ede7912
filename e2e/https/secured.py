"""Doorlatch with a domain, in front of an app, beside an authority that can reach it."""

import json
import re
from typing import Any

import httpx

from conftest import Process, Site, eventually, free_port
from echo_app import EchoApp
from front_proxy import Loopback
from https.authority import NAME, NINETY_DAYS, Authority


class Secured:
    def __init__(self, site: Site, reachable: str = "tls", life: int = NINETY_DAYS) -> None:
        """`reachable` is the one port at which the authority finds it: tls, http, http-on-tls, or none."""
        self.site, self.app = site, EchoApp()
        self.port, self.http_port = free_port(), free_port()
        for_http = {"http": self.http_port, "http-on-tls": self.port}.get(reachable, free_port())
        self.authority = Authority(site, self.port if reachable == "tls" else free_port(), for_http, life)
        self.key = site.add_key("admin")["key"]

    def start(self, *flags: str) -> Process:
        usual = ["--domain", NAME, "--upstream", self.app.url, "--http-listen", f"127.0.0.1:{self.http_port}"]
        self.server = self.site.serve(*usual, *flags, port=self.port)
        return self.server

    def restart(self, *flags: str) -> Process:
        """With `kill -9`, and a new log."""
        self.server.stop()
        (self.site.folder / f"doorlatch-{self.port}.log").unlink()
        return self.start(*flags)

    def logged(self, text: str) -> str:
        eventually(f"{text!r} in the log", lambda: text in self.server.log())
        return next(line for line in reversed(self.server.log().splitlines()) if text in line)

    def serial(self, name: str = NAME, other_than: str | None = None) -> str:
        """Waits until a certificate is served."""

        def now() -> str | None:
            return (self.authority.served(self.port, name) or {}).get("serialNumber")

        eventually(f"a certificate for {name}", lambda: now() not in {None, other_than})
        return str(now())

    def client(self, name: str = NAME) -> httpx.Client:
        transport, headers = Loopback(verify=self.authority.trust()), {"x-api-key": self.key}
        return httpx.Client(base_url=f"https://{name}:{self.port}", transport=transport, headers=headers, timeout=60)

    def plain(self, target: str, host: str = NAME, method: str = "GET") -> httpx.Response:
        headers = {"host": host, "x-api-key": self.key}
        return httpx.request(method, f"http://127.0.0.1:{self.http_port}{target}", headers=headers, timeout=60)

    def status(self, name: str = NAME) -> dict[str, Any]:
        items: list[dict[str, Any]] = json.loads(self.site.cli("certificate", "list", "--json"))["items"]
        return next(item for item in items if item["name"] == name)

    def metric(self, metric: str, name: str = NAME) -> int:
        text = self.client().get("/_latch/metrics").text
        return int(re.findall(rf'^doorlatch_certificate_{metric}{{name="{name}"}} (\d+)$', text, re.MULTILINE)[0])
