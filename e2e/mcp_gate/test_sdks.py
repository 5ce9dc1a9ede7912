"""Each SDK's client against each SDK's server, through the gateway at a public name."""

import itertools

import httpx
import pytest
from playwright.sync_api import expect

from browser import expect_heading, press, sign_in
from conftest import eventually
from mcp_gate.agents import ARGUMENT, REFUSED, Agent, Use, allow, answered
from mcp_gate.messages import HELLO, has_ended, message, open_streams
from mcp_gate.peers import CURRENT, DOMAIN, PREVIOUS, SDKS, TOOLS, assert_told
from test_browser_pages import MARKUP, Tour

pytest_plugins = ["guide_fixtures"]

PAIRS = [(client, server, rev) for client in SDKS for server in SDKS for rev in SDKS[client] if rev in SDKS[server]]
# The two ways to identify take turns, so every client uses both on every revision that it speaks.
MEETINGS = [
    (*pair, way)
    for pair, way in zip(sorted(PAIRS, key=lambda pair: (pair[0], pair[2])), itertools.cycle(["registers", "document"]))
]


@pytest.mark.parametrize("server", SDKS)
def test_a_server_by_itself_refuses_a_public_name(peers, gate, server):
    host = httpx.URL(gate.url(server)).netloc.decode()
    answer = peers.http().post(f"{peers.servers[server].url}/mcp", json={}, headers={"host": host})
    assert answer.status_code in {403, 421} and "Invalid Host" in answer.text


@pytest.mark.parametrize("sdk", SDKS)
def test_two_flags_guard_a_server_at_a_public_name(site, peers, sdk):
    """With a key, because the SDKs do no OAuth there without https."""
    key, revision = site.add_key("operator")["key"], SDKS[sdk][0]
    origin = f"http://app.{DOMAIN}:{site.serve('--upstream', peers.servers[sdk].url, '--mcp', '/mcp').port}"
    agent = Agent(peers, "typescript2", f"{origin}/mcp", revision, key=key)
    assert agent.use("write") == Use(revision, TOOLS, answered("write"))
    assert_told(peers.servers[sdk].take_calls(), ["write"], "key:test", "operator", revision)
    hello = peers.http(key).post(agent.url, json=message("initialize", **HELLO), headers={"origin": origin})
    assert hello.status_code == 200 and "serverInfo" in hello.text
    challenge = peers.http().post(agent.url, json=message("ping")).headers["www-authenticate"]
    assert f'resource_metadata="{origin}/.well-known/oauth-protected-resource/mcp"' in challenge


def test_two_flags_and_a_certificate_guard_a_server_at_a_public_name(site, peers, browser):
    site.env = {"DOORLATCH_TLS_CERT": str(peers.cert), "DOORLATCH_TLS_KEY": str(peers.key)}
    site.add_user("otto", "operator")
    site.add_user("vera", "viewer")
    port = site.serve("--upstream", peers.servers["python"].url, "--mcp", "/mcp").port
    ottos, veras = (Agent(peers, "typescript2", f"https://app.{DOMAIN}:{port}/mcp") for _ in range(2))
    ottos.connect(browser, "otto")
    veras.connect(browser, "vera")
    assert ottos.use("erase") == Use(CURRENT, TOOLS, answered("erase"))
    assert veras.use("read") == Use(CURRENT, [], {"read": REFUSED})
    assert_told(peers.servers["python"].take_calls(), ["erase"], "otto", "operator", CURRENT)


@pytest.mark.parametrize(("client", "server", "revision", "way"), MEETINGS)
def test_a_client_finds_its_way_from_the_401_and_gets_its_users_tools(
    peers, gate, browser, client, server, revision, way
):
    agent = Agent(peers, client, gate.url(server), revision, document=way == "document")
    agent.connect(browser, "otto")
    assert agent.asked.params["client_id"].startswith(agent.document or "client_")
    assert agent.use("read", "write", "erase") == Use(
        revision, ["read", "watch", "write"], answered("read", "write") | {"erase": REFUSED}
    )
    calls = peers.servers[server].take_calls()
    assert_told(calls, ["read", "write"], "otto", "operator", revision)
    for call in calls:
        assert call["headers"]["host"] == peers.servers[server].url.removeprefix("http://")


