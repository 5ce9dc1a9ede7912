"""Authlib and Apache's mod_auth_openidc sign people in, in Chromium."""

import httpx
import pytest
from playwright.sync_api import expect

from browser import expect_heading
from conftest import free_port
from oauth.apache import apache, claims_at_app
from oauth.issuer import answer, sign_in_as

pytest_plugins = ["oauth.fixtures"]

ANN = {"preferred_username": "ann", "email": "ann@latch.test", "groups": ["wiki"], "role": "operator"}
APACHE = """
OIDCProviderMetadataURL {issuer}/.well-known/openid-configuration
OIDCClientID {client.id}
OIDCClientSecret {client.secret}
OIDCRedirectURI http://127.0.0.1:{port}/callback
OIDCCryptoPassphrase only-for-this-test
OIDCScope "openid profile email"
<LocationMatch "^/(callback|app)">
    AuthType openid-connect
    Require valid-user
</LocationMatch>
<Location /wiki>
    AuthType openid-connect
    Require claim groups:wiki
</Location>
"""


@pytest.fixture(scope="module")
def site_behind_apache(issuer):
    port = free_port()
    client = issuer.add_client("Apache", port)
    with apache(issuer.site, port, APACHE.format(issuer=issuer.url, client=client, port=port)) as server:
        yield server.url


def set_up(issuer, flask, **options):
    client = issuer.add_client(f"Flask {free_port()}", flask.port)
    flask.configure(f"{issuer.url}/.well-known/openid-configuration", client.id, client.secret, **options)
    return client


def start_at(page, issuer, url):
    """Returns what the app asked for."""
    with page.expect_request(f"{issuer.url}/oauth/authorize?*") as asked:
        page.goto(url)
    return httpx.URL(asked.value.url).params


def test_authlib_signs_in_without_pkce_and_signs_out(issuer, flask, visitor):
    client = set_up(issuer, flask)
    assert "code_challenge" not in start_at(visitor, issuer, flask.url)
    sign_in_as(visitor, "ann")
    answer(visitor, client.name, "Deny")
    expect_heading(visitor, "Refused")
    assert flask.seen == {"error": "access_denied"}

    visitor.goto(flask.url)
    answer(visitor, client.name)
    expect_heading(visitor, "Hello, ann")
    assert flask.seen["userinfo"].items() >= ANN.items()
    assert flask.userinfo().items() >= ANN.items()

    visitor.goto(f"{flask.url}/logout")
    expect_heading(visitor, "Goodbye")
    issuer.expect_signed_out(visitor)


def test_authlib_with_pkce_and_a_posted_secret_refreshes_inspects_and_revokes(issuer, flask, visitor):
    method = "client_secret_post"
    options = {"token_endpoint_auth_method": method, "revocation_endpoint_auth_method": method}
    client = set_up(issuer, flask, scope="openid offline_access", code_challenge_method="S256", **options)
    issuer.give_session(visitor, "ann")
    assert "code_challenge" in start_at(visitor, issuer, flask.url)
    answer(visitor, client.name)
    expect_heading(visitor, "Hello, ann")

    metadata = flask.remote.load_server_metadata()
    with flask.remote.client_cls(client.id, client.secret, **options) as session:
        tokens = session.refresh_token(metadata["token_endpoint"], flask.seen["refresh_token"])
        assert tokens["refresh_token"] != flask.seen["refresh_token"]
        facts = session.introspect_token(metadata["introspection_endpoint"], tokens["access_token"]).json()
        assert (facts["active"], facts["sub"]) == (True, flask.seen["userinfo"]["sub"])
        session.revoke_token(metadata["revocation_endpoint"], tokens["refresh_token"]).raise_for_status()
        facts = session.introspect_token(metadata["introspection_endpoint"], tokens["access_token"]).json()
        assert facts == {"active": False}


def test_apache_passes_the_claims_on_and_signs_out(issuer, site_behind_apache, visitor):
    visitor.goto(f"{site_behind_apache}/wiki/page?draft=1")
    sign_in_as(visitor, "ann")
    answer(visitor, "Apache")
    assert claims_at_app(visitor).items() >= (ANN | {"groups": "wiki", "iss": issuer.url}).items()
    assert visitor.url == f"{site_behind_apache}/wiki/page?draft=1"

    visitor.goto(str(httpx.URL(f"{site_behind_apache}/callback", params={"logout": f"{site_behind_apache}/bye"})))
    expect(visitor).to_have_url(f"{site_behind_apache}/bye")
    assert claims_at_app(visitor) == {}
    visitor.goto(f"{site_behind_apache}/app")
    expect_heading(visitor, "Sign in")


def test_apache_decides_by_the_groups(issuer, site_behind_apache, visitor):
    issuer.give_session(visitor, "ben")
    visitor.goto(f"{site_behind_apache}/app")
    answer(visitor, "Apache")
    assert claims_at_app(visitor)["role"] == "viewer"
    assert visitor.goto(f"{site_behind_apache}/wiki").status == 401
