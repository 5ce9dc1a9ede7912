"""Journeys through the sign-in pages and the console, in Chromium."""

import http.server
import subprocess
import threading

import httpx
import pytest
from playwright.sync_api import expect

from browser import chromium, expect_heading, fill, new_page, one_time_code, press, set_up, sign_in
from conftest import PASSWORD, free_port

DEMO = "You are through the door"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def run_shown_command(page):
    command = page.locator("#curl").inner_text()
    return subprocess.run(f"{command} --fail --silent", shell=True, capture_output=True, text=True, check=True).stdout


def test_an_owner_goes_from_setup_to_signing_a_session_out(site, browser):
    server = site.serve("--demo")
    console = f"{server.url}/_latch"
    first = new_page(browser)
    first.context.grant_permissions(["clipboard-read", "clipboard-write"])

    set_up(first, server)
    expect_heading(first, DEMO)
    expect(first.get_by_role("row", name="Remote-User")).to_contain_text("owner")
    expect(first.locator("#state")).to_have_text("Live")

    press(first, "Open the console")
    press(first, "Account")
    press(first, "Set up")
    secret = first.locator("#totp-secret").inner_text()
    fill(first, {"One-time code": one_time_code(secret)})
    press(first, "Turn on")
    expect(first.locator("#recovery-codes li")).to_have_count(10)
    press(first, "I have saved them")
    expect(first.get_by_role("heading", name="Two-step sign-in On")).to_be_visible()

    second = new_page(browser)
    second.goto(f"{server.url}/reports?a=1&b=2")
    sign_in(second)
    fill(second, {"One-time code": one_time_code(secret, steps_ahead=1)})
    press(second, "Sign in")
    expect(second).to_have_url(f"{server.url}/reports?a=1&b=2")
    expect_heading(second, DEMO)

    press(first, "Users")
    press(first, "Invite a user")
    fill(first, {"Username": "guest"})
    press(first, "Create invitation")
    guest = new_page(browser)
    guest.goto(first.locator("#link").inner_text())
    fill(guest, {"Password": PASSWORD})
    press(guest, "Set password")
    expect(guest.get_by_role("row", name="Remote-Role")).to_contain_text("viewer")

    press(first, "API keys")
    press(first, "Create a key")
    fill(first, {"Name": "nightly backup"})
    press(first, "Create key")
    assert '"Remote-User":"owner"' in run_shown_command(first)
    first.get_by_role("button", name="Copy key").click()
    expect(first.get_by_role("button", name="Copied")).to_be_visible()
    assert first.evaluate("navigator.clipboard.readText()") == first.locator("#key").inner_text()
    first.reload()
    expect_heading(first, "Create a key")
    press(first, "API keys")
    expect(first.get_by_role("row", name="nightly backup")).to_have_count(1)
    expect(first.get_by_role("row", name="nightly backup")).to_contain_text("just now")

    press(first, "Pair a device")
    press(first, "Show a code")
    countdown = first.get_by_role("timer")
    expect(countdown).to_contain_text(":")
    expect(countdown).not_to_have_text(countdown.inner_text())
    assert '"kind":"device"' in run_shown_command(first)
    expect_heading(first, "Device paired")
    expect(first.get_by_role("status")).to_contain_text("My terminal")

    first.goto(server.url)
    expect(first.locator("#state")).to_have_text("Live")
    second.goto(f"{console}/account")
    second.get_by_role("row", name="Chrome on").filter(has_not_text="This browser").get_by_role("link").click()
    expect_heading(second, "Sign this session out?")
    expect(first.locator("#state")).to_have_text("Live")
    with second.expect_navigation():
        second.get_by_role("button", name="Sign out").click()
    expect(first.locator("#state")).to_contain_text("Stopped")
    first.reload()
    expect_heading(first, "Sign in")


def test_the_console_works_on_a_phone_without_javascript(site, browser):
    server = site.serve("--demo")
    page = new_page(browser, javascript=False)
    page.set_viewport_size({"width": 360, "height": 740})
    set_up(page, server)
    press(page, "Open the console")
    page.get_by_role("button", name="Menu").click()
    press(page, "Pair a device")
    press(page, "Show a code")
    expect(page.get_by_role("button", name="Copy")).to_have_count(0)

    device = new_page(browser, javascript=False)
    device.goto(f"{server.url}/_latch/device")
    fill(device, {"Pairing code": page.locator("#pairing-code").inner_text(), "Device name": "tablet"})
    press(device, "Pair")
    bearer = {"Authorization": f"Bearer {device.locator('#key').inner_text()}"}
    assert httpx.get(server.url, headers=bearer).status_code == 200

    press(page, "Has it paired?")
    press(page, "See your devices")
    page.get_by_role("row", name="tablet").get_by_role("link", name="Sign out").click()
    expect_heading(page, "Sign out “tablet”?")
    press(page, "Sign out")
    assert httpx.get(server.url, headers=bearer).status_code == 401


