"""Follows docs/start.md and the pages of docs/guides as they are written, with the real binary and Chromium.

Commands, configuration and log lines come from the pages; guide.py says how. A test must use every block of the page
or the section that it follows. The guides about apps are in test_app_guides.py, and the others are in the folders
sign_in, oauth and mcp_gate.
"""

import contextlib
import importlib
import json
import re
import shutil
import sqlite3
import ssl
import subprocess

import httpx
import pytest
from playwright.sync_api import Error as BrowserError
from playwright.sync_api import expect

import transcript
from browser import expect_heading, fill, new_page, one_time_code, press, sign_in
from conftest import PASSWORD, ROOT, eventually, free_port
from front_proxy import Loopback, start_nginx
from guide import EXEMPT, FOLLOWED, PAGES, blocks, follows
from guide_steps import USE_JUPYTER, accept_invitation, keep_jupyter_offline, listed_apps, make_owner
from notes_app import Call, NotesApp

TROUBLE = "guides/troubleshooting.md"
FIRST_RELEASE = ROOT / "tests/fixtures/format1"

pytest_plugins = ["guide_fixtures"]


@pytest.fixture
def app(reader):
    with NotesApp() as app:
        reader.port(3000, app.server_port)
        yield app
        app.shutdown()


def accepting_page(browser, **options):
    """A browser whose user has accepted the warning about a self-made certificate."""
    return new_page(browser, ignore_https_errors=True, **options)


@pytest.mark.parametrize("page", PAGES)
def test_a_test_follows_every_page_and_every_section_with_a_block(page):
    # Their tests count even when this file is run alone.
    for module in ["test_app_guides", "sign_in.test_guides", "oauth.test_guides", "mcp_gate.test_guide"]:
        importlib.import_module(module)
    followed = {section for name, section in FOLLOWED if name == page}
    assert followed, f"no test follows {page}"
    assert None in followed or {block.section for block in blocks(page)} <= followed


def test_every_exemption_is_still_needed():
    assert set(EXEMPT) <= {block.text for page in PAGES for block in blocks(page)}


@follows("start.md")
def test_first_steps_lead_to_a_guarded_app_a_second_person_and_a_revoked_key(reader, browser, app):
    port = reader.port(8480)
    reader.env["DOORLATCH_LISTEN"] = f"127.0.0.1:{port}"
    home = reader.address("http://localhost:8480")
    server = reader.start("--demo", port)
    ann, ben = new_page(browser), new_page(browser)
    make_owner(reader, ann, server)
    expect(ann.get_by_role("row", name="Remote-User")).to_contain_text("ann")
    ben.goto(home)
    expect_heading(ben, "Sign in")

    accept_invitation(reader, ben)
    expect(ben.get_by_role("row", name="Remote-User")).to_contain_text("ben")
    reader.sees(ben, "Stopped: the connection was closed")
    reader.run("key create")
    reader.run("key revoke")
    ann.goto(reader.address("http://localhost:8480/_latch/"))
    expect(ann.get_by_role("link", name="API keys").first).to_be_visible()

    server.interrupt()
    reader.start("--upstream", port)
    assert httpx.get(home, headers={"X-API-Key": reader.env["KEY"]}).status_code == 401
    ann.goto(home)
    ben.goto(home)
    assert app.calls == [Call("GET", "/", "ann", "owner"), Call("GET", "/", "ben", "viewer")]


