"""A certificate authority: Pebble, which really validates, with its own DNS server and a desk in front.

Pebble cannot be made to go down, to limit its rate or to give advice on renewal (RFC 9773). The desk does those.
"""

import base64
import http.client
import json
import socket
import ssl
import subprocess
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import httpx

from conftest import Site, eventually, free_port, is_listening

NAME = "app.latch.test"
NINETY_DAYS = 90 * 86400


@dataclass
class Mood:
    is_down: bool = False
    # The Retry-After with which orders are refused.
    rate_limit: int | None = None
    # From now, the start of the day in which certificates should be renewed.
    advice: timedelta | None = None
    # How many downloads of a certificate are still to fail.
    failing_downloads: int = 0
    # The TLS challenge fails at once and stays pending, as at some private authorities.
    leaves_pending: bool = False
    names_plain_http: bool = False
    # While it is not set, orders wait at the desk.
    takes_orders: threading.Event = field(default_factory=threading.Event)


class Authority(ThreadingHTTPServer):
    def __init__(self, site: Site, tls_port: int, http_port: int, life: int = NINETY_DAYS) -> None:
        """It validates at `tls_port` and `http_port`, where a public authority would use 443 and 80."""
        super().__init__(("127.0.0.1", 0), Desk)
        self.site, self.mood = site, Mood()
        self.mood.takes_orders.set()
        self.orders: list[dict[str, Any]] = []
        self.contacts: list[list[str]] = []
        self.asked_about: list[str] = []
        self.directory = f"https://127.0.0.1:{self.server_port}/dir"
        self.ca_file, key = site.folder / "authority.pem", site.folder / "authority.key"
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=authority"
        files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", str(self.ca_file), "-keyout", str(key)]
        subprocess.run([*request.split(), *files], check=True, capture_output=True)
        self.own_trust = ssl.create_default_context(cafile=self.ca_file)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.ca_file, key)
        self.socket = context.wrap_socket(self.socket, server_side=True)

        self.dns_port, self.dns_control, self.port, self.control = (free_port() for _ in range(4))
        unused = [f"-{flag}=" for flag in ["http01", "https01", "tlsalpn01", "defaultIPv4", "defaultIPv6"]]
        addresses = [f"-dns01=127.0.0.1:{self.dns_port}", f"-management=127.0.0.1:{self.dns_control}"]
        site.start(["pebble-challtestsrv", *addresses, *unused], self.dns_control)
        config = {
            "listenAddress": f"127.0.0.1:{self.port}",
            "managementListenAddress": f"127.0.0.1:{self.control}",
            "certificate": str(self.ca_file),
            "privateKey": str(key),
            "tlsPort": tls_port,
            "httpPort": http_port,
            "certificateValidityPeriod": life,
        }
        (site.folder / "pebble.json").write_text(json.dumps({"pebble": config}))
        self.start_pebble()
        self.resolve(NAME)
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        site.env |= {"DOORLATCH_ACME_DIRECTORY": self.directory, "DOORLATCH_ACME_CA_FILE": str(self.ca_file)}

    def start_pebble(self) -> None:
        """Each start makes a new root, and forgets every account."""
        command = ["pebble", "-config", "pebble.json", "-dnsserver", f"127.0.0.1:{self.dns_port}"]
        # Its refusal of good nonces stays on, at a rate at which three in a row do not happen.
        env = {"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_AUTHZREUSE": "0", "PEBBLE_WFE_NONCEREJECT": "1"}
        self.pebble = self.site.start(command, self.port, env)
        eventually("Pebble's root", lambda: is_listening(self.control))
        self.root = self.site.folder / "root.pem"
        self.root.write_text(httpx.get(f"https://127.0.0.1:{self.control}/roots/0", verify=self.own_trust).text)

    def resolve(self, *names: str) -> None:
        for name in names:
            record = {"host": name, "addresses": ["127.0.0.1"]}
            httpx.post(f"http://127.0.0.1:{self.dns_control}/add-a", json=record).raise_for_status()

    def ordered(self) -> list[str]:
        return [identifier["value"] for order in self.orders for identifier in order["identifiers"]]

    def trust(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.root)

    def served(self, port: int, name: str = NAME) -> dict[str, Any] | None:
        """The certificate that a client which trusts this authority gets for the name."""
        try:
            with (
                socket.create_connection(("127.0.0.1", port), timeout=30) as plain,
                self.trust().wrap_socket(plain, server_hostname=name) as secure,
            ):
                return secure.getpeercert()
        except (ssl.SSLError, ConnectionError):
            return None


class Desk(BaseHTTPRequestHandler):
    server: Authority

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_POST(self) -> None:
        authority, mood = self.server, self.server.mood
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        payload = json.loads(base64.urlsafe_b64decode(json.loads(body)["payload"] + "==") or "{}") if body else {}
        if mood.is_down:
            return self.answer(502, {}, b"<h1>Bad Gateway</h1>")
        if self.path.startswith("/advice/") and mood.advice is not None:
            authority.asked_about.append(self.path.removeprefix("/advice/"))
            start = datetime.now(UTC) + mood.advice
            window = {"start": start.isoformat(), "end": (start + timedelta(days=1)).isoformat()}
            return self.answer(200, {"Retry-After": "21600"}, json.dumps({"suggestedWindow": window}).encode())
        if "identifiers" in payload and mood.rate_limit:
            authority.orders.append(payload)
            problem = {"type": "urn:ietf:params:acme:error:rateLimited", "detail": "too many certificates"}
            return self.answer(429, {"Retry-After": str(mood.rate_limit)}, json.dumps(problem).encode())
        if self.path.startswith("/certZ/") and mood.failing_downloads:
            mood.failing_downloads -= 1
            return self.answer(503, {}, b'{"type": "urn:ietf:params:acme:error:rateLimited", "detail": "busy"}')
        if self.path.startswith("/chalZ/") and mood.leaves_pending:
            mood.leaves_pending = False
            error = {"type": "urn:ietf:params:acme:error:connection", "detail": "refused"}
            challenge = {"type": "tls-alpn-01", "url": self.path, "status": "pending", "error": error}
            return self.answer(200, {}, json.dumps(challenge).encode())
        if "identifiers" in payload:
            mood.takes_orders.wait(60)
        return self.pass_on(body, payload)

    do_GET = do_HEAD = do_POST

    def pass_on(self, body: bytes, payload: dict[str, Any]) -> None:
        """With the client's Host, from which Pebble makes every address."""
        authority = self.server
        pebble = http.client.HTTPSConnection("127.0.0.1", authority.port, context=authority.own_trust, timeout=60)
        pebble.request(self.command, self.path, body or None, dict(self.headers))
        reply = pebble.getresponse()
        answer, added = reply.read(), {}
        pebble.close()
        if reply.status < 300 and "identifiers" in payload:
            authority.orders.append(payload)
            added = {"replaces": payload.get("replaces")}
        if reply.status < 300 and ("contact" in payload or "termsOfServiceAgreed" in payload):
            authority.contacts.append(payload.get("contact", []))
        if self.path == "/dir" and authority.mood.advice is not None:
            added = {"renewalInfo": authority.directory.replace("/dir", "/advice")}
        if self.path == "/dir" and authority.mood.names_plain_http:
            added = {"newAccount": authority.directory.replace("https", "http")}
        kept = {name: value for name, value in reply.getheaders() if name in {"Replay-Nonce", "Location"}}
        self.answer(reply.status, kept, json.dumps(json.loads(answer) | added).encode() if added else answer)

    def answer(self, status: int, headers: dict[str, str], body: bytes) -> None:
        self.send_response(status)
        for name, value in (headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
