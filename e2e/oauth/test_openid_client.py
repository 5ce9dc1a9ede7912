"""npm's openid-client signs people in, in Chromium."""

import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import jwt
import pytest
from playwright.sync_api import expect

from browser import expect_heading, fill, press
from conftest import eventually
from oauth.issuer import answer, sign_in_as
from oauth.node_app import NodeApp
from sign_in.authenticator import Device
from sign_in.steps import USE_PASSKEY, expect_done

pytest_plugins = ["oauth.fixtures"]

ANN = {"preferred_username": "ann", "email": "ann@latch.test", "groups": ["wiki"], "role": "operator"}
OFFLINE = "openid offline_access"
BAD_TOKEN, BAD_GRANT = {"error": "invalid_token"}, {"error": "invalid_grant"}


@pytest.fixture
def app(issuer):
    return NodeApp(issuer)


def test_login_and_consent_lead_back_to_another_origin_without_scripts(issuer, app, new_visitor):
    page = new_visitor(javascript=False)
    app.open(page)
    sign_in_as(page, "ann")
    expect(page.get_by_role("main")).to_contain_text("127.0.0.1")
    answer(page, app.name)
    tokens = app.seen(page)
    assert tokens["claims"].items() >= (ANN | {"iss": issuer.url, "aud": app.id}).items()
    assert jwt.get_unverified_header(tokens["id_token"])["alg"] == "RS256"
    assert app.userinfo(tokens).items() >= ANN.items()

    # Consent is asked for once, so now it is the login form that leads on to the app.
    page.context.clear_cookies()
    app.open(page)
    sign_in_as(page, "ann")
    assert app.seen(page)["claims"]["sub"] == tokens["claims"]["sub"]


def test_a_passkey_leads_on_to_the_app(issuer, app, browser):
    page = Device(browser).page
    issuer.give_session(page, "olga")
    page.goto(f"{issuer.url}/account")
    press(page, "Add a passkey")
    expect_done(page, "Your passkey is added")
    app.open(page)
    answer(page, app.name)
    app.seen(page)
    page.context.clear_cookies()
    app.open(page)
    press(page, USE_PASSKEY)
    assert app.seen(page)["claims"]["preferred_username"] == "olga"


def test_a_public_client_gets_the_email_only_by_asking_again(issuer, visitor):
    app = NodeApp(issuer, "--public")
    tokens = app.connect(visitor, "ann", scope="openid")
    assert "email" not in tokens["claims"] | app.userinfo(tokens)
    app.open(visitor, scope="openid email")
    answer(visitor, app.name)
    assert app.seen(visitor)["claims"]["email"] == ANN["email"]


def test_tokens_are_refreshed_inspected_and_revoked(issuer, app, visitor):
    first = app.connect(visitor, "ann", scope=OFFLINE)
    second = app.call("refresh", first["refresh_token"])
    assert second["refresh_token"] != first["refresh_token"] and second["access_token"] != first["access_token"]
    assert [second["claims"][name] for name in ["sub", "auth_time"]] == [
        first["claims"][name] for name in ["sub", "auth_time"]
    ]
    assert app.userinfo(second)["preferred_username"] == "ann"
    facts = {"active": True, "client_id": app.id, "sub": first["claims"]["sub"]}
    assert app.call("introspect", second["access_token"]).items() >= facts.items()

    bearer = {"authorization": f"Bearer {second['access_token']}"}
    for closed in [issuer.origin, f"{issuer.url}/api/me"]:
        assert httpx.get(closed, headers=bearer, timeout=60).status_code == 401

    other = NodeApp(issuer)
    assert other.call("introspect", second["access_token"]) == {"active": False}
    assert other.call("refresh", second["refresh_token"]) == BAD_GRANT

    assert app.call("revoke", second["refresh_token"]) == {}
    assert app.call("introspect", second["access_token"]) == {"active": False}
    assert app.userinfo(second) == BAD_TOKEN
    assert app.call("refresh", second["refresh_token"]) == BAD_GRANT


def test_prompt_none_shows_no_page_and_works_only_after_allow(issuer, app, visitor):
    app.open(visitor, prompt="none")
    assert app.seen(visitor) == {"error": "login_required"}
    issuer.give_session(visitor, "ann")
    app.open(visitor)
    answer(visitor, app.name, "Deny")
    assert app.seen(visitor) == {"error": "access_denied"}
    app.open(visitor, prompt="none")
    assert app.seen(visitor) == {"error": "consent_required"}
    app.open(visitor)
    answer(visitor, app.name)
    app.seen(visitor)
    app.open(visitor, prompt="none")
    assert app.seen(visitor)["claims"]["preferred_username"] == "ann"