@follows("guides/home-server.md")
def test_a_home_server_guards_two_apps_with_one_login(reader, site, browser):
    keep_jupyter_offline(reader)
    port, files_port, lab_port = map(reader.port, [8443, 3001, 3002])
    files, lab = (reader.address(f"https://{name}.home.example.com:8443") for name in ["files", "lab"])

    reader.run("openssl req")
    reader.run("mkdir")
    file_server = reader.start("http.server", files_port)
    reader.start("jupyter lab", lab_port)
    reader.save("doorlatch.toml", reader.take("toml", "[[route]]"))
    server = reader.start("doorlatch serve", port)
    assert "WARN" not in server.log()
    with pytest.raises(BrowserError, match="ERR_CERT_AUTHORITY_INVALID"):
        new_page(browser).goto(files)

    ann = accepting_page(browser)
    make_owner(reader, ann, server)
    assert listed_apps(ann) == ["Files", "JupyterLab"]
    press(ann, "Files")
    assert ann.url == f"{files}/"
    expect(ann.get_by_role("link", name="pancakes.txt")).to_be_visible()
    # Its scripts take many seconds to run.
    ann.route("**/*.js*", lambda route: route.abort())
    ann.goto(lab)
    expect(ann).to_have_title("JupyterLab")
    assert ann.evaluate(USE_JUPYTER) == [201, "open"]
    assert (site.folder / "notebooks/Untitled.ipynb").exists()
    ann.close()

    reader.run("curl")
    assert "pancakes" not in file_server.log()

    ben = accepting_page(browser)
    accept_invitation(reader, ben)
    assert listed_apps(ben) == ["Files"]
    ben.goto(f"{files}/pancakes.txt")
    expect(ben.locator("body")).to_have_text("Flour, eggs and milk")
    eventually("the app's log", lambda: '"GET /pancakes.txt HTTP/1.1" 200' in file_server.log())
    assert ben.goto(lab).status == 403
    reader.sees(ben, "No access")
    reader.run("explain")
    for name in ["files", "auth"]:
        ben.goto(reader.local(f"https://{name}.home.example.com:8443/_latch/"))
        expect(ben.get_by_text("The console is served only on")).to_be_visible()
    ben.goto(reader.address("https://console.home.example.com:8443/_latch/"))
    press(ben, "Account")

    # Someone who starts at an app signs in at the central page, and comes back.
    ben.context.clear_cookies()
    ben.goto(f"{files}/pancakes.txt")
    assert ben.url.startswith(reader.address("https://auth.home.example.com:8443"))
    sign_in(ben, "ben")
    expect(ben).to_have_url(f"{files}/pancakes.txt")


@follows("guides/pair-a-phone.md")
def test_a_device_is_paired_used_listed_and_revoked(reader, site, browser, app):
    port = free_port()
    reader.swaps["app.example.com"] = f"app.latch.test:{port}"
    home = reader.address("https://app.example.com")
    openssl = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
    transcript.run([f"{openssl} -subj /CN=test -addext subjectAltName=DNS:app.latch.test"], site.folder, {})
    reader.env["CURL_CA_BUNDLE"] = certificate = str(site.folder / "cert.pem")
    site.add_user("ann", "operator")
    site.serve("--upstream", app.url, "--tls-cert", "cert.pem", "--tls-key", "key.pem", port=port)

    def status(key):
        with httpx.Client(transport=Loopback(verify=ssl.create_default_context(cafile=certificate))) as device:
            return device.get(home, headers={"X-API-Key": key}, timeout=60).status_code

    computer = accepting_page(browser)
    computer.goto(reader.address("https://app.example.com/_latch/"))
    sign_in(computer, "ann")
    reader.press(computer, "Pair a device")
    reader.press(computer, "Show a code")
    expect(computer.get_by_role("img", name="QR code")).to_be_visible()
    code = computer.locator("#pairing-code").inner_text()

    clipboard = ["clipboard-read", "clipboard-write"]
    phone = accepting_page(browser, viewport={"width": 360, "height": 740}, permissions=clipboard)
    phone.goto(f"{reader.address('https://app.example.com/_latch/device')}?code={code}")
    fill(phone, {reader.quoted("Device name"): "phone"})
    reader.press(phone, "Pair")
    phone.get_by_role("button", name=reader.quoted("Copy key")).click()
    expect(phone.get_by_role("button", name="Copied")).to_be_visible()
    phone_key = phone.evaluate("navigator.clipboard.readText()")
    expect_heading(computer, reader.quoted("Device paired"))
    expect(computer.get_by_role("status")).to_contain_text("phone")
    phone.goto(home)
    expect_heading(phone, "Sign in")
    assert status(phone_key) == 200

    reader.swaps["XXXX-XXXX"] = reader.run("doorlatch pair").split()[-1]
    reader.run("/api/pair")
    reader.run("Authorization")
    assert app.calls == [Call("GET", "/", "ann", "operator"), *[Call("GET", "/", "ann", "viewer")] * 3]
    assert reader.env["KEY"] not in app.headers_seen and "authorization" not in app.headers_seen.lower()

    reader.swaps["KEY_ID"] = re.search(r"(key_\w+) +kitchen tablet", reader.run("key list"))[1]
    reader.run("key revoke")
    reader.run("curl")
    site.cli("user", "passwd", "ann", "--password-stdin", stdin="another long password")
    assert status(phone_key) == 200

    computer.goto(f"{home}/_latch/")
    sign_in(computer, "ann", "another long password")
    reader.press(computer, "Account")
    reader.sees(computer, "Sessions")
    computer.get_by_role("row", name="phone").get_by_role("link", name=reader.quoted("Sign out")).click()
    expect_heading(computer, "Sign out “phone”?")
    with computer.expect_navigation():
        computer.get_by_role("button", name="Sign out").click()
    assert status(phone_key) == 401
    computer.goto(home)
    expect_heading(computer, "Notes")


