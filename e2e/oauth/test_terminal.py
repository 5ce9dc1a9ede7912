"""`doorlatch login`, `token` and `logout`, approved in Chromium and used by curl."""

import json

import httpx
import pytest

from browser import expect_heading
from conftest import eventually
from echo_app import EchoApp
from gateway import output_of
from oauth.issuer import answer
from oauth.terminal import NAME, Shell
from real_apps import self_signed

pytest_plugins = ["oauth.fixtures"]

CURL = 'curl -sS --fail-with-body -H "Authorization: Bearer $(doorlatch token $URL)"'


@pytest.fixture
def shell(issuer, tmp_path):
    return Shell(tmp_path / "home", issuer.origin)


@pytest.fixture
def app():
    with EchoApp() as app:
        yield app
        app.shutdown()


def status_with(token, url, **headers):
    return httpx.get(url, headers={"authorization": f"Bearer {token.strip()}", **headers}, timeout=60).status_code


def assert_told_to_log_in(shell):
    refused = shell.run("doorlatch token $URL")
    assert (refused.returncode != 0, refused.stdout, "run `doorlatch login" in refused.stderr) == (True, "", True)


def test_curl_gets_in_as_the_user_until_they_log_out(issuer, shell, visitor):
    assert_told_to_log_in(shell)
    shell.log_in(visitor, "olga")
    headers = json.loads(output_of(shell.run(f"{CURL} -d x $URL/notes")))["headers"]
    assert (headers["remote-user"], "authorization" in headers) == ("olga", False)
    assert (shell.home / ".config/doorlatch/tokens.json").stat().st_mode & 0o777 == 0o600

    token = output_of(shell.run("doorlatch token $URL/any/page"))
    assert status_with(token, issuer.origin) == 200
    assert status_with(token, f"{issuer.url}/api/users") == 401
    assert status_with(token, issuer.server.url, host="other.latch.test") == 401

    output_of(shell.run("doorlatch logout $URL"))
    eventually("the token to be refused", lambda: status_with(token, issuer.origin) == 401)
    assert_told_to_log_in(shell)
    issuer.expect_signed_in(visitor)


def test_deny_ends_the_command_and_saves_nothing(issuer, shell, visitor):
    issuer.give_session(visitor, "ann")
    with shell.start_login() as login:
        visitor.goto(login.link)
        answer(visitor, NAME, "Deny")
        expect_heading(visitor, "Nothing was connected")
        assert login.finish() != 0
    assert "the sign-in was denied" in login.printed
    assert_told_to_log_in(shell)


def test_several_commands_at_once_share_one_renewal(site, app, visitor):
    # With no grace, spending a refresh token twice would end the grant.
    site.env = {"DOORLATCH_OAUTH_REFRESH_GRACE": "0s", "DOORLATCH_TOKEN_ACCESS_TTL": "1s"}
    site.add_user("ann", "viewer")
    server = site.serve("--upstream", app.url)
    shell = Shell(site.folder / "home", server.url)
    shell.log_in(visitor, "ann")
    old = output_of(shell.run("doorlatch token $URL"))

    # The next token has its usual life, so that it cannot run out on its way to curl.
    server.stop()
    del site.env["DOORLATCH_TOKEN_ACCESS_TTL"]
    site.serve("--upstream", app.url, port=server.port)
    eventually("the token to expire", lambda: status_with(old, server.url) == 401)

    one = 'curl -sSf -o /dev/null -H "Authorization: Bearer $(doorlatch token $URL | tee -a tokens)" $URL/job'
    output_of(shell.run(f"seq 8 | xargs -P 8 -n 1 bash -c '{one}'"))
    assert app.seen.count("/job") == 8
    [new] = set((shell.home / "tokens").read_text().split())
    assert new != old.strip()
    assert output_of(shell.run("doorlatch token $URL")).strip() == new


def test_a_self_made_certificate_is_trusted_only_when_named(site, app, new_visitor):
    cert, key = self_signed(site, "-addext", "subjectAltName=DNS:localhost")
    site.add_user("ann", "viewer")
    server = site.serve("--upstream", app.url, "--tls-cert", str(cert), "--tls-key", str(key))
    shell = Shell(site.folder / "home", f"https://localhost:{server.port}")
    refused = shell.run("doorlatch login $URL")
    assert (refused.returncode != 0, "--ca-file" in refused.stderr) == (True, True), refused.stderr

    shell.log_in(new_visitor(ignore_https_errors=True), "ann", "--ca-file ../cert.pem")
    seen = json.loads(output_of(shell.run(f"cd bin; {CURL} --cacert {cert} $URL")))
    assert seen["headers"]["remote-user"] == "ann"
    output_of(shell.run("doorlatch logout $URL"))
