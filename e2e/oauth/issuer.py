"""Doorlatch as a provider. It is at localhost and its clients are at 127.0.0.1, so to a browser they are two sites."""

import json
from typing import NamedTuple

from playwright.sync_api import Page, expect

from browser import expect_heading, press, sign_in
from conftest import PASSWORD, Site


class Client(NamedTuple):
    name: str
    id: str
    secret: str | None


class Issuer:
    def __init__(self, site: Site, *flags: str) -> None:
        self.site = site
        self.server = site.serve(*flags)
        self.origin = f"http://localhost:{self.server.port}"
        self.url = f"{self.origin}/_latch"

    def add_client(self, name: str, port: int, *flags: str) -> Client:
        app = f"http://127.0.0.1:{port}"
        addresses = ["--redirect-uri", f"{app}/callback", "--logout-uri", f"{app}/bye"]
        made = json.loads(self.site.cli("client", "add", name, *addresses, "--json", *flags))
        return Client(name, made["client_id"], made.get("client_secret"))

    def give_session(self, page: Page, user: str) -> None:
        """Quicker than the login page, for a test that is about what comes after it."""
        page.context.clear_cookies()
        assert page.request.post(f"{self.url}/api/login", data={"username": user, "password": PASSWORD}).ok

    def expect_signed_out(self, page: Page) -> None:
        assert page.request.get(f"{self.url}/api/me").status == 401

    def expect_signed_in(self, page: Page) -> None:
        assert page.request.get(f"{self.url}/api/me").status == 200

    def disconnect(self, page: Page, name: str) -> None:
        page.goto(f"{self.url}/account")
        page.get_by_role("row", name=name).get_by_role("link", name="Disconnect").click()
        expect_heading(page, f"Disconnect “{name}”?")
        press(page, "Disconnect")
        expect_heading(page, "Account")


def sign_in_as(page: Page, user: str) -> None:
    expect_heading(page, "Sign in")
    sign_in(page, user)


def answer(page: Page, name: str, decision: str = "Allow") -> None:
    """On the consent page of the client with this name."""
    expect_heading(page, f"Allow {name}?")
    press(page, decision)


def values_to_paste(page: Page) -> dict[str, str]:
    """On a client's page in the console. Each value is under its label."""
    card = page.locator("section", has=page.get_by_role("heading", name="Paste these into the app"))
    expect(card).to_be_visible()
    return {
        field.locator(".hint").inner_text(): field.locator("code").inner_text()
        for field in card.locator(".field").all()
    }
