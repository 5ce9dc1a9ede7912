"""Requests for an MCP server, with a key and with an OAuth token."""

import base64
import hashlib
import html
import json
import re
import secrets
import urllib.request
from urllib.parse import parse_qs, urlencode, urlsplit

import peers
from instance import VERIFY, Instance, bearer, call
from lab import Server, WrongAnswerError
from load import Case

REVISION = "2026-07-28"
RESULT = '{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"ok"}],"resultType":"complete"}}'
HEADERS = {
    "Content-Type": "application/json",
    "Accept": "application/json, text/event-stream",
    "MCP-Protocol-Version": REVISION,
    "Mcp-Method": "tools/call",
    "Mcp-Name": "tool19",
}
# Nothing listens there, and nothing goes there: the code is read from the page that would lead to it.
CALLBACK = "http://127.0.0.1/callback"


def tool_call() -> str:
    """1,024 bytes, with the envelope of the current revision, and arguments of several kinds."""
    meta = {"protocolVersion": REVISION, "clientInfo": {"name": "bench", "version": "1"}, "clientCapabilities": {}}
    arguments = {"rows": [{"id": n, "title": f'A "note" {n}\n', "done": n < 4} for n in range(8)], "text": "PAD"}
    params = {"name": HEADERS["Mcp-Name"], "arguments": arguments}
    params["_meta"] = {f"io.modelcontextprotocol/{name}": value for name, value in meta.items()}
    text = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}, separators=(",", ":"))
    return text.replace("PAD", "x" * (1024 - len(text) + len("PAD")))


def oauth_token(instance: Instance, server: Server) -> str:
    """Registers a client, and consents to it as a browser would."""
    origin, verifier = f"http://127.0.0.1:{server.port}", secrets.token_urlsafe(32)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch(target: str, headers: dict[str, str], form: dict[str, str] | None = None) -> str:
        body = urlencode(form).encode() if form else None
        with opener.open(urllib.request.Request(f"{origin}/_latch/oauth/{target}", body, headers), timeout=30) as page:
            return str(page.read().decode())

    metadata = {"client_name": "bench", "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none"}
    client, _ = call(server, "POST", "/_latch/oauth/register", {"Content-Type": "application/json"}, metadata)
    shared = {"client_id": client["client_id"], "redirect_uri": CALLBACK, "resource": f"{origin}/mcp"}
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=").decode()
    asked = {"response_type": "code", "scope": "mcp", "code_challenge": challenge, "code_challenge_method": "S256"}
    authorize = f"authorize?{urlencode(shared | asked)}"
    browser = instance.credentials(server)["cookie"] | {"Origin": origin, "Accept": "text/html"}
    csrf_token = re.findall(r'name="csrf_token" value="([^"]+)"', fetch(authorize, browser))[0]
    onward = fetch(authorize, browser, {"csrf_token": csrf_token, "decision": "allow", "role": "admin"})
    [code] = parse_qs(urlsplit(html.unescape(re.findall(f'{CALLBACK}\\?[^"]+', onward)[0])).query)["code"]
    grant = {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
    return str(json.loads(fetch("token", {}, shared | grant))["access_token"])


def checks(instance: Instance) -> list[Case]:
    """A check does little else, so a credential's cost shows most there."""
    server = instance.serve("--trusted-proxy", "127.0.0.1", "--mcp", "/mcp")
    described = {"Method": "POST", "Proto": "http", "Host": f"127.0.0.1:{server.port}", "Uri": "/mcp"}
    forwarded = {f"X-Forwarded-{name}": value for name, value in described.items()}
    tokens = {"Key": instance.key, "OAuth token": oauth_token(instance, server)}
    return [Case(name, server, VERIFY, forwarded | bearer(token)) for name, token in tokens.items()]


def calls(instance: Instance) -> list[Case]:
    """The tool that is called has the last of 20 rules. A refusal would be a 200 too, so the answer is compared."""
    lab = instance.lab
    app = peers.nginx(lab, f"default_type application/json; return 200 '{RESULT}';", workers="1")
    rules = "".join(f"[[tool]]\nname = 'tool{number}'\nrole = 'admin'\n" for number in range(20))
    config = lab.write("mcp.toml", f"upstream = 'http://127.0.0.1:{app.port}'\nmcp = '/mcp'\n{rules}")
    plain, gate = instance.serve_gateway(app.port), instance.serve("--config", str(config))
    body = lab.write("call.json", tool_call())
    return [
        Case(name, server, "/mcp", HEADERS | bearer(token), body=body, answer=RESULT.encode())
        for name, server, token in [
            ("Plain gateway, key", plain, instance.key),
            ("Tool rules, key", gate, instance.key),
            ("Tool rules, OAuth token", gate, oauth_token(instance, gate)),
        ]
    ]


def require_logged(gate: Server) -> None:
    """Writing a line to a file for each call is part of what is measured."""
    with gate.log.open() as log:
        if "tool call" not in log.read(65536):
            raise WrongAnswerError("the calls were not logged")
