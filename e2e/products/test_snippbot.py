"""The released Snippbot daemon and its own web UI behind Doorlatch, by the steps of docs/dialects.md."""

import hashlib
import hmac
import json
import re

import httpx
import pytest
from playwright.sync_api import expect
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from browser import chromium, new_page
from conftest import PASSWORD, eventually, new_site
from front_proxy import PROXIES, Front
from sealed_products import SNIPPBOT, bearer, migration, snippbot_key, start_snippbot

LOGIN = {"username": "alice", "password": PASSWORD}
EVENT_SOURCE = """(url) => new Promise((resolve) => {
    const source = new EventSource(url);
    source.addEventListener("project", (event) => { source.close(); resolve(JSON.parse(event.data).name); });
    source.onerror = () => resolve(null);
})"""


def follow_migration(site, snippbot, imports):
    reader = migration(site, "snippbot", SNIPPBOT)
    reader.port(18781, snippbot.port)
    port = reader.port(8480)
    reader.env["DOORLATCH_LISTEN"] = f"127.0.0.1:{port}"
    if imports:
        reader.run("doorlatch import snippbot")
    else:
        reader.take("console", "doorlatch import snippbot")
    reader.run("create-key")
    return reader, reader.start("--dialect snippbot", port)


def made(answer):
    assert answer.status_code in {200, 201}, answer.text
    return answer.json()


def pair(owner, name):
    code = made(owner.post("/api/devices/pair", json={"name": name, "platform": "ios"}))["code"]
    return made(httpx.post(owner.base_url.join("/api/devices/pair/claim"), json={"code": code}))


def send_webhook(url, webhook, secret):
    body = b'{"build": 7}'
    signature = "sha256=" + hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()
    headers = {"x-hub-signature-256": signature, "content-type": "application/json"}
    return httpx.post(f"{url}/api/webhooks/{webhook['id']}/receive", content=body, headers=headers).status_code


def test_its_ui_from_first_run_to_signed_in_use(site):
    snippbot = start_snippbot(site)
    _, server = follow_migration(site, snippbot, imports=False)
    with chromium() as browser:
        page = new_page(browser)
        page.goto(server.url)
        for label, text in {"Username": "alice", "Password": PASSWORD, "Confirm Password": PASSWORD}.items():
            page.get_by_label(label, exact=True).fill(text)
        page.get_by_role("button", name="Create Account").click()
        page.wait_for_url("**/setup")
        refused = []
        page.on("response", lambda answer: answer.status in {401, 403} and refused.append(answer.url))

        page.get_by_role("button", name="Continue").click()
        page.get_by_role("button", name="Skip for now").click()
        page.get_by_label("Who are you?").fill("Alice")
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Continue").click()
        page.get_by_role("button", name="Skip for now").click()
        expect(page.get_by_text("Connect at least one AI provider to continue")).to_be_visible()
        alice = bearer(server.url, made(httpx.post(f"{server.url}/api/auth/login", json=LOGIN))["token"])
        for step in ["complete", "first-agent-created"]:
            made(alice.post(f"/api/setup/{step}", json={}))
        assert "Alice" in alice.get("/api/setup/status").json()["user_profile"].values()
        project = made(alice.post("/api/projects", json={"name": "Garden", "description": "Beans"}))

        with page.expect_websocket(lambda socket: "token=sess_" in socket.url) as opened:
            page.goto(f"{server.url}/dashboard")
        expect(page.get_by_text("Connected", exact=True)).to_be_visible()
        for name in ["Snippbots", "Devices", "Hooks", "Chat", "Projects"]:
            page.get_by_role("navigation").get_by_role("link", name=name, exact=True).click()
        expect(page.get_by_role("button", name="Garden")).to_be_visible()
        events = f"/api/projects/{project['id']}/events?token={opened.value.url.split('token=')[1]}"
        assert page.evaluate(EVENT_SOURCE, events) == "Garden"
        assert refused == []

        with opened.value.expect_event("close"):
            site.cli("session", "end", "--user", "alice")
        assert page.evaluate(EVENT_SOURCE, events) is None
        page.reload()
        page.get_by_label("Username").fill("alice")
        page.get_by_label("Password", exact=True).fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.get_by_text("Connected", exact=True)).to_be_visible()
        page.get_by_role("button", name="Logout").click()
        expect(page).to_have_url(re.compile("/login"))