@follows("guides/upgrading.md")
def test_the_first_releases_data_is_upgraded_and_brought_back(reader, site, app):
    """One binary plays both versions. The data is the first release's, and a newer format is only a higher number."""
    held, data = json.loads((FIRST_RELEASE / "credentials.json").read_text()), site.folder / "doorlatch-data"
    data.mkdir()
    for name in ["doorlatch.db", "secret"]:
        shutil.copy(FIRST_RELEASE / name, data)
    port = reader.port(8480)
    settings = f"listen = '127.0.0.1:{port}'\nupstream = '{app.url}'\ntrusted_proxy = ['127.0.0.1']\n"
    reader.save("doorlatch.toml", f"{settings}public_url = 'http://app.latch.test'\n")
    reader.swaps["--user ann"] = "--user Zoë"
    key, browser = {"X-API-Key": held["service_key"]}, {"Cookie": held["cookie"]}

    def status(headers):
        return httpx.get(f"http://127.0.0.1:{port}/", headers=headers, timeout=60).status_code

    server = reader.launch("doorlatch serve --config doorlatch.toml", port)
    reader.run("doorlatch backup")
    reader.run("key create")
    server.interrupt()
    server = reader.start("doorlatch serve", port)
    reader.run("readyz")
    assert (status(key), status(browser)) == (200, 200)
    assert [call.user.encode("latin-1").decode() for call in app.calls] == ["key:upgrade-check", "key:service", "Zoë"]

    for proxy, name in {"caddy": "Caddyfile", "haproxy": "haproxy.cfg", "haproxy-lua": "doorlatch.lua"}.items():
        transcript.run([f"doorlatch snippet {proxy} --config doorlatch.toml > {name}"], site.folder, reader.env)
    reader.run("snippet caddy")
    reader.run("mv Caddyfile.new")
    reader.run("snippet haproxy")
    reader.run("mv haproxy.cfg.new")
    assert not list(site.folder.glob("*.new"))
    transcript.run(["caddy adapt --config Caddyfile", "/usr/sbin/haproxy -c -f haproxy.cfg"], site.folder, reader.env)

    added = {"X-API-Key": site.add_key("viewer")["key"]}
    site.cli("key", "revoke", held["service_key"])
    assert (status(key), status(added)) == (401, 200)
    server.interrupt()
    with contextlib.closing(sqlite3.connect(data / "doorlatch.db")) as database, database:
        database.execute("INSERT INTO doorlatch_migrations SELECT MAX(version) + 1 FROM doorlatch_migrations")
    old = ["before-upgrade/doorlatch", "serve", "--config", "doorlatch.toml"]
    refusal = subprocess.run(old, cwd=site.folder, capture_output=True, text=True, timeout=60, check=False)
    assert refusal.returncode == 1
    assert re.search(transcript.pattern(reader.take("text", "newer version")), refusal.stderr), refusal.stderr

    reader.run("doorlatch restore")
    reader.start("doorlatch serve", port)
    assert (status(key), status(added), status(browser)) == (200, 401, 200)
    reader.run("session end")
    assert status(browser) == 401


class Gateway:
    """The server of someone who has come to the troubleshooting page. Its owner is `ann`."""

    def __init__(self, reader, app):
        self.reader, self.port, self.server = reader, reader.port(8480), None
        self.upstream = f"upstream = '{app.url}'"
        self.url = self.at("app")
        reader.site.add_user("ann", "owner")

    def at(self, name):
        return f"http://{name}.latch.test:{self.port}"

    def restart(self, *settings):
        if self.server:
            self.server.interrupt()
        self.reader.save("doorlatch.toml", "\n".join([f"listen = '127.0.0.1:{self.port}'", *settings]))
        self.server = self.reader.launch("doorlatch serve --config doorlatch.toml", self.port)

    def logs(self, hint):
        self.reader.find_in_log(hint, self.server)

    def behind_nginx(self, lines=""):
        port = free_port()
        location = f"location / {{ proxy_pass http://127.0.0.1:{self.port}; {lines} }}"
        start_nginx(self.reader.site, f"nginx-{port}", f"server {{ listen 127.0.0.1:{port}; {location} }}", port)
        return f"http://app.latch.test:{port}"


