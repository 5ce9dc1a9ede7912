"""A tour of every page, each checked wide and narrow, light and dark.

Set E2E_SCREENSHOTS to a folder to keep a picture of each.
"""

import base64
import hashlib
import json
import os
from pathlib import Path
from urllib.parse import urlencode

import httpx
import pytest
from playwright.sync_api import expect

from browser import chromium, expect_heading, fill, one_time_code, press, set_up, sign_in
from conftest import PASSWORD, ROOT, free_port, setup_link
from sign_in.authenticator import Device
from sign_in.door import AGED, DOMAIN, HOST, change_sessions
from sign_in.provider import Provider, answer_provider
from sign_in.steps import CONFIRM, USE_PASSKEY, click, expect_alert, turn_totp_on

pytest_plugins = ["sign_in.fixtures"]

AXE = ROOT / "target/e2e/node_modules/axe-core/axe.min.js"
MARKUP = "<script>alert(1)</script>"
LOOKS = [(1200, "light"), (1200, "dark"), (360, "light"), (360, "dark")]
FINDINGS = """async () => (await axe.run()).violations.map(
    (found) => `${found.impact} ${found.id}: ${found.nodes.map((node) => node.html).join(" ")}`)"""
TABLES = """() => [...document.querySelectorAll("table")].map((table) => ({
    hasColumns: getComputedStyle(table).display === "table",
    spills: table.getBoundingClientRect().right > table.parentElement.getBoundingClientRect().right}))"""


class Tour:
    def __init__(self, browser):
        self.device = Device(browser)
        self.page = self.device.page
        self.faults = []
        self.page.on("pageerror", lambda error: self.faults.append(f"script error: {error}"))
        self.page.on("dialog", lambda dialog: (self.faults.append("a name ran as a script"), dialog.dismiss()))
        self.page.on("console", self.note_policy_violation)

    def note_policy_violation(self, message):
        if "Content Security Policy" in message.text:
            self.faults.append(message.text)

    def check(self, name, heading):
        page = self.page
        expect_heading(page, heading)
        page.evaluate(AXE.read_text())
        for width, scheme in LOOKS:
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme)
            look = f"{name}-{width}-{scheme}"
            self.faults += [f"{look}: {finding}" for finding in page.evaluate(FINDINGS)]
            if page.evaluate("document.documentElement.scrollWidth") > width:
                self.faults.append(f"{look}: wider than the window")
            if folder := os.environ.get("E2E_SCREENSHOTS"):
                page.screenshot(path=Path(folder) / f"{look}.png", full_page=True, caret="initial")
        self.check_tables(name)
        page.set_viewport_size({"width": 1200, "height": 800})

    def check_tables(self, name):
        """A small laptop has room for columns, even beside a scroll bar. No width may push a table out of its card."""
        for width in [700, 720, 900, 960, 985, 1000] if self.page.locator("table").count() else []:
            self.page.set_viewport_size({"width": width, "height": 800})
            for table in self.page.evaluate(TABLES):
                if table["spills"] or (width >= 985 and not table["hasColumns"]):
                    self.faults.append(f"{name}-{width}: {table}")
            if width == 1000 and (folder := os.environ.get("E2E_SCREENSHOTS")):
                self.page.screenshot(path=Path(folder) / f"{name}-1000.png", full_page=True)

    def follow(self, control, name, heading):
        press(self.page, control)
        self.check(name, heading)

    def visit(self, url, name, heading):
        self.page.goto(url)
        self.check(name, heading)


@pytest.fixture
def tour():
    with chromium() as browser:
        tour = Tour(browser)
        yield tour
        assert tour.faults == []


def api(server):
    """A client of the API, signed in as the owner."""
    client = httpx.Client(base_url=f"{server.url}/_latch/api/", timeout=60)
    login = client.post("login", json={"username": "owner", "password": PASSWORD}).raise_for_status()
    client.headers["X-CSRF-Token"] = login.json()["csrf_token"]
    return lambda path, **body: client.post(path, json=body).raise_for_status().json()