def test_a_key_is_made_with_the_keyboard_alone(site, browser):
    server = site.serve("--demo")
    site.add_user("owner", "owner")
    page = new_page(browser)

    def tab_to(name):
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.innerText") == name:
                return
        pytest.fail(f"Tab never reached {name}")

    def enter():
        with page.expect_navigation():
            page.keyboard.press("Enter")

    def type_into(label, text):
        expect(page.get_by_label(label).first).to_be_focused()
        page.keyboard.type(text)

    page.goto(f"{server.url}/_latch/")
    type_into("Username or email", "owner")
    page.keyboard.press("Tab")
    type_into("Password", PASSWORD)
    enter()
    tab_to("API keys")
    enter()
    tab_to("Create a key")
    enter()
    type_into("Name", "typed")
    enter()
    expect(page.locator("#key")).to_contain_text("latch_")


@pytest.mark.parametrize("javascript", [True, False])
def test_signing_in_returns_to_a_sibling_subdomain(site, browser, javascript):
    port = free_port()
    site.env = {"DOORLATCH_COOKIE_DOMAIN": "latch.test"}
    site.serve("--demo", "--public-url", f"http://auth.latch.test:{port}", port=port)
    site.add_user("owner", "owner")
    page = new_page(browser, javascript)
    wanted = f"http://wiki.latch.test:{port}/page?a=1&b=%26"
    page.goto(wanted)
    assert page.url.startswith(f"http://auth.latch.test:{port}/_latch/login")
    sign_in(page)
    expect(page).to_have_url(wanted)
    expect_heading(page, DEMO)


def test_signing_in_follows_an_app_that_redirects_to_another_site(site, browser):
    class App(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/elsewhere" else 302)
            self.send_header("Location", elsewhere)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), App) as app:
        threading.Thread(target=app.serve_forever, daemon=True).start()
        elsewhere = f"http://other.latch.test:{app.server_port}/elsewhere"
        server = site.serve("--upstream", f"http://127.0.0.1:{app.server_port}")
        site.add_user("owner", "owner")
        page = new_page(browser)
        page.goto(server.url)
        fill(page, {"Username or email": "owner", "Password": PASSWORD})
        page.keyboard.press("Enter")
        expect(page).to_have_url(elsewhere)
        app.shutdown()


def test_a_secure_cookie_over_plain_http_is_explained(site, browser):
    site.env = {"DOORLATCH_COOKIE_SECURE": "true"}
    server = site.serve("--demo")
    site.add_user("owner", "owner")
    page = new_page(browser)
    page.goto(f"http://nas.latch.test:{server.port}/")
    sign_in(page)
    expect(page.get_by_role("alert")).to_contain_text("The session cookie is marked Secure")


def test_a_host_that_never_gets_the_cookie_does_not_loop(site, browser):
    port = free_port()
    flags = ("--demo", "--public-url", f"http://auth.latch.test:{port}")
    host_only = site.serve(*flags, port=port)
    site.add_user("owner", "owner")
    page = new_page(browser)
    page.goto(f"http://auth.latch.test:{port}/")
    sign_in(page)
    host_only.stop()

    site.env = {"DOORLATCH_COOKIE_DOMAIN": "latch.test"}
    site.serve(*flags, port=port)
    page.goto(f"http://wiki.latch.test:{port}/")
    expect_heading(page, "Your sign-in does not carry over")
    press(page, "Sign out")
    press(page, "Sign out")
    page.goto(f"http://wiki.latch.test:{port}/")
    sign_in(page)
    expect_heading(page, DEMO)


def test_an_svg_logo_runs_no_script(site, browser):
    script = "<script>document.documentElement.setAttribute('id', 'ran')</script>"
    (site.folder / "logo.svg").write_text(f'<svg xmlns="http://www.w3.org/2000/svg" id="inert">{script}</svg>')
    site.env = {"DOORLATCH_APP_LOGO": "logo.svg"}
    server = site.serve("--demo")
    page = new_page(browser)
    page.goto(f"{server.url}/_latch/assets/logo")
    assert page.evaluate("document.documentElement.id") == "inert"
