"""Getting, serving and renewing certificates."""

import base64
import json
import os
import signal
import socket
import sqlite3
import ssl
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from playwright.sync_api import expect

from browser import chromium, new_page, sign_in
from conftest import ROOT, eventually, free_port
from https.authority import NAME, Authority
from https.secured import Secured
from test_browser_pages import Tour


def run(*command, **env):
    done = subprocess.run(command, cwd=ROOT, env=os.environ | env, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "1 passed" in done.stdout, done.stdout[-8000:] + done.stderr[-3000:]


def test_the_readmes_one_command_on_the_usual_ports():
    inside = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, "-m", "pytest"]
    sealed = ["unshare", "--user", "--map-root-user", "--net", "--pid", "--mount-proc", "--fork", "--kill-child"]
    run(*sealed, *inside, "-p", "no:cacheprovider", "e2e/https/on_usual_ports.py")


@pytest.mark.parametrize("reachable", ["tls", "http", "http-on-tls"])
def test_either_challenge_gets_a_certificate(site, reachable):
    secured = Secured(site, reachable)
    secured.start()
    seen = secured.client().get("/page").json()
    assert (seen["headers"]["remote-user"], seen["headers"]["x-forwarded-proto"]) == ("key:test", "https")
    assert len(secured.authority.orders) == (1 if reachable == "tls" else 2)
    assert secured.app.seen == ["/page"]
    expiry = ssl.cert_time_to_seconds(secured.authority.served(secured.port)["notAfter"])
    assert (secured.metric("expiry_seconds"), secured.metric("failing")) == (expiry, 0)


def test_plain_http_is_sent_to_https_and_never_reaches_the_app(site):
    secured = Secured(site)
    secured.start("--public", "/**")
    secured.serial()
    for host, method in [(NAME, "GET"), (f"{NAME.upper()}:80", "POST"), ("evil.example", "GET")]:
        answer = secured.plain("/a%20b?c=d", host, method)
        assert (answer.status_code, answer.headers["location"]) == (308, f"https://{NAME}/a%20b?c=d")
    assert secured.plain("/_latch/api/me").status_code == 308
    assert secured.plain("/.well-known/acme-challenge/guess").status_code == 404
    assert secured.plain("/_latch/readyz").json() == {"status": "ready"}
    assert httpx.get(f"http://127.0.0.1:{secured.port}/").headers["location"] == f"https://{NAME}/"
    assert secured.app.seen == []


def handshake(port, name, protocols):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(protocols)
    with (
        socket.create_connection(("127.0.0.1", port)) as plain,
        context.wrap_socket(plain, server_hostname=name) as tls,
    ):
        return tls.selected_alpn_protocol()


def test_exact_hosts_get_certificates_and_no_other_name_starts_an_order(site):
    secured = Secured(site)
    second, wiki, late, console, stranger = (f"{label}.latch.test" for label in ["b", "wiki", "late", "admin", "x.any"])
    secured.authority.resolve(second, wiki, late, console, stranger)
    config = site.folder / "doorlatch.toml"

    def write_routes(*hosts):
        routes = "".join(f"[[route]]\nhost = '{host}'\nupstream = '{secured.app.url}'\n" for host in hosts)
        config.write_text(f"console.host = '{console}'\n{routes}")

    # The first has no DNS record, and must hold up no other.
    write_routes("lost.latch.test", wiki, "*.any.latch.test", "127.0.0.1")
    server = secured.start("--config", str(config), "--domain", second)
    secured.logged("*.any.latch.test is a wildcard")
    assert len({secured.serial(name) for name in [NAME, second, wiki, console]}) == 4
    assert secured.client(wiki).get("/").json()["headers"]["x-forwarded-host"] == f"{wiki}:{secured.port}"
    assert secured.plain("/", wiki).headers["location"] == f"https://{wiki}/"

    for name, protocols in [(stranger, ["h2"]), (late, ["h2"]), (stranger, ["acme-tls/1"]), (NAME, ["acme-tls/1"])]:
        with pytest.raises((ssl.SSLError, ConnectionError)):
            handshake(secured.port, name, protocols)
    assert secured.plain("/.well-known/acme-challenge/x", stranger).status_code == 404
    assert handshake(secured.port, NAME, ["acme-tls/1", "h2"]) == handshake(secured.port, None, ["h2"]) == "h2"

    write_routes(late)
    server.signal(signal.SIGHUP)
    secured.serial(late)
    assert secured.authority.served(secured.port, wiki) is None
    assert secured.authority.ordered() == [NAME, second, "lost.latch.test", wiki, console, late]