@pytest.mark.parametrize("sdk", SDKS)
def test_an_owner_grants_less_and_a_refresh_gives_no_more(peers, gate, browser, sdk):
    revision = SDKS[sdk][0]
    agent = Agent(peers, sdk, gate.url(sdk), revision)
    agent.connect(browser, "olga", "viewer")
    as_viewer = Use(revision, ["read", "watch"], answered("read") | {"write": REFUSED, "erase": REFUSED})
    assert agent.use("read", "write", "erase") == as_viewer
    before = agent.tokens()
    agent.spoil_access_token()
    assert agent.use("read", "write", "erase") == as_viewer
    after = agent.tokens()
    assert not set(before.values()) & set(after.values())
    assert_told(peers.servers[sdk].take_calls(), ["read", "read"], "olga", "viewer", revision)

    for other in SDKS.keys() - {sdk}:
        assert peers.http(after["access_token"]).post(gate.url(other), json=message("ping")).status_code == 401


@pytest.mark.parametrize("sdk", SDKS)
def test_a_key_needs_no_browser_and_has_the_tools_of_its_role(peers, gate, sdk):
    for role, listed in [("viewer", TOOLS[:2]), ("admin", TOOLS)]:
        key, allowed = gate.site.add_key(role)["key"], [tool for tool in listed if tool != "watch"]
        for revision in SDKS[sdk]:
            used = Agent(peers, sdk, gate.url(sdk), revision, key=key).use("read", "write", "erase")
            assert used == Use(revision, listed, {"write": REFUSED, "erase": REFUSED} | answered(*allowed))
            assert_told(peers.servers[sdk].take_calls(), allowed, "key:test", role, revision)


def test_every_call_is_logged_without_its_arguments(peers, gate, browser):
    agent = Agent(peers, "python", gate.url("python"))
    agent.connect(browser, "vera")
    agent.use("read", "write")

    def logged():
        return [
            (call["tool"], call["allowed"], call["client"]) for call in gate.logged_calls() if call["user"] == "vera"
        ]

    eventually("both lines", lambda: len(logged()) >= 2)
    client = agent.asked.params["client_id"]
    assert logged() == [("read", True, client), ("write", False, client)]
    assert not [secret for secret in [ARGUMENT, *agent.tokens().values()] if secret in gate.server.log()]


@pytest.mark.parametrize(
    ("sdk", "revision"),
    [("python", CURRENT), ("python", PREVIOUS), ("typescript2", CURRENT), ("typescript1", PREVIOUS)],
)
def test_disconnecting_a_client_cuts_its_streams_and_it_must_ask_again(peers, gate, browser, sdk, revision):
    agent = Agent(peers, sdk, gate.url(sdk), revision)
    user = agent.name.lower().replace(" ", "")
    gate.site.add_user(user, "viewer")
    page = agent.connect(browser, user)
    with peers.http(agent.tokens()["access_token"]) as http:
        streams = open_streams(http, agent.url, revision)
        page.goto(f"{gate.home}/_latch/account")
        expect(page.get_by_text(agent.name).first).to_be_visible()
        press(page, "Disconnect")
        press(page, "Disconnect")
        assert all(has_ended(stream) for stream in streams)
        assert http.post(agent.url, json=message("ping")).status_code == 401
    page.goto(agent.ask())
    expect_heading(page, f"Allow {agent.name}?")


def test_the_consent_page_is_accessible_and_offers_no_role_above_the_users(site, peers, browser):
    site.env = {"DOORLATCH_OAUTH_PRIVATE_DOCUMENT_HOSTS": "localhost", "DOORLATCH_OAUTH_CA_FILE": str(peers.cert)}
    site.add_user("otto", "operator")
    server = site.serve("--upstream", peers.servers["python"].url, "--mcp", "/mcp")
    agent = Agent(peers, "python", f"{server.url}/mcp", document=True)
    peers.publisher.documents[httpx.URL(agent.document).path]["client_name"] = MARKUP
    tour = Tour(browser)
    tour.page.goto(agent.ask())
    sign_in(tour.page, "otto")
    tour.check("consent-mcp", f"Allow {MARKUP}?")
    roles = tour.page.get_by_label("Role").locator("option")
    assert sorted(role.get_attribute("value") for role in roles.all()) == ["operator", "viewer"]
    allow(tour.page)
    agent.finish(tour.page)
    assert tour.faults == []