def test_the_sign_in_pages(site, tour):
    site.env = {"DOORLATCH_TOTP_REQUIRED_FROM": "owner"}
    server = site.serve("--upstream", f"http://127.0.0.1:{free_port()}")
    page, console = tour.page, f"{server.url}/_latch"
    tour.visit(server.url, "login-before-setup", "Sign in")
    tour.follow("enter its code", "setup-code", "Create the owner account")
    expect(page.get_by_role("alert")).to_have_count(0)
    tour.visit(setup_link(server), "setup", "Create the owner account")
    set_up(page, server)
    tour.check("enrol", "Set up two-step sign-in")
    tour.follow("Show the QR code", "enrol-scan", "Scan the code")
    fill(page, {"One-time code": one_time_code(page.locator("#totp-secret").inner_text())})
    tour.follow("Turn on", "recovery-codes", "Save your recovery codes")
    recovery_code = page.locator("#recovery-codes li").first.inner_text()
    tour.follow("I have saved them", "app-down", "The app is down")

    tour.visit(f"{console}/account", "account-two-step", "Account")
    tour.follow("Replace codes", "recovery-codes-replace", "Replace your recovery codes?")
    tour.visit(f"{console}/account/two-step-off", "two-step-off", "Turn off two-step sign-in?")
    tour.follow("Sign out", "logout", "Sign out?")
    tour.follow("Sign out", "login", "Sign in")
    sign_in(page, password="not the password")
    tour.check("login-refused", "Sign in")
    sign_in(page)
    tour.check("login-code", "Enter your code")
    fill(page, {"One-time code": recovery_code})
    press(page, "Sign in")

    page.goto(f"{console}/invite")
    fill(page, {"Username": "guest"})
    page.get_by_label("Role").select_option("none")
    press(page, "Create invitation")
    link = page.locator("#link").inner_text()
    tour.visit(link, "welcome", "Welcome")
    fill(page, {"Password": PASSWORD})
    tour.follow("Set password", "no-access", "No access")
    tour.follow("Open the console", "overview-member", "Overview")
    tour.follow("Pair a device", "pair-no-role", "Pair a device")
    tour.visit(link, "link-expired", "This link no longer works")
    tour.visit(f"{console}/nothing", "not-found", "Not found")


def test_the_pages_for_keys_and_devices(site, tour):
    site.env = {"DOORLATCH_WEBSOCKET_QUERY_TOKEN": "true"}
    server = site.serve("--demo")
    page, console = tour.page, f"{server.url}/_latch"
    set_up(page, server)
    tour.visit(f"{console}/keys", "keys-empty", "API keys")
    tour.follow("Create a key", "key-create", "Create a key")
    fill(page, {"Name": MARKUP, "Paths": "no slash"})
    tour.follow("Create key", "key-create-refused", "Create a key")
    fill(page, {"Paths": "/reports/**"})
    tour.follow("Create key", "key-secret", "Copy your new key")

    create = api(server)
    create("keys", name="=1+1", role="viewer", expires_in=3 * 86400)
    create("keys", name="W" * 128, role="admin", expires_in=86400, service=True)
    tour.follow("Done", "keys", "API keys")
    tour.follow(MARKUP, "key", MARKUP)
    tour.follow("Rotate", "key-rotate", f"Rotate “{MARKUP}”?")
    press(page, "Cancel")
    tour.follow("Revoke", "key-revoke", f"Revoke “{MARKUP}”?")
    tour.follow("Revoke", "key-revoked", "API keys")
    tour.visit(f"{console}/all-keys?show=all", "all-keys", "All keys")

    tour.follow("Pair a device", "pair", "Pair a device")
    tour.follow("Show a code", "pair-code", "Enter this code on the device")
    create("pair", code=page.locator("#pairing-code").inner_text(), name="Kitchen tablet")
    tour.check("pair-done", "Device paired")
    pairing = create("pairings")
    tour.visit(f"{console}/pair/{pairing['id']}", "pair-waiting", "Still waiting")
    tour.visit(f"{console}/device?code={pairing['code']}", "device", "Pair this device")
    fill(page, {"Device name": "Phone"})
    tour.follow("Pair", "device-paired", "This device is paired")

    tour.visit(f"{console}/account", "account", "Account")
    tour.follow("Edit profile", "profile", "Edit profile")
    tour.visit(f"{console}/account/password", "password", "Change password")
    tour.visit(f"{console}/account/sign-out-others", "sign-out-others", "Sign out everywhere else?")
    tour.follow("Overview", "overview", "Overview")


