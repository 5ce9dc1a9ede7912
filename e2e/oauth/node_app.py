"""Runs openid_client.mjs."""

from typing import Any
from urllib.parse import urlencode

import httpx
from playwright.sync_api import Page

from browser import expect_heading
from conftest import ROOT, free_port
from oauth.issuer import Issuer, answer
from sign_in.provider import NODE


class NodeApp:
    """Each is a new client, to which nobody has agreed yet. `flags` are those of `client add`."""

    def __init__(self, issuer: Issuer, *flags: str) -> None:
        self._issuer, port = issuer, free_port()
        self.name, self.id, secret = issuer.add_client(f"App {port}", port, *flags)
        command = [str(NODE), str(ROOT / "e2e/openid_client.mjs"), str(port), issuer.url, self.id, secret or ""]
        self.url = issuer.site.start(command, port).url

    def call(self, name: str, *arguments: Any) -> dict[str, Any]:
        result: dict[str, Any] = httpx.post(f"{self.url}/{name}", json=arguments, timeout=180).json()
        assert "complaint" not in result, result
        return result

    def userinfo(self, tokens: dict[str, Any]) -> dict[str, Any]:
        return self.call("userinfo", tokens["access_token"], tokens["claims"]["sub"])

    def open(self, page: Page, path: str = "login", **query: str) -> None:
        page.goto(f"{self.url}/{path}?{urlencode(query)}")

    def seen(self, page: Page) -> dict[str, Any]:
        """Waits for the browser to come back. Returns the tokens and the ID token's `claims`, or the `error`."""
        expect_heading(page, "Back at the app")
        return self.call("seen")

    def connect(self, page: Page, user: str, **query: str) -> dict[str, Any]:
        """The user's first sign-in to this app."""
        self._issuer.give_session(page, user)
        self.open(page, **query)
        answer(page, self.name)
        return self.seen(page)