class Moved:
    """A Snippbot that had an account, keys, a webhook and a phone before it moved."""

    def __init__(self, site):
        self.site, self.snippbot = site, start_snippbot(site)
        with httpx.Client(base_url=self.snippbot.url) as direct:
            direct.get("/health")
            csrf = {"x-csrf-token": direct.cookies["snippbot_csrf"]}
            self.account = made(direct.post("/api/auth/register", json=LOGIN, headers=csrf))
        before = bearer(self.snippbot.url, self.account["token"])
        self.keys = [made(before.post("/api/auth/keys", json={"name": name})) for name in ["script", "leaked"]]
        self.webhook = made(before.post("/api/webhooks", json={"name": "CI", "target_event": "ci.done"}))
        self.phone = pair(before, "Phone")
        self.reader, self.server = follow_migration(site, self.snippbot, imports=True)
        self.url = self.server.url
        self.own_key = (site.folder / "snippbot.key").read_text().strip()

    def sign_in(self):
        return bearer(self.url, made(httpx.post(f"{self.url}/api/auth/login", json=LOGIN))["token"])


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    with new_site(tmp_path_factory.mktemp("snippbot")) as site:
        yield Moved(site)


def test_the_password_the_keys_and_the_data_are_kept(moved):
    alice, script = moved.sign_in(), moved.keys[0]
    assert made(alice.post("/api/auth/validate"))["user_id"] == moved.account["user_id"]
    assert made(alice.get(f"/api/auth/keys/{script['id']}"))["name"] == "script"
    for client in [alice, bearer(moved.url, script["key"])]:
        assert moved.webhook["id"] in client.get("/api/webhooks").text
    for token in [moved.own_key, moved.account["token"]]:
        assert bearer(moved.url, token).get("/api/webhooks").status_code == 401


def test_a_webhook_is_judged_by_its_signature_alone(moved):
    assert send_webhook(moved.url, moved.webhook, moved.webhook["secret"]) == 200
    assert send_webhook(moved.url, moved.webhook, "a guess") == 401
    alice = moved.sign_in()
    assert alice.post(f"/api/webhooks/{moved.webhook['id']}/receive", json={}).status_code == 401
    deliveries = alice.get(f"/api/webhooks/{moved.webhook['id']}/deliveries").json()["deliveries"]
    assert sorted(delivery["status"] for delivery in deliveries) == ["accepted", "rejected", "rejected"]


def test_devices_pair_refresh_and_are_revoked(moved):
    alice = moved.sign_in()
    phone = bearer(moved.url, moved.phone["device_token"])
    assert made(phone.get("/api/auth/device/info"))["device_id"] == moved.phone["device_id"]
    assert "projects" in made(phone.get("/api/projects"))
    assert bearer(moved.url, "devt_" + "A" * 43).get("/api/projects").json() == {
        "error": "Invalid or expired device token"
    }

    tablet = pair(alice, "Tablet")
    fresh = made(httpx.post(f"{moved.url}/api/auth/device/refresh", json={"refresh_token": tablet["refresh_token"]}))
    events = f"ws://127.0.0.1:{moved.server.port}/ws/events?token={fresh['device_token']}"
    with connect(events) as socket:
        assert socket.ping().wait(60)
    made(alice.post("/api/auth/device/revoke", json={"device_id": tablet["device_id"]}))
    assert bearer(moved.url, fresh["device_token"]).get("/api/projects").status_code == 401
    with pytest.raises(InvalidStatus), connect(events):
        pass

    code = alice.post("/api/devices/pair/qr", json={"name": "Watch", "platform": "ios"})
    assert code.is_success and moved.own_key not in code.text
    with connect(f"ws://127.0.0.1:{moved.server.port}/device/ws") as agent:
        assert json.loads(agent.recv(60))["type"] == "auth_challenge"