def test_the_admin_pages(site, tour):
    server = site.serve("--demo")
    page, console = tour.page, f"{server.url}/_latch"
    set_up(page, server)
    create = api(server)
    create("users", username="w" * 64, role="operator", password=PASSWORD, email=f"{'w' * 60}@example.com")
    create("keys", name=MARKUP, role="viewer")

    tour.visit(f"{console}/invite", "invite", "Invite a user")
    fill(page, {"Username": "guest", "Email": "guest@example.com"})
    tour.follow("Create invitation", "invite-link", "Send this link to guest")
    tour.follow("Projects", "projects-empty", "Projects")
    fill(page, {"Id": "wiki", "Name": MARKUP})
    press(page, "Add project")
    fill(page, {"Username or email": "guest"})
    tour.follow("Grant", "project", MARKUP)
    tour.follow("Remove", "project-withdraw", f"Remove guest from “{MARKUP}”?")
    tour.visit(f"{console}/projects/wiki/remove", "project-remove", f"Remove “{MARKUP}”?")
    tour.follow("Projects", "projects", "Projects")
    tour.follow("Users", "users", "Users")
    tour.follow("guest", "user", "guest")
    tour.follow("Disable", "user-disable", "Disable the account for guest?")
    tour.follow("Sessions", "sessions", "Sessions")
    page.get_by_role("row", name="python-httpx").get_by_role("link", name="Sign out").click()
    tour.check("session-end", "Sign this session out?")

    tour.follow("Lockouts", "lockouts-empty", "Lockouts")
    for _ in range(5):
        httpx.post(f"{console}/api/login", json={"username": "owner", "password": "a wrong guess"}, timeout=60)
    tour.follow("Lockouts", "lockouts", "Lockouts")
    tour.follow("Audit log", "audit", "Audit log")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert MARKUP in Path(download.value.path()).read_text()


def test_a_project_with_more_members_than_a_page_holds(site, tour):
    server = site.serve("--demo")
    page = tour.page
    set_up(page, server)
    create = api(server)
    create("projects", id="wiki")
    for number in range(52):
        create("invitations", username=f"member{number}", role="none")
        site.cli("project", "grant", "wiki", f"member{number}", "viewer")

    tour.visit(f"{server.url}/_latch/projects/wiki", "project-long", "wiki")
    tour.follow("Older", "project-older", "wiki")
    fill(page, {"Search members": MARKUP})
    tour.follow("Search", "project-no-match", "wiki")


def test_the_pages_in_place_of_a_form_and_in_a_frame(site, tour):
    server = site.serve("--demo")
    page = tour.page
    page.goto(server.url)
    with page.expect_navigation():
        page.evaluate("Object.assign(document.forms[0], {action: '/save'}).submit()")
    tour.check("form-not-sent", "Your form was not sent")
    tour.follow("Sign in", "login-form-not-sent", "Sign in")

    # Shown by itself, and without the script that would take it straight on.
    in_frame = httpx.get(
        f"{server.url}/_latch/login", headers={"sec-fetch-mode": "navigate", "sec-fetch-dest": "iframe"}
    )
    body = in_frame.text.replace(" data-stands-in", "")
    page.route("**/framed", lambda route: route.fulfill(body=body, content_type="text/html"))
    tour.visit(f"{server.url}/framed", "login-in-frame", "Sign in to see this")


def test_the_pages_about_apps(site, tour):
    working = site.serve("--data-dir", "other", "--demo").url
    (site.folder / "doorlatch.toml").write_text(f"""
        console.host = 'admin.latch.test'
        cookie.domain = 'latch.test'
        route = [
            {{name = 'Wiki', host = 'wiki.latch.test', upstream = '{working}', project = 'wiki', members_only = true}},
            {{name = 'Photos', path = '/photos', upstream = '127.0.0.1:{free_port()}', project = 'family'}},
            {{name = 'Previews', host = '*.preview.latch.test', upstream = '{working}/previews'}},
            {{name = '{MARKUP}', host = '{"w" * 60}.latch.test', upstream = '{working}/{"w" * 60}'}},
        ]""")
    port = site.serve("--config", "doorlatch.toml").port
    site.add_user("owner", "owner")
    page = tour.page
    page.goto(f"http://admin.latch.test:{port}/_latch/login")
    sign_in(page)
    tour.check("apps-admin", "Apps")
    tour.follow("Members of Wiki", "project-of-app", "wiki")
    tour.follow("Invite someone new", "invite-to-project", "Invite a user")
    fill(page, {"Username": "guest"})
    tour.follow("Create invitation", "invite-to-project-link", "Send this link to guest")

    page.goto(page.locator("#link").inner_text().replace("//admin.", "//home."))
    fill(page, {"Password": PASSWORD})
    tour.follow("Set password", "apps-none", "Apps")
    site.cli("user", "role", "guest", "viewer")
    tour.visit(f"http://home.latch.test:{port}/", "apps-member", "Apps")
    tour.visit(f"http://wiki.latch.test:{port}/", "no-access-to-app", "No access")


