"""An admin manages a client in the console, and Authlib is given only what the console shows."""

import httpx
from playwright.sync_api import expect

from browser import expect_heading, fill, press
from oauth.issuer import answer, values_to_paste

pytest_plugins = ["oauth.fixtures"]


def paste(flask, values):
    flask.configure(values["Discovery"], values["Client ID"], values["Client secret"], scope=values["Scopes"])


def test_the_values_that_the_console_shows_work_in_an_app(issuer, flask, new_visitor):
    admin, ann = new_visitor(), new_visitor()
    issuer.give_session(admin, "olga")
    admin.goto(f"{issuer.url}/clients/new")
    fill(admin, {"Name": "Recipes", "Redirect addresses": f"{flask.url}/callback"})
    press(admin, "Add client")
    values = values_to_paste(admin)
    metadata = httpx.get(values["Discovery"], timeout=60).json()
    endpoints = admin.locator("section", has=admin.get_by_role("heading", name="Endpoints")).locator("code")
    names = ["authorization_endpoint", "token_endpoint", "userinfo_endpoint", "jwks_uri", "end_session_endpoint"]
    expect(endpoints).to_have_text([metadata[name] for name in names])

    paste(flask, values)
    issuer.give_session(ann, "ann")
    ann.goto(flask.url)
    answer(ann, "Recipes")
    expect_heading(ann, "Hello, ann")
    claims = {"iss": values["Issuer"], "email": "ann@latch.test", "groups": ["wiki"]}
    assert flask.seen["userinfo"].items() >= claims.items()

    press(admin, "Edit")
    fill(admin, {"Sign-out addresses": f"{flask.url}/bye"})
    press(admin, "Save")
    assert "Client secret" not in values_to_paste(admin)
    ann.goto(f"{flask.url}/logout")
    expect_heading(ann, "Goodbye")

    press(admin, "Rotate secret")
    press(admin, "Rotate")
    issuer.give_session(ann, "ann")
    ann.goto(flask.url)
    expect_heading(ann, "Refused")
    assert flask.seen == {"error": "invalid_client"}
    paste(flask, values_to_paste(admin))
    ann.goto(flask.url)
    expect_heading(ann, "Hello, ann")

    press(admin, "Remove")
    press(admin, "Remove")
    expect_heading(admin, "Clients")
    assert ann.goto(flask.url).status == 400
    assert ann.url.startswith(issuer.url)