def test_a_key_that_is_revoked_here_opens_nothing_although_snippbot_still_has_it(moved):
    leaked = moved.keys[1]
    pairing = {"api_key": f" {leaked['key']}\n", "device_name": "Laptop", "platform": "linux"}
    made(httpx.post(f"{moved.url}/api/auth/device/pair", json=pairing))
    with connect(f"ws://127.0.0.1:{moved.server.port}/ws/events?token={leaked['key']}") as socket:
        assert moved.sign_in().delete(f"/api/auth/keys/{leaked['id']}").status_code == 204
        with pytest.raises(ConnectionClosed):
            while True:
                socket.recv(60)
    assert bearer(moved.snippbot.url, leaked["key"]).get("/api/auth/device/tokens").status_code == 200

    assert httpx.post(f"{moved.url}/api/auth/device/pair", json=pairing).status_code == 401
    in_utf16 = json.dumps(pairing).encode("utf-16")
    assert httpx.post(f"{moved.url}/api/auth/device/pair", content=in_utf16).status_code == 400
    for header in [f"Bearer {leaked['key']}", "Bearer devt_a b"]:
        for path in ["/api/projects", "/api/auth/device/info", "/api/auth/device/tokens"]:
            answer = httpx.get(f"{moved.url}{path}?token={leaked['key']}", headers={"authorization": header})
            assert answer.status_code == 401, path


def test_a_made_up_device_token_opens_none_of_the_paths_that_snippbot_leaves_unchecked(moved):
    for path in ["/gateway/api/agents%23/avatar", "/api/workflows/runs/assets/stream", "/api/"]:
        for url, status in [(moved.snippbot.url, 200), (moved.url, 401)]:
            with bearer(url, "devt_x").stream("GET", path) as answer:
                assert answer.status_code == status, path


def assert_no_shortcut(client):
    """The path is public at the gate, so only Snippbot's own check is left."""
    hop_by_hop = "x-forwarded-for, x-forwarded-host, x-forwarded-proto, x-real-ip, forwarded"
    for headers in [{}, {"connection": hop_by_hop}, {"x-forwarded-for": "127.0.0.1"}, {"x-forwarded-for": ""}]:
        answer = client.get("/api/devices", headers={"host": "localhost", **headers})
        assert answer.status_code in {400, 401} and "devices" not in answer.text, headers
    assert client.get("/api/devices", headers={"host": "localhost"}).json() == {"error": "Missing Authorization header"}


@pytest.mark.parametrize("with_key", [True, False])
@pytest.mark.parametrize("proxy", [None, *PROXIES])
def test_no_way_in_takes_its_shortcut_for_loopback(moved, site, proxy, with_key):
    assert "devices" in httpx.get(f"{moved.snippbot.url}/api/devices").json(), "the shortcut is not there to take"
    config = f"dialect = 'snippbot'\nupstream = '{moved.snippbot.url}'\npublic = ['/api/devices']\n"
    if with_key:
        config += f"[proxy]\nheaders = {{ Authorization = 'Bearer {moved.own_key}' }}\n"
    if proxy:
        front = Front(site, proxy)
        front.start(config)
        url = front.url("127.0.0.1")
    else:
        (site.folder / "doorlatch.toml").write_text(config)
        url = site.serve("--config", "doorlatch.toml").url
    assert_no_shortcut(httpx.Client(base_url=url))
    if with_key:
        assert "projects" in made(bearer(url, site.add_key("viewer")["key"]).get("/api/projects"))
        assert "projects" in made(bearer(url, moved.phone["device_token"]).get("/api/projects"))


def test_the_rule_closes_setup_and_going_back_leaves_all_as_it_was(moved, site):
    _, rule = moved.reader.unread
    (site.folder / "doorlatch.toml").write_text(rule.text)
    header = f"Authorization: Bearer {snippbot_key(moved.site, 'second')}"
    flags = ["--dialect", "snippbot", "--upstream", moved.snippbot.url, "--upstream-header", header]
    closed = site.serve("--config", "doorlatch.toml", *flags)
    step = {"step": "voice"}
    for url, status in [(moved.url, 200), (closed.url, 401)]:
        answer = httpx.post(f"{url}/api/setup/skip-step", json=step, headers={"authorization": "Bearer a guess"})
        assert answer.status_code == status
    made(bearer(closed.url, site.add_key("admin")["key"]).post("/api/setup/skip-step", json=step))
    eventually("the warning", lambda: "/api/setup/ needs no login" in moved.server.log())

    moved.server.interrupt()
    moved.reader.run("revoke-key")
    direct = moved.snippbot.url
    assert bearer(direct, moved.own_key).get("/api/projects").status_code == 401
    session = made(httpx.post(f"{direct}/api/auth/login", json=LOGIN))["token"]
    for token in [session, moved.keys[0]["key"], moved.phone["device_token"]]:
        made(bearer(direct, token).get("/api/projects"))