def test_the_password_step(site, tour):
    server = site.serve("--demo")
    page = tour.page
    set_up(page, server)
    page.goto(f"{server.url}/_latch/keys/new")
    fill(page, {"Name": MARKUP, "Paths": "/a/**\n/b"})
    change_sessions(site, server, AGED, "--demo")

    tour.follow("Create key", "password-again", CONFIRM)
    fill(page, {"Password": PASSWORD})
    press(page, "Continue")
    press(page, "Done")
    press(page, MARKUP)
    expect(page.locator("dd", has_text="/a/**")).to_have_text("/a/**/b")


def test_the_pages_for_passkeys(door, tour):
    door.start_with_owner({"totp.required_from": "owner"})
    page = tour.page
    page.goto(door.url("/_latch/account"))
    sign_in(page, "olga")
    tour.check("enrol-with-passkey", "Set up two-step sign-in")
    press(page, "Add a passkey")
    door.sign_out(page)
    sign_in(page, "olga")
    tour.check("enrol-show-passkey", "One more step")
    press(page, "Confirm with a passkey")

    tour.visit(door.url("/_latch/account/passkeys/new"), "passkey-new", "Add a passkey")
    press(page, "Cancel")
    tour.follow("Rename", "passkey-rename", "Rename the passkey")
    fill(page, {"Name": MARKUP})
    press(page, "Save")
    tour.follow("Remove password", "password-remove", "Remove your password?")
    press(page, "Remove")
    press(page, "Remove")
    tour.follow("Remove", "passkey-remove-last", f"Remove the passkey “{MARKUP}”?")
    press(page, "Cancel")
    door.age_proofs()
    tour.follow("Set a password", "confirm-passkey", CONFIRM)
    tour.follow("Confirm with a passkey", "password-set", "Set a password")

    press(page, "Cancel")
    press(page, "Set up")
    turn_totp_on(page)
    door.change_sessions("two_factors_at = 0")
    tour.follow("Add a passkey", "confirm-code", CONFIRM)
    tour.visit(door.link("user", "link", "olga"), "welcome-reset-totp", "Choose a new way to sign in")

    # A passkey that was made for one host is of no use once passkeys are for the whole domain.
    door.age_proofs()
    door.server.stop()
    door.start({"passkey.domain": DOMAIN, "login.passwords": "false"})
    tour.visit(door.url("/_latch/account"), "account-stranded-passkey", "Account")
    expect(page.get_by_text("No longer works")).to_be_visible()
    tour.follow("Set a password", "confirm-no-way", CONFIRM)
    invitation = door.link("user", "invite", "guest", "--role", "viewer")
    tour.visit(invitation.replace(HOST, "127.0.0.1"), "welcome-no-way", "Welcome")


def test_the_pages_for_providers(door, site, tour):
    provider = Provider(site)
    provider.account("eve")
    provider.account("ben", groups=["staff"], preferred_username="w" * 64)
    tables = [provider.table(door.url), provider.table(door.url, "long", f"The {'Very ' * 8}Long ID")]
    door.start_with_owner(providers=tables)
    page = tour.page
    tour.visit(door.link("user", "invite", "guest", "--role", "viewer"), "welcome-providers", "Welcome")
    page.goto(door.url("/_latch/account"))
    click(page, USE_PASSKEY)
    expect_alert(page, "No passkey was used")
    tour.check("login-providers", "Sign in")
    # A browser stays where it is after an answer with no content.
    page.route(f"{provider.issuer}/auth?*", lambda route: route.fulfill(status=204), times=1)
    tour.follow("Sign in with Corp ID", "departure", "One moment")
    press(page, "Continue to Corp ID")
    tour.follow("Deny", "provider-cancelled", "Sign-in cancelled")
    press(page, "Start again")
    press(page, "Sign in with Corp ID")
    answer_provider(page, "eve")
    tour.check("provider-refused", "No access")
    page.reload()
    tour.check("provider-expired", "That sign-in has ended")

    page.context.clear_cookies()
    page.goto(door.url("/_latch/login/provider/corp?next=/_latch/account"))
    answer_provider(page, "ben")
    press(page, "Add a passkey")
    tour.check("account-providers", "Account")
    press(page, "Set a password")
    fill(page, {"New password": PASSWORD})
    press(page, "Set password")
    page.goto(door.url("/_latch/keys/new"))
    fill(page, {"Name": MARKUP})
    door.age_proofs()
    tour.follow("Create key", "confirm-every-way", CONFIRM)
    press(page, "Confirm with Corp ID")
    answer_provider(page, "ben")
    tour.check("confirmed", "It’s you")

    page.context.clear_cookies()
    page.goto(door.url("/_latch/users"))
    sign_in(page, "olga")
    tour.follow("w" * 64, "user-ways-in", "w" * 64)
    tour.follow("Unlink", "provider-unlink", f"Unlink {'w' * 64} at Corp ID?")

    page.context.clear_cookies()
    door.server.stop()
    door.start({"login.passwords": "false"}, tables)
    tour.visit(door.url(), "login-passwords-off", "Sign in")
    provider.stop_midway(page, "Sign in with Corp ID")
    tour.check("provider-down", "Signing in failed")


