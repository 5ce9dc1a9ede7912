"""An MCP server behind each real proxy, with the config that `doorlatch snippet` prints."""

import contextlib
import select
import subprocess
from http.client import HTTPConnection

import pytest
import tomli_w

from conftest import BINARY, free_port
from front_proxy import PROXIES, Front
from mcp_gate.agents import REFUSED, Agent, Use, answered
from mcp_gate.messages import has_ended, message, open_streams
from mcp_gate.peers import CURRENT, TOOL_RULES, TOOLS, assert_told

pytest_plugins = ["guide_fixtures"]

# The only name at which the SDKs use OAuth over plain http.
HOST = "localhost"
PROVIDER_DOCUMENTS = [
    "/.well-known/oauth-authorization-server",
    "/.well-known/oauth-authorization-server/_latch",
    "/.well-known/openid-configuration/_latch",
    "/_latch/.well-known/openid-configuration",
]


def assert_clients_can_find_their_way(front, peers):
    origin = front.url(HOST)
    metadata = f"{origin}/.well-known/oauth-protected-resource/mcp"
    for token, fault in [(None, ""), ("latcha_unknown", ', error="invalid_token"')]:
        refusal = peers.http(token).post(f"{origin}/mcp", json=message("ping"))
        assert refusal.status_code == 401
        assert refusal.headers["www-authenticate"] == f'Bearer resource_metadata="{metadata}", scope="mcp"{fault}'
    with peers.http() as http:
        for url in [metadata, metadata.removesuffix("/mcp")]:
            described = http.get(url).raise_for_status().json()
            assert (described["resource"], described["authorization_servers"]) == (
                f"{origin}/mcp",
                [f"{origin}/_latch"],
            )
        for path in PROVIDER_DOCUMENTS:
            assert http.get(origin + path).raise_for_status().json()["issuer"] == f"{origin}/_latch"


@pytest.mark.parametrize("proxy", PROXIES)
def test_a_server_is_handed_over_and_its_tool_rules_hold(site, peers, browser, proxy):
    front, server = Front(site, proxy), peers.servers["python"]
    front.start(
        tomli_w.dumps({"public_url": front.url(HOST), "upstream": server.url, "mcp": "/mcp", "tool": TOOL_RULES})
    )
    assert_clients_can_find_their_way(front, peers)

    agent = Agent(peers, "typescript2", front.url(HOST, "/mcp"))
    agent.connect(browser, "olga", "viewer")
    assert agent.use("read", "write") == Use(CURRENT, ["read", "watch"], answered("read") | {"write": REFUSED})
    assert_told(server.take_calls(), ["read"], "olga", "viewer", CURRENT)

    tokens = agent.tokens()
    with peers.http(tokens["access_token"]) as http:
        streams = open_streams(http, agent.url, CURRENT)
        revocation = {"client_id": agent.asked.params["client_id"], "token": tokens["refresh_token"]}
        peers.http().post(front.url(HOST, "/_latch/oauth/revoke"), data=revocation).raise_for_status()
        assert all(has_ended(stream) for stream in streams)


class Checking(Front):
    """The proxy reaches the server itself. Its config is made as the guide says under "With checks alone"."""

    def __init__(self, site, proxy, upstream):
        super().__init__(site, proxy)
        self.upstream = upstream

    def _command(self):
        settings = {"public_url": self.url(HOST), "listen": f"127.0.0.1:{self.doorlatch.port}"}
        settings |= {"upstream": self.upstream, "proxy": {"preserve_host": False}}
        (self.site.folder / "front.toml").write_text(tomli_w.dumps(settings))
        flags = ["--config", "front.toml", "--proxy-listen", f"127.0.0.1:{self.port}"]
        printed = self.site.cli("snippet", self.proxy.partition("-")[0], *flags)
        assert "oauth-authorization-server/_latch" in printed
        self.printed.write_text(printed.replace("oauth-authorization-server/_latch", "oauth-.*"))
        return super()._command()


# Traefik's config makes no checks.
@pytest.mark.parametrize("proxy", ["nginx", "caddy-debian", "haproxy", "envoy"])
def test_with_checks_alone_an_operator_has_every_tool_and_a_viewer_none(site, peers, browser, proxy):
    server = peers.servers["python"]
    front = Checking(site, proxy, server.url)
    front.start(tomli_w.dumps({"public_url": front.url(HOST), "mcp": "/mcp"}))
    assert_clients_can_find_their_way(front, peers)

    agent = Agent(peers, "python", front.url(HOST, "/mcp"))
    agent.connect(browser, "olga", "operator")
    assert agent.use("erase") == Use(CURRENT, TOOLS, answered("erase"))
    assert peers.http(agent.tokens()["access_token"]).get(front.url(HOST, "/other")).status_code == 401
    refusal = peers.http(site.add_key("viewer")["key"]).post(agent.url, json=message("tools/call", name="read"))
    assert (refusal.status_code, refusal.json()["code"]) == (403, "insufficient_role")
    assert_told(server.take_calls(), ["erase"], "olga", "operator", CURRENT)


def test_tool_rules_with_checks_alone_are_refused_at_start(site):
    (site.folder / "rules.toml").write_text(tomli_w.dumps({"mcp": "/mcp", "tool": TOOL_RULES}))
    flags = ["--config", "rules.toml", "--listen", f"127.0.0.1:{free_port()}", "--trusted-proxy", "127.0.0.1"]
    done = subprocess.run([BINARY, "serve", *flags], cwd=site.folder, capture_output=True, text=True, timeout=60)
    assert done.returncode != 0 and "tool rules need the request's body" in done.stderr


def test_a_refusal_that_comes_before_the_body_leaves_a_proxy_no_dead_connection(site, peers):
    """Every client starts with a post that is refused. Caddy sends its body apart, and retries no post."""
    server = site.serve("--upstream", peers.servers["python"].url, "--mcp", "/mcp")
    with contextlib.closing(HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request("POST", "/mcp", headers={"content-length": "2"})
        # Doorlatch may also wait for the body.
        select.select([connection.sock], [], [], 0.5)
        connection.send(b"{}")
        refusal = connection.getresponse()
        assert refusal.status == 401 and refusal.read()
        # This makes a new connection only if the refusal said that it closes the first.
        connection.request("POST", "/mcp", b"{}")
        assert connection.getresponse().status == 401