def test_prompt_and_max_age_ask_again(app, visitor):
    signed_in_at = app.connect(visitor, "ann")["claims"]["auth_time"]
    app.open(visitor, max_age="3600")
    assert app.seen(visitor)["claims"]["auth_time"] == signed_in_at
    app.open(visitor, prompt="consent")
    answer(visitor, app.name)
    assert app.seen(visitor)["claims"]["auth_time"] == signed_in_at

    for demand in [{"prompt": "login"}, {"max_age": "0"}]:
        eventually("a later second", lambda then=signed_in_at: time.time() > then + 1)
        app.open(visitor, **demand)
        sign_in_as(visitor, "ann")
        before, signed_in_at = signed_in_at, app.seen(visitor)["claims"]["auth_time"]
        assert signed_in_at > before

    app.open(visitor, prompt="select_account")
    sign_in_as(visitor, "ben")
    answer(visitor, app.name)
    assert app.seen(visitor)["claims"]["preferred_username"] == "ben"


def test_logout_with_a_hint_asks_nothing_and_ends_all_but_offline_access(issuer, app, visitor):
    tokens, offline_app = app.connect(visitor, "ann"), NodeApp(issuer)
    offline_app.open(visitor, scope=OFFLINE)
    answer(visitor, offline_app.name)
    offline = offline_app.seen(visitor)

    app.open(visitor, "logout", id_token_hint=tokens["id_token"], state="a b&c")
    expect_heading(visitor, "Goodbye")
    assert visitor.evaluate("new URLSearchParams(location.search).get('state')") == "a b&c"
    issuer.expect_signed_out(visitor)
    assert app.userinfo(tokens) == BAD_TOKEN
    assert offline_app.call("refresh", offline["refresh_token"])["claims"]["preferred_username"] == "ann"


def test_logout_without_a_hint_asks_first(issuer, app, visitor):
    tokens = app.connect(visitor, "ann")
    app.open(visitor, "logout")
    expect_heading(visitor, "Sign out?")
    assert app.userinfo(tokens)["preferred_username"] == "ann"
    press(visitor, "Sign out")
    expect_heading(visitor, "Goodbye")
    issuer.expect_signed_out(visitor)


def test_a_wrong_client_or_address_gets_a_page_and_no_redirect(issuer, app, visitor):
    issuer.give_session(visitor, "ann")
    for path, query in [
        ("login", {"client_id": "client_unknown"}),
        ("login", {"redirect_uri": f"{app.url}/elsewhere"}),
        ("logout", {"post_logout_redirect_uri": f"{app.url}/elsewhere"}),
    ]:
        with visitor.expect_response(f"{issuer.url}/oauth/*") as refusal:
            app.open(visitor, path, **query)
        assert (refusal.value.status, visitor.url) == (400, refusal.value.url)
        expect(visitor.locator("meta[http-equiv=refresh]")).to_have_count(0)


def test_a_client_of_a_project_lets_in_only_members_and_admins(issuer, app, visitor):
    wiki = NodeApp(issuer, "--project", "wiki")
    assert wiki.connect(visitor, "gil")["claims"]["groups"] == ["wiki"]
    assert wiki.connect(visitor, "olga")["claims"]["role"] == "owner"
    for closed, user in [(wiki, "ben"), (app, "gil")]:
        issuer.give_session(visitor, user)
        closed.open(visitor)
        expect_heading(visitor, "No access")


def test_disconnecting_ends_the_tokens_and_the_consent(issuer, app, visitor):
    tokens = app.connect(visitor, "ann", scope=OFFLINE)
    issuer.disconnect(visitor, app.name)
    assert app.userinfo(tokens) == BAD_TOKEN
    assert app.call("refresh", tokens["refresh_token"]) == BAD_GRANT
    app.open(visitor)
    expect_heading(visitor, f"Allow {app.name}?")


def test_one_device_is_allowed_and_another_denied(issuer, visitor):
    app = NodeApp(issuer, "--public")
    allowed, denied = (app.call("device", "openid email") for _ in range(2))
    # The library waits before it polls, so both wait at once.
    with ThreadPoolExecutor() as pool:
        polls = [pool.submit(app.call, "poll", device) for device in [allowed, denied]]
        visitor.goto(allowed["verification_uri"])
        sign_in_as(visitor, "ann")
        fill(visitor, {"Code": allowed["user_code"].lower()})
        press(visitor, "Continue")
        answer(visitor, app.name)
        expect_heading(visitor, "You are connected")

        visitor.goto(denied["verification_uri_complete"])
        expect(visitor.get_by_role("main")).to_contain_text(denied["user_code"])
        answer(visitor, app.name, "Deny")
        tokens, refusal = (poll.result() for poll in polls)
    assert tokens["claims"].items() >= ANN.items()
    assert app.userinfo(tokens).items() >= ANN.items()
    assert refusal == {"error": "access_denied"}