def test_the_pages_for_clients(site, tour):
    server = site.serve("--demo")
    page, console = tour.page, f"{server.url}/_latch"
    set_up(page, server)
    create = api(server)
    create("projects", id="wiki")
    callback = f"https://{'w' * 60}.latch.test/{'w' * 60}"
    tour.visit(f"{console}/clients", "clients-empty", "Clients")
    tour.follow("Add a client", "client-add", "Add a client")
    fill(page, {"Name": MARKUP, "Redirect addresses": "no address", "Project id": "wiki"})
    tour.follow("Add client", "client-add-refused", "Add a client")
    fill(page, {"Redirect addresses": f"{callback}\nhttps://wiki.latch.test/callback", "Sign-out addresses": callback})
    tour.follow("Add client", "client-secret", MARKUP)
    tour.follow("Edit", "client-edit", f"Edit “{MARKUP}”")
    tour.follow("Save", "client", MARKUP)
    tour.follow("Rotate secret", "client-rotate", f"Rotate the secret of “{MARKUP}”?")
    press(page, "Cancel")
    tour.follow("Remove", "client-remove", f"Remove “{MARKUP}”?")


def test_the_pages_for_consent(site, tour):
    site.add_user("owner", "owner")
    server = site.serve("--upstream", f"http://127.0.0.1:{free_port()}", "--mcp", "/mcp")
    page, console = tour.page, f"{server.url}/_latch"
    callback, verifier = f"https://{'w' * 60}.latch.test/callback", "v" * 43
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    # A browser stays where it is after an answer with no content.
    page.route(f"{callback}?*", lambda route: route.fulfill(status=204))

    def post(endpoint, **body):
        return httpx.post(f"{console}/oauth/{endpoint}", timeout=60, **body).raise_for_status().json()

    def request(client_id, **query):
        usual = {"response_type": "code", "code_challenge": challenge, "code_challenge_method": "S256"}
        return f"{console}/oauth/authorize?{urlencode(usual | {'client_id': client_id} | query)}"

    def allow():
        with page.expect_response(f"{callback}?*") as back:
            press(page, "Allow")
        return httpx.URL(back.value.url).params["code"]

    wiki = json.loads(site.cli("client", "add", "W" * 64, "--redirect-uri", callback, "--json"))["client_id"]
    page.goto(request(wiki, scope="openid email offline_access"))
    sign_in(page)
    tour.check("consent-sign-in", f"Allow {'W' * 64}?")
    allow()

    about = {"client_name": MARKUP, "redirect_uris": [callback], "token_endpoint_auth_method": "none"}
    agent = post("register", json=about)["client_id"]
    tour.visit(request(agent, resource=f"{server.url}/mcp"), "consent-mcp", f"Allow {MARKUP}?")
    trade = {"grant_type": "authorization_code", "code": allow(), "code_verifier": verifier, "redirect_uri": callback}
    post("token", data=trade | {"client_id": agent})
    tour.visit(request(agent, response_type="token"), "request-refused", "The app’s request cannot be granted")

    terminal = {"client_id": "doorlatch-cli"}
    allowed, denied = (post("device", data=terminal) for _ in range(2))
    tour.visit(allowed["verification_uri"], "activate", "Connect a device")
    fill(page, {"Code": "not the code"})
    tour.follow("Continue", "activate-refused", "Connect a device")
    fill(page, {"Code": allowed["user_code"]})
    tour.follow("Continue", "consent-device", "Allow Doorlatch in a terminal?")
    tour.follow("Allow", "device-allowed", "You are connected")
    trade = {"grant_type": "urn:ietf:params:oauth:grant-type:device_code", "device_code": allowed["device_code"]}
    post("token", data=trade | terminal)
    page.goto(denied["verification_uri_complete"])
    tour.follow("Deny", "device-denied", "Nothing was connected")

    tour.visit(f"{console}/clients", "clients", "Clients")
    tour.follow(MARKUP, "client-registered", MARKUP)
    tour.visit(f"{console}/account", "account-connected-apps", "Account")
    expect(page.get_by_role("link", name="Disconnect")).to_have_count(3)
    page.get_by_role("row", name=MARKUP).get_by_role("link", name="Disconnect").click()
    tour.check("disconnect", f"Disconnect “{MARKUP}”?")
