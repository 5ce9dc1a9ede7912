"""All that stands around Doorlatch: the SDKs' servers and clients, a certificate, and the clients' own web site."""

import datetime
import json
import re
import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from conftest import ROOT, Process, Site, free_port
from front_proxy import Loopback
from sign_in.provider import NODE

CURRENT, PREVIOUS = "2026-07-28", "2025-11-25"
# The revisions that each speaks. The TypeScript SDK has two versions, in different packages.
SDKS = {"python": [CURRENT, PREVIOUS], "typescript2": [CURRENT, PREVIOUS], "typescript1": [PREVIOUS]}
DOMAIN = "latch.test"
HOSTS = [f"{name}.{DOMAIN}" for name in ["home", "app", *SDKS]]
TOOLS = ["read", "watch", "write", "erase"]
# `write` gets the default role.
TOOL_RULES = [
    {"name": "read", "role": "viewer"},
    {"name": "watch", "role": "viewer"},
    {"name": "erase", "role": "admin"},
]


def command(sdk: str, part: str) -> list[str | Path]:
    if sdk == "python":
        return [sys.executable, ROOT / f"e2e/mcp_gate/python_{part}.py"]
    return [NODE, ROOT / f"e2e/mcp_{part}.mjs", sdk[-1]]


class Server:
    def __init__(self, site: Site, sdk: str) -> None:
        self._calls, port = site.folder / f"{sdk}.calls", free_port()
        self._calls.touch()
        self.url = site.start([*command(sdk, "server"), str(port), self._calls], port).url

    def take_calls(self) -> list[dict[str, Any]]:
        """The calls that have reached a tool since the last time."""
        calls = [json.loads(line) for line in self._calls.read_text().splitlines()]
        self._calls.write_text("")
        return calls


class WebSite(ThreadingHTTPServer):
    """Serves `documents` by their paths, and at any other path the page on which a browser comes back to a client."""

    def __init__(self, tls: ssl.SSLContext | None = None) -> None:
        super().__init__(("127.0.0.1", free_port()), WebPage)
        self.documents: dict[str, object] = {}
        self.url = f"https://localhost:{self.server_port}" if tls else f"http://127.0.0.1:{self.server_port}"
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def stop(self) -> None:
        self.shutdown()
        self.server_close()


class WebPage(BaseHTTPRequestHandler):
    server: WebSite

    def do_GET(self) -> None:
        document = self.server.documents.get(self.path)
        body = json.dumps(document) if document else "<!doctype html><title>Client</title><h1>Back at the client</h1>"
        self.send_response(200)
        self.send_header("Content-Type", "application/json" if document else "text/html")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_: object) -> None:
        pass


class Peers:
    """The clients find `HOSTS` at 127.0.0.1, and trust `cert` alone. At such names the SDKs need https."""

    def __init__(self, site: Site) -> None:
        self.cert, self.key = site.folder / "cert.pem", site.folder / "key.pem"
        self._write_certificate()
        self.trust = ssl.create_default_context(cafile=self.cert)
        hosts = site.folder / "hosts"
        hosts.write_text("".join(f"127.0.0.1 {host}\n" for host in HOSTS))
        self.env = {"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_HOSTS": str(hosts), "no_proxy": "*"}
        self.env |= dict.fromkeys(["SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS"], str(self.cert))
        self.servers = {sdk: Server(site, sdk) for sdk in SDKS}
        self.clients = {sdk: self._start_client(site, sdk) for sdk in SDKS}
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.cert, self.key)
        self.publisher, self.callbacks = WebSite(tls), WebSite()

    def _start_client(self, site: Site, sdk: str) -> Process:
        port = free_port()
        return site.start([*command(sdk, "client"), str(port)], port, self.env)

    def _write_certificate(self) -> None:
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
        subject, day = x509.Name.from_rfc4514_string(f"CN={DOMAIN}"), datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + 90 * day)
        names = x509.SubjectAlternativeName([x509.DNSName(host) for host in [*HOSTS, "localhost"]])
        pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
        self.cert.write_bytes(builder.add_extension(names, critical=False).sign(key, hashes.SHA256()).public_bytes(pem))
        self.key.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))

    def http(self, token: str | None = None) -> httpx.Client:
        """For requests that no SDK makes."""
        headers = {"accept": "application/json, text/event-stream"}
        headers |= {"authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(headers=headers, transport=Loopback(verify=self.trust), timeout=60)


def assert_told(calls: list[dict[str, Any]], tools: list[str], user: str, role: str, revision: str) -> None:
    """Just these tools ran. The server learnt who called them, and saw no credential."""
    assert [call["tool"] for call in calls] == tools
    for headers in (call["headers"] for call in calls):
        assert (headers["remote-user"], headers["remote-role"]) == (user, role)
        assert headers["mcp-protocol-version"] == revision
        assert not headers.get("authorization") and not re.search("latch[arc]?_", json.dumps(headers))