@pytest.fixture
def gateway(reader, app):
    return Gateway(reader, app)


def signed_in(browser, url, username="ann", password=PASSWORD):
    """A new browser, in which someone has opened `url` and sent the login form."""
    page = new_page(browser)
    page.goto(url)
    sign_in(page, username, password)
    return page


def save_note(page, url):
    page.goto(url)
    with page.expect_navigation() as navigation:
        page.get_by_role("button", name="Save").click()
    return navigation.value.status


@follows(TROUBLE, "A login loop")
def test_each_login_loop_is_named_and_cured(reader, gateway, browser, app):
    gateway.restart(gateway.upstream, "cookie.secure = true")
    page = signed_in(browser, gateway.url)
    expect_heading(page, "Sign in")
    gateway.logs("no_auth")
    reader.sees(page, "The session cookie is marked Secure")
    gateway.restart(gateway.upstream, reader.take("toml", "cookie.secure"))
    sign_in(page, "ann")
    expect_heading(page, "Notes")

    gateway.restart(gateway.upstream, "cookie.domain = 'test'")
    page = signed_in(browser, gateway.url)
    reader.sees(page, "You came back without a session cookie")
    shared = reader.take("toml", "cookie.domain")
    gateway.restart(gateway.upstream, shared)
    sign_in(page, "ann")
    expect_heading(page, "Notes")

    central = f"public_url = '{gateway.at('auth')}'"
    gateway.restart(gateway.upstream, central)
    page = signed_in(browser, gateway.at("auth"))
    gateway.restart(gateway.upstream, central, shared)
    page.goto(gateway.url)
    reader.sees(page, "Your sign-in does not carry over")
    reader.press(page, "Sign out")
    press(page, "Sign out")
    sign_in(page, "ann")
    page.goto(gateway.url)
    expect_heading(page, "Notes")
    assert set(app.calls) == {Call("GET", "/", "ann", "owner")}


@follows(TROUBLE, "A 403 on a form")
def test_each_403_on_a_form_is_confirmed_and_cured(reader, site, gateway, browser, app):
    def posts():
        return [(call.user, call.role) for call in app.calls if call.method == "POST"]

    site.add_user("ben", "viewer")
    gateway.restart(gateway.upstream)
    ben = signed_in(browser, gateway.url, "ben")
    assert (save_note(ben, gateway.url), posts()) == (403, [])
    gateway.logs("insufficient_role")
    reader.run("explain")
    reader.run("user role")
    assert save_note(ben, gateway.url) == 200
    site.cli("user", "role", "ben", "viewer")
    gateway.restart(gateway.upstream, reader.take("toml", "[[rule]]"))
    assert save_note(ben, gateway.url) == 200
    assert posts() == [("ben", "operator"), ("ben", "viewer")]

    reader.swaps["http://app.example.com"] = proxy = gateway.behind_nginx()
    ann = signed_in(browser, proxy)
    reader.sees(ann, "The form is out of date, or came from another site")
    gateway.logs("csrf_validation_failed")
    gateway.restart(gateway.upstream, reader.take("toml", "public_url"))
    ann = signed_in(browser, proxy)
    assert (save_note(ann, proxy), posts()[-1]) == (200, ("ann", "owner"))

    ann.goto(f"{proxy}/_latch/pair")
    other_tab = ann.context.new_page()
    other_tab.goto(f"{proxy}/_latch/logout")
    press(other_tab, "Sign out")
    sign_in(other_tab, "ann")
    press(ann, "Show a code")
    reader.sees(ann, "The form is out of date, or came from another site")
    ann.goto(f"{proxy}/_latch/pair")
    press(ann, "Show a code")
    expect(ann.locator("#pairing-code")).to_be_visible()

    app.refuses_forms, logged = True, gateway.server.log().count("refused status=403")
    assert save_note(ann, proxy) == 403
    gateway.logs("the app itself refused")
    assert gateway.server.log().count("refused status=403") == logged


