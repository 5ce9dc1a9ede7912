"""Every way to an app, each with the same rules, the same callers and the same lenient apps behind it."""

import base64
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
import tomli_w

from conftest import PASSWORD, ROOT, Site, free_port
from front_proxy import PROXIES, Front
from wire import Answer, Headers, Request, send_http1, send_http2

HERE = Path(__file__).parent
SERVERS = ["stdlib", "hypercorn", "aiohttp", "node"]
# Of the proxies, these take HTTP/2 on a plain port, where a body needs no header to announce it.
OVER_HTTP2 = ["gateway-h2", "haproxy-h2", "traefik-h2", "envoy-h2"]
# Traefik carries the app's requests itself only if both of these guards are given up.
OPTED_OUT = "proxy.danger_keep_alive_after_body = true\ncache.danger_allow_shared = true\n"
WAYS = ["gateway", "layer", *PROXIES, "traefik-opted-out", *OVER_HTTP2]

RULES: list[dict[str, Any]] = [
    {"host": "open.test", "path": "/**", "public": True},
    {"path": "/health", "public": True},
    {"path": "/open/**", "public": True},
    {"path": "/admin/**", "role": "admin"},
    {"path": "/wiki/admin/**", "role": "admin"},
    {"path": "/wiki/private/**", "role": "admin"},
    {"path": "/files/**", "methods": ["DELETE"], "role": "admin"},
    {"path": "/projects/{project}/**", "role": "viewer"},
]


@dataclass(frozen=True)
class Seen:
    """A request as an app got it."""

    method: str
    target: str
    headers: Headers
    body: str


class App:
    def __init__(self, site: Site, name: str, server: str) -> None:
        self.host, self.server, self.port = f"{name}.test", server, free_port()
        self._record, self._read = site.folder / f"{name}.jsonl", 0
        self._record.touch()
        python: list[str | Path] = [sys.executable, HERE / "lenient_apps.py", server]
        program: list[str | Path] = ["node", HERE / "lenient_app.mjs"] if server == "node" else python
        site.start([*program, str(self.port), self._record], self.port)

    def newly_seen(self) -> list[Seen]:
        """Each request is returned once, so one that comes too late for its own test fails the next."""
        with self._record.open("rb") as file:
            file.seek(self._read)
            lines = [line for line in file if line.endswith(b"\n")]
        self._read += sum(map(len, lines))
        return [Seen(**json.loads(line)) for line in lines]


class Way:
    """Each app has a host, and is also under /wiki there, with that prefix stripped."""

    def __init__(self, site: Site, name: str, apps: list[App], more_settings: str = "") -> None:
        self.name, self.site = name, site
        self.kind = name.partition("-")[0]
        if self.kind == "layer":
            self._start_layer(apps)
        else:
            self._start_binary(apps, OPTED_OUT if name.endswith("opted-out") else more_settings)
        self.secrets = self._make_secrets()

    def _start_layer(self, apps: list[App]) -> None:
        self.port = free_port()
        self.site.add_user("olga", "owner")
        setup = {
            "listen": f"127.0.0.1:{self.port}",
            "settings": {"cookie.name": "latch", "websocket.query_token": "true"},
            "rules": RULES,
            "apps": {app.host: f"127.0.0.1:{app.port}" for app in apps},
            "nested_at": "/wiki",
        }
        self.site.start([ROOT / "target/debug/examples/layer_app", json.dumps(setup)], self.port)

    def _start_binary(self, apps: list[App], more_settings: str) -> None:
        whole = [{"host": app.host, "upstream": f"http://127.0.0.1:{app.port}"} for app in apps]
        routes = [*whole, *({**route, "path": "/wiki", "strip_prefix": True} for route in whole)]
        config = f"cookie.name = 'latch'\nwebsocket.query_token = true\n{more_settings}"
        config += tomli_w.dumps({"rule": RULES, "route": routes})
        if self.kind == "gateway":
            (self.site.folder / "doorlatch.toml").write_text(config)
            self.site.add_user("olga", "owner")
            self.port = self.site.serve("--config", "doorlatch.toml").port
        else:
            front = Front(self.site, self.name if self.name in PROXIES else self.kind)
            front.start(config, host=apps[0].host)
            self.port = front.port

    def _make_secrets(self) -> dict[str, str]:
        """By the word that stands for each in a row. `pat` is an admin of the project `mine`, and else a viewer."""
        site, login = self.site, {"username": "pat", "password": PASSWORD}
        site.add_user("pat", "viewer")
        for project in ["mine", "theirs"]:
            site.cli("project", "add", project)
        site.cli("project", "grant", "mine", "pat", "admin")
        secrets = {
            f"<{role}>": json.loads(site.cli("key", "create", role, "--role", role, "--json"))["key"]
            for role in ["viewer", "operator", "admin"]
        }
        api = f"http://127.0.0.1:{self.port}/_latch/api"
        with httpx.Client(headers={"host": "stdlib.test"}, timeout=60) as client:
            tokens = client.post(f"{api}/token", json=login).raise_for_status().json()
            session = client.post(f"{api}/login", json=login).raise_for_status().cookies["latch"]
        key = secrets["<viewer>"]
        # Of two lengths in a row, at least one needs padding.
        padded = max((base64.b64encode(f"{user}:{key}".encode()) for user in ["g", "gi"]), key=lambda b: b.count(b"="))
        return secrets | {
            "<session>": session,
            "<jwt>": tokens["access_token"],
            "<refresh>": tokens["refresh_token"],
            "<basic>": base64.b64encode(f"git:{key}".encode()).decode(),
            "<unpadded basic>": padded.decode().rstrip("="),
            "<latin-1 basic>": base64.b64encode(f"zoë:{key}".encode("latin-1")).decode(),
        }

    def send(self, request: Request) -> Answer:
        return (send_http2 if self.name in OVER_HTTP2 else send_http1)(self.port, request)