def test_a_certificate_is_stored_encrypted_and_outlasts_a_restart_a_rotation_and_a_restore(site):
    secured = Secured(site)
    site.env["DOORLATCH_ACME_EMAIL"] = "first@latch.test"
    secured.start()
    first = secured.serial()
    with sqlite3.connect(site.folder / "doorlatch-data/doorlatch.db") as database:
        sealed = database.execute(
            "SELECT sealed_key FROM certificates UNION SELECT sealed_credentials FROM acme_accounts"
        )
        stored = [base64.urlsafe_b64decode(text + "==") for (text,) in sealed]
    p256 = bytes.fromhex("2a8648ce3d030107")
    assert len(stored) == 2 and not any(p256 in each or b"pkcs8" in each for each in stored)

    secured.server.stop()
    site.cli("secret", "rotate")
    site.cli("backup", "backup")
    secret = (site.folder / "doorlatch-data/secret").read_text()
    site.env |= {
        "DOORLATCH_DATA_DIR": "restored",
        "DOORLATCH_SECRET": secret,
        "DOORLATCH_ACME_EMAIL": "next@latch.test",
    }
    site.cli("restore", "backup")
    secured.restart()
    assert (secured.serial(), len(secured.authority.orders)) == (first, 1)

    site.cli("certificate", "renew", NAME)
    secured.serial(other_than=first)
    assert secured.authority.contacts == [["mailto:first@latch.test"], ["mailto:next@latch.test"]]
    # The account's key was changed too, and the stored one still works.
    secured.logged("changed the key of the account")
    second = secured.serial()
    site.cli("certificate", "renew", NAME)
    secured.serial(other_than=second)
    assert "made an account" not in secured.server.log()


def test_the_host_of_the_public_url_gets_a_certificate_too(site):
    secured = Secured(site)
    secured.authority.resolve("auth.latch.test")
    secured.start("--public-url", "https://auth.latch.test")
    assert secured.serial("auth.latch.test") != secured.serial()


def test_an_authority_that_has_lost_the_account_gets_a_new_one(site):
    secured = Secured(site)
    secured.start()
    first = secured.serial()
    secured.authority.pebble.stop()
    secured.authority.start_pebble()
    site.cli("certificate", "renew", NAME)
    secured.serial(other_than=first)
    assert secured.status()["error"] is None


def test_after_a_change_of_authority_the_old_certificate_stays_until_there_is_a_new_one(site):
    secured = Secured(site)
    secured.start()
    first = secured.serial()
    site.env["DOORLATCH_ACME_DIRECTORY"] = f"https://127.0.0.1:{free_port()}/dir"
    secured.restart()
    secured.logged("is down or out of reach")
    assert secured.serial() == first


def test_a_short_lived_certificate_is_renewed_by_itself(site):
    secured = Secured(site, life=12)
    secured.start()
    secured.serial(other_than=secured.serial())
    assert secured.client().get("/").status_code == 200


def test_the_authority_can_ask_for_an_early_renewal(site):
    secured = Secured(site)
    secured.authority.mood.advice = timedelta(days=-2)
    secured.start()
    eventually("a second certificate", lambda: secured.server.log().count("serving a certificate") == 2)
    [asked], [first, second] = secured.authority.asked_about, secured.authority.orders
    assert (first.get("replaces"), second["replaces"]) == (None, asked)
    # It says the same of every certificate, which must not become a loop.
    assert datetime.fromisoformat(secured.status()["next_order_at"]) > datetime.now(UTC) + timedelta(days=59)


@pytest.mark.parametrize(("advice", "day"), [(None, 60), (timedelta(days=20), 20)])
def test_renewal_on_the_injected_clock(site, advice, day):
    port = free_port()
    authority = Authority(site, port, free_port())
    authority.mood.advice = advice
    given = {"directory": authority.directory, "ca_file": str(authority.ca_file), "port": port, "day": day}
    test = ["cargo", "test", "--locked", "--lib", "--", "--ignored", "renewal_follows_the_injected_clock"]
    run(*test, TEST_AUTHORITY=json.dumps(given))
    assert ["replaces" in order for order in authority.orders] == [False, advice is not None]


def test_the_console_shows_admins_the_expiry_and_the_last_failure(site):
    secured = Secured(site)
    for name, role in [("owner", "owner"), ("vera", "viewer")]:
        site.add_user(name, role)
    secured.start("--domain", "a-name-that-nobody-has-put-into-the-dns.latch.test")
    secured.logged("cannot get a certificate")
    with chromium() as browser:
        tour = Tour(browser)
        tour.page = page = new_page(browser, ignore_https_errors=True)
        for user, shown in [("vera", 0), ("owner", 1)]:
            page.context.clear_cookies()
            page.goto(f"https://{NAME}:{secured.port}/_latch/")
            sign_in(page, user)
            expect(page.get_by_text("DNS has no address for")).to_have_count(shown)
            expect(page.get_by_role("listitem").filter(has_text="Expires in 90 days")).to_have_count(shown)
        tour.check("overview-certificates", "Overview")
        assert tour.faults == []