@follows(TROUBLE, "Everyone is locked out")
def test_a_lockout_of_everyone_is_ended_and_does_not_come_back(reader, gateway, browser):
    def mistype_until_locked_out(proxy):
        """From another address than the browser's."""
        with httpx.Client(transport=Loopback(local_address="127.0.0.2"), timeout=60) as visitor:
            login = {"username": "ben", "password": "not the password"}
            answers = [visitor.post(f"{proxy}/_latch/api/login", json=login).status_code for _ in range(6)]
        assert answers == [401] * 5 + [429]

    proxy = gateway.behind_nginx()
    settings = [gateway.upstream, f"public_url = '{proxy}'"]
    gateway.restart(*settings)
    earlier = signed_in(browser, proxy)
    mistype_until_locked_out(proxy)
    gateway.logs("locked out")
    gateway.restart(*settings)
    page = signed_in(browser, proxy)
    reader.sees(page, "Too many failed attempts from this address")
    assert save_note(earlier, proxy) == 200
    reader.run("lockout list")
    reader.run("lockout clear")
    expect_heading(signed_in(browser, proxy), "Notes")

    trust = reader.take("toml", "trusted_proxy")
    proxy = gateway.behind_nginx(reader.take("nginx", "X-Forwarded-For"))
    gateway.restart(gateway.upstream, f"public_url = '{proxy}'", trust)
    mistype_until_locked_out(proxy)
    expect_heading(signed_in(browser, proxy), "Notes")


@follows(TROUBLE, "A blank page")
def test_each_blank_page_is_confirmed_and_cured(reader, site, gateway, browser, app):
    def expect_blank(page, url):
        assert page.goto(url).status == 200
        assert page.locator("body").inner_text() == ""

    gateway.restart(gateway.upstream, "public = ['/board']")
    stranger = new_page(browser)
    expect_blank(stranger, f"{gateway.url}/board")
    gateway.logs("no_auth")
    reader.run("explain GET /static")
    gateway.restart(gateway.upstream, reader.take("toml", "public"))
    stranger.reload()
    expect_heading(stranger, "Board")
    assert app.calls[-1] == Call("GET", "/static/app.js", None, None)

    site.add_user("ben", "viewer")
    ben = signed_in(browser, gateway.url, "ben")
    expect_blank(ben, f"{gateway.url}/live")
    expect(ben).to_have_title("closed")
    gateway.logs("/socket")
    reader.run("explain GET ws://")
    assert "/socket" not in app.seen
    gateway.restart(gateway.upstream, reader.take("toml", "[[rule]]"))
    ben.reload()
    expect_heading(ben, "ben: live")

    gateway.restart("[[route]]", "path = '/wiki'", "strip_prefix = true", gateway.upstream)
    expect_blank(ben, f"{gateway.url}/wiki/board")
    gateway.logs("not_found")
    gateway.restart(reader.take("toml", "[[route]]"))
    expect_heading(signed_in(browser, f"{gateway.at('wiki')}/board", "ben"), "Board")
    assert app.calls[-1] == Call("GET", "/static/app.js", "ben", "viewer")


@follows(TROUBLE, "The app is down")
def test_a_wrong_address_for_the_app_is_confirmed_and_cured(reader, gateway, browser, app):
    gateway.restart(f"upstream = 'http://127.0.0.1:{free_port()}'")
    page = signed_in(browser, gateway.url)
    reader.sees(page, "The app is down")
    gateway.logs("upstream_unreachable")
    gateway.restart(reader.take("toml", "upstream"))
    page.reload()
    assert app.calls == [Call("GET", "/", "ann", "owner")]


@follows(TROUBLE, "A lost owner password")
def test_an_owner_who_lost_the_password_and_the_authenticator_gets_back_in(reader, gateway, browser, app):
    gateway.restart(gateway.upstream)
    earlier = signed_in(browser, f"{gateway.url}/_latch/account")
    press(earlier, "Set up")
    fill(earlier, {"One-time code": one_time_code(earlier.locator("#totp-secret").inner_text())})
    press(earlier, "Turn on")

    page = signed_in(browser, gateway.url, password="what was it again")
    sign_in(page, "anne")
    reader.sees(page, "The username or password is wrong")
    gateway.logs("wrong password")
    gateway.logs("no such user")
    reader.run("user list")
    reader.run_with_password("user passwd", "a new long password")
    earlier.goto(gateway.url)
    expect_heading(earlier, "Sign in")
    sign_in(page, "ann", "a new long password")
    expect_heading(page, "Enter your code")

    reader.run("reset-totp")
    expect_heading(signed_in(browser, gateway.url, password="a new long password"), "Notes")
    assert app.calls == [Call("GET", "/", "ann", "owner")]
